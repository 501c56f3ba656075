"""The playbooks' work on the controller. The role pab_controller runs one step at a time.

A request is JSON on standard input; the reply, on standard output, is the task's result.
"""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pabtool.deployment.bundle import build_zipapp
from pabtool.deployment.hosts import Host
from pabtool.deployment.ledger import (
    ZIPAPP_FILE,
    Installation,
    Ledger,
    state_folder,
    update_file,
)
from pabtool.deployment.orders import node_files, node_service
from pabtool.deployment.roster import choose_nodes, layout, leave_out, require_two
from pabtool.deployment.spelling import check_spelling
from pabtool.errors import PabError
from pabtool.fleet.authority import Authority
from pabtool.fleet.state import Deployment

_NOTABLE_CLOCK_OFFSET = 600


@dataclass
class Reply:
    """`lines` and `warnings` are shown to the user; `values` are for later tasks."""

    changed: bool = False
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)


class Controller:
    """Each public method is a step. With `check`, none writes anything."""

    def __init__(
        self, hosts: list[Host], check: bool, groups: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        self.hosts = {host.name: host for host in hosts}
        self.check = check
        self.groups = groups
        self.inventories = [Path(host.inventory_file) for host in hosts if host.inventory_file]
        self.ledger = Ledger.load(_common_state_folder(hosts))
        self.authority = Authority(self.ledger.folder)
        self.reply = Reply()

    def survey(self, goal: str, adopt: bool) -> None:
        """Refuse what cannot end well, and name the nodes that have left the inventory."""
        ledger = self.ledger
        if goal == "deploy":
            check_spelling(self.hosts.values())
            ledger.check_folder_is_free()
            if len(self.hosts) < 2:
                raise PabError("fewer than two hosts in the group probers; a path needs two")
        owners = [owner for owner in ledger.owners if owner.exists()]
        if owners and not adopt and not any(map(ledger.belongs_to, self.inventories)):
            raise PabError(
                f"{ledger.folder} holds the deployment of {owners[0]}, not of "
                f"{self.inventories[0]}. Give this inventory its own pab_state_dir, or undeploy "
                "the other; or add `-e pab_adopt=true` if this one replaces it"
            )
        retired = [
            node.login | {"name": name}
            for name, node in ledger.installations.items()
            if name not in self.hosts and (goal == "undeploy" or not node.abandoned)
        ]
        self.reply.values = {
            "deployment": ledger.deployment if ledger.exists else "",
            "homes": {name: node.homes for name, node in ledger.installations.items()},
            "retired": [] if goal == "traceroute" else retired,
        }

    def plan(self, renew: bool) -> None:
        """Issue certificates, build the zipapp, and say what each usable node must have."""
        self._note_retired()
        deployment = self._roster()
        require_two(deployment)
        names = [name for name in deployment.nodes if self.hosts[name].is_selected]
        if len(names) < len(deployment.nodes) and not self.authority.own.certificate.exists():
            raise PabError("a new authority changes every node's keys; deploy without --limit")
        for name in names:
            self._note_installation(self.hosts[name])
        self.ledger.set_owners(self.inventories)
        if self.check:
            self._list_left_out(deployment)
        else:
            self.ledger.save()
        written = self.authority.issue(names, renew=renew, check=self.check)
        zipapp = self.ledger.folder / ZIPAPP_FILE
        if update_file(zipapp, build_zipapp(), self.check):
            written.append(zipapp)
        self.reply.changed = bool(written)
        self._order(deployment, names, unwritten=written if self.check else [])

    def verify(self) -> None:
        """Record the nodes that answer. If a tunnel may help some, order that first."""
        failures = {name: why for name, h in self.hosts.items() if (why := h.outcome_problem)}
        deployment = leave_out(self._roster(), failures)
        silent = self._silent(deployment)
        direct = [name for name in silent if not deployment.nodes[name].ssh]
        rerouted = [name for name in direct if self.hosts[name].can_tunnel]
        for name in rerouted:
            self.ledger.installations[name].tunnelled = True
            self.reply.lines.append(f"{name}: {silent[name]}; trying an SSH tunnel")
        self._order(self._roster(), rerouted, unwritten=[])
        self.reply.warnings += [note for host in self.hosts.values() for note in host.notes]
        if rerouted:
            self.ledger.save()
        else:
            self._record(leave_out(deployment, silent))

    def trace(self, refresh: bool) -> None:
        """Unless `refresh`, routes that are on record for these very nodes are kept."""
        deployment = Deployment.load(self.ledger.folder)
        is_traced = self.ledger.traced == layout(deployment) and deployment.topology_file.exists()
        try:
            if refresh or not is_traced:
                self._trace(deployment)
        finally:
            if not self.check:
                self.ledger.publish()

    def forget(self) -> None:
        """After undeploying: keep only what the removal of the remaining probers needs."""
        ledger, stuck = self.ledger, {}
        for host in self.hosts.values():
            self.reply.warnings += host.notes
            problem = host.is_selected and (host.preflight_problem or host.outcome_problem)
            if problem and (host.name in ledger.installations or host.outcome_problem):
                stuck[host.name] = problem
            elif problem and not ledger.exists:
                self.reply.warnings.append(f"{host.name} was not looked at: {problem}")
        gone = [name for name, h in self.hosts.items() if h.is_selected and name not in stuck]
        self.reply.changed = any(name in ledger.installations for name in gone)
        if ledger.exists and not self.check:
            self._drop(gone, stuck)
        if stuck:
            raise PabError(
                "; ".join(
                    f"{n} still has its prober: {why.rstrip('.')}" for n, why in stuck.items()
                )
                + f". Undeploy again when it is back; if it never will be, delete {ledger.folder}"
            )

    def _trace(self, deployment: Deployment) -> None:
        from pabtool.deployment.tracing import store_topology, trace_topology

        topology, self.reply.warnings = trace_topology(deployment)
        self.reply.changed = store_topology(deployment, topology, self.check)
        sizes = f"{len(topology.paths)} paths over {len(topology.links)} logical links"
        self.reply.lines.append(f"{sizes}: {deployment.topology_file}")
        # After a path has failed, the next deployment tries again.
        self.ledger.traced = [] if self.reply.warnings else layout(deployment)
        if not self.check:
            self.ledger.save()

    def _deployed(self) -> Deployment:
        try:
            return Deployment.load(self.ledger.folder)
        except PabError:  # Missing or damaged: deploying is the remedy for both.
            return Deployment(self.ledger.folder, {})

    def _roster(self) -> Deployment:
        tunnelled = [name for name, node in self.ledger.installations.items() if node.tunnelled]
        return choose_nodes(self.hosts.values(), self._deployed(), tunnelled, self.groups)

    def _note_retired(self) -> None:
        for name, host in self.hosts.items():
            if not (host.is_retired and host.is_selected):
                continue
            if problem := host.preflight_problem or host.outcome_problem:
                self.ledger.installations[name].abandoned = True
                self.reply.warnings.append(
                    f"{name} has left the inventory, but its prober could not be removed "
                    f"({problem}). No peer lists it any more, and undeploying tries again"
                )
            else:
                self._forget_node(name)

    def _note_installation(self, host: Host) -> None:
        login = host.login["variables"] | {"ansible_python_interpreter": host.facts["python"]}
        old = self.ledger.installations.get(host.name, Installation(login, []))
        if (former := old.login.get("ansible_host")) != login.get("ansible_host") and former:
            self.reply.warnings.append(
                f"{host.name} was at {former}. If that is another machine, its prober stays in "
                f"{old.homes[-1]} until you remove it"
            )
        asked = host.facts.get("asked_home")
        is_default = Path(asked or "").name.startswith(".pabtool-")
        if asked and host.facts["home"] not in old.homes and not is_default:
            self.reply.warnings.append(
                f"{host.name}: the prober goes to {host.facts['home']}, as its account cannot be "
                f"let into {asked}"
            )
        homes = [home for home in old.homes if home != host.facts["home"]] + [host.facts["home"]]
        self.ledger.installations[host.name] = Installation(login, homes, old.tunnelled)

    def _forget_node(self, name: str) -> None:
        self.ledger.installations.pop(name, None)
        if not self.check:
            for file in asdict(self.authority.node(name)).values():
                file.unlink(missing_ok=True)

    def _order(self, deployment: Deployment, names: list[str], unwritten: list[Path]) -> None:
        orders = {
            name: {
                "former_homes": self.ledger.installations[name].homes[:-1],
                "files": node_files(deployment, name, unwritten),
                **node_service(self.hosts[name]),
            }
            for name in names
        }
        self.reply.values = {"deployment": self.ledger.deployment, "nodes": orders}

    def _silent(self, deployment: Deployment) -> dict[str, str]:
        """The selected nodes that do not answer over the control channel, with the reason."""
        from pabtool.probing.health import check_nodes

        others = {name: "" for name, host in self.hosts.items() if not host.is_selected}
        statuses = check_nodes(leave_out(deployment, others))
        return {name: status.error for name, status in statuses.items() if status.error}

    def _record(self, deployment: Deployment) -> None:
        for name, node in self.ledger.installations.items():
            host = self.hosts.get(name)
            if host and host.is_selected and name in deployment.nodes:
                node.homes = node.homes[-1:]
            elif host and host.facts:
                node.tunnelled = False  # The tunnel did not help.
        self.ledger.save()
        self.reply.changed = deployment.nodes != self._deployed().nodes
        deployment.save()
        require_two(deployment)
        self._list_left_out(deployment)
        total = len(deployment.nodes) + len(deployment.left_out)
        self.reply.lines.append(f"{len(deployment.nodes)} of {total} nodes are usable")
        for name in deployment.nodes:
            offset = self.hosts[name].facts.get("clock_offset", 0)
            if abs(offset) > _NOTABLE_CLOCK_OFFSET:
                self.reply.lines.append(f"{name}: clock off by {offset / 3600:+.1f} h (harmless)")

    def _list_left_out(self, deployment: Deployment) -> None:
        self.reply.lines += [f"left out {n}: {why}" for n, why in deployment.left_out.items()]

    def _drop(self, gone: list[str], stuck: dict[str, str]) -> None:
        for name in gone:
            self._forget_node(name)
        if not self.ledger.installations:
            self.ledger.delete()
            return
        self.ledger.save()
        leave_out(self._deployed(), dict.fromkeys(gone, "undeployed") | stuck).save()
        self.ledger.publish()


def _common_state_folder(hosts: list[Host]) -> Path:
    listed = [(host.state_dir, host.inventory_file) for host in hosts if host.inventory_file]
    folders = sorted({state_folder(Path(file).parent, setting) for setting, file in listed})
    if not folders:
        raise PabError("the group probers must come from an inventory file")
    if len(folders) > 1:
        raise PabError(
            f"the probers disagree on the state folder ({folders[0]}, {folders[1]}); set one "
            "pab_state_dir for the whole group"
        )
    return folders[0]


def run_step(request: dict[str, Any]) -> dict[str, Any]:
    hosts = [Host(name, **known) for name, known in request.pop("hosts").items()]
    reply, failure = Reply(), {}
    try:
        controller = Controller(hosts, request.pop("check"), request.pop("groups", None))
        reply = controller.reply
        getattr(controller, request.pop("step"))(**request)
    except (PabError, OSError) as error:
        failure = {"failed": True, "msg": str(error)}
    result = asdict(reply)
    return result.pop("values") | result | failure


if __name__ == "__main__":
    print(json.dumps(run_step(json.load(sys.stdin))))
