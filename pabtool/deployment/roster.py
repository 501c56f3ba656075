"""Which nodes a deployment will have, given the hosts as found and the deployment so far."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from pabtool.deployment.hosts import Host
from pabtool.errors import PabError
from pabtool.fleet.state import Deployment, Node
from pabtool.prober.config import is_loopback


def choose_nodes(hosts: Iterable[Host], old: Deployment, tunnelled: Collection[str]) -> Deployment:
    """A node outside --limit stays as it is. One that is down stays in the peer lists."""
    known = old.nodes | old.dormant
    nodes, left_out, untouched = {}, {}, []
    for host in hosts:
        if host.is_retired and host.is_selected:
            continue
        if not host.is_selected and host.name in old.nodes:
            nodes[host.name] = old.nodes[host.name]
            untouched.append(host.name)
        elif not host.is_selected:
            left_out[host.name] = old.left_out.get(host.name, "outside --limit")
        elif reason := host.unfitness():
            left_out[host.name] = reason
        else:
            nodes[host.name] = host.node(host.name in tunnelled)
    left_out |= _conflicts(nodes, known)
    chosen = Deployment(
        old.state_dir,
        {name: node for name, node in nodes.items() if name not in left_out},
        left_out,
        {name: known[name] for name in left_out if name in known},
    )
    if untouched and endpoints(chosen.nodes | chosen.dormant) != endpoints(known):
        raise PabError(
            "adding, removing or moving a node changes the peer list of every prober, also of "
            f"{', '.join(untouched[:5])}; deploy without --limit"
        )
    return chosen


def leave_out(deployment: Deployment, reasons: dict[str, str]) -> Deployment:
    """Without the nodes that have `reasons`. The others' configurations stay what they were."""
    moved = {name: node for name, node in deployment.nodes.items() if name in reasons}
    return replace(
        deployment,
        nodes={name: node for name, node in deployment.nodes.items() if name not in moved},
        left_out=deployment.left_out | {name: reasons[name] for name in moved},
        dormant=deployment.dormant | moved,
    )


def require_two(deployment: Deployment) -> None:
    if len(deployment.nodes) < 2:
        reasons = "; ".join(f"{name}: {why}" for name, why in deployment.left_out.items())
        raise PabError(
            f"fewer than two usable nodes ({', '.join(deployment.nodes) or 'none'}), so there is "
            f"no path to measure. Left out: {reasons or 'none'}"
        )


def endpoints(nodes: dict[str, Node]) -> list[str]:
    return sorted(f"{name} {node.address} {node.probe_port}" for name, node in nodes.items())


def _conflicts(nodes: dict[str, Node], known: Collection[str]) -> dict[str, str]:
    """Nodes that their peers could not address. Of two rivals, the one deployed before stays."""
    reasons = {}
    owners: dict[tuple[str, str, int], str] = {}
    all_local = all(is_loopback(node.address) for node in nodes.values())
    for name in sorted(nodes, key=lambda name: name not in known):
        node = nodes[name]
        if is_loopback(node.address) and not all_local:
            reasons[name] = f"other machines cannot reach {node.address}; set pab_probe_address"
        for kind, port in (("probe", node.probe_port), ("control", node.control_port)):
            if (owner := owners.setdefault((kind, node.address, port), name)) != name:
                reasons[name] = f"{owner} has port {port} of {node.address}; set pab_{kind}_port"
    return reasons
