"""What `pabtool monitor` does: run, or have systemd run it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pabtool.cli.planning import Choices
from pabtool.cli.unit import Unit, linger
from pabtool.cli.view import say, stopping, watching
from pabtool.deployment.locate import load_deployment
from pabtool.errors import PabError
from pabtool.query.token import TOKEN_VARIABLE, load_token
from pabtool.service.address import Address
from pabtool.service.process import check_address, serving
from pabtool.service.tls import load_tls
from pabtool.store.manifest import is_run
from pabtool.store.reader import Run
from pabtool.store.writer import check_unused, claim
from pabtool.topology.files import load_topology
from pabtool.tracking.following import FollowedNetwork
from pabtool.tracking.growth import growth_notice
from pabtool.tracking.plan import Plan
from pabtool.tracking.resume import check_resumable
from pabtool.tracking.runs import Controls, track


@dataclass(frozen=True)
class Monitor:
    """The options of the command; None where one was not given."""

    folder: Path
    inventory: Path | None
    choices: Choices
    address: str
    token_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    def run(self) -> None:
        """Until Ctrl-C or SIGTERM."""
        plan, resume = self._plan(), is_run(self.folder)
        token, tls = load_token(self.token_file), load_tls(self.tls_cert, self.tls_key)
        self._check_free(token)
        state_dir = load_deployment(self.inventory).state_dir

        @contextmanager
        def served(folder: Path) -> Iterator[None]:
            with serving(folder, self.address, token, tls) as url:
                say(f"Serving on {url}")
                yield

        with stopping() as stop, FollowedNetwork(state_dir, plan.settings) as network:
            hosts = len(network.topology.hosts)
            say(f"{'Resuming' if resume else 'Writing'} {self.folder}, with {hosts} hosts.")
            say(growth_notice(plan, network.topology, _free_bytes(self.folder)))
            controls = Controls(
                "monitor", resume, stop, served, watching, lasting=True, facts=lambda: network.facts
            )
            track(network, plan, self.folder, controls=controls)

    def _plan(self) -> Plan:
        if not is_run(self.folder):
            check_unused(self.folder)
            return self.choices.live_plan({})
        run = Run(self.folder)
        plan = self.choices.plan(run.manifest | {"validators": []})
        check_resumable(run, plan, "monitor")
        return plan

    def _check_free(self, token: str | None) -> None:
        """The folder comes first: a second monitor finds both taken, and that is the reason."""
        if is_run(self.folder):
            claim(self.folder).close()
        check_address(self.address, token)

    @property
    def _unit(self) -> Unit:
        return Unit(self.folder.resolve(), system=os.geteuid() == 0)

    def install(self) -> None:
        """Whatever would keep the monitor from starting is raised here, and not in the journal."""
        unit, plan = self._unit, self._plan()
        if self.token_file is None and os.environ.get(TOKEN_VARIABLE):
            raise PabError(
                f"a unit would not have {TOKEN_VARIABLE}; put the token in a file that only you "
                "can read, and give it with --token-file"
            )
        token = load_token(self.token_file)
        load_tls(self.tls_cert, self.tls_key)
        if unit.installed:
            # The unit that is replaced may hold the port.
            check_address(str(replace(Address.parse(self.address), port=0)), token)
        else:
            self._check_free(token)
        deployment = load_deployment(self.inventory)
        topology = load_topology(deployment.topology_file)
        unit.install(self._words(deployment.state_dir), deployment.state_dir.stat().st_uid)
        say(f"Installed and started {unit.file}")
        say(f"Its messages: {' '.join(['journalctl', *unit.scope, '-u', unit.name])}")
        say(growth_notice(plan, topology, _free_bytes(self.folder)))
        if not unit.system and (advice := linger()):
            say(advice)

    def _words(self, state_dir: Path) -> list[str]:
        """The same command from any folder. It names the state folder, so it needs no Ansible."""
        choices = self.choices
        files = [
            ("inventory", state_dir),
            ("output", self._unit.run),
            ("token-file", self.token_file),
            ("tls-cert", self.tls_cert),
            ("tls-key", self.tls_key),
            ("config", choices.config),
            *(("plugin", file) for file in choices.plugin_files or ()),
        ]
        values = [
            *((name, file and file.absolute()) for name, file in files),
            ("serve", self.address),
            ("seed", choices.seed),
            *(("estimators", names) for names in choices.estimators or ()),
            *(("set", assignment) for assignment in choices.assignments or ()),
        ]
        return [f"--{name}={value}" for name, value in values if value is not None]

    def uninstall(self) -> None:
        unit = self._unit
        if not unit.installed:
            other = "the user who installed it" if unit.system else "root, for a system unit"
            raise PabError(f"there is no {unit.file}; check -o, or uninstall as {other}")
        unit.uninstall()
        say(f"Stopped and removed {unit.name}; {self.folder} is kept.")


def _free_bytes(folder: Path) -> int:
    places = (folder, *folder.absolute().parents)
    return shutil.disk_usage(next(place for place in places if place.exists())).free
