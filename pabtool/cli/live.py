"""What `track` and `experiment` do on the deployed probers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pabtool.cli.forecast import duration_notice
from pabtool.cli.planning import Choices, new_folder
from pabtool.cli.probing import probe_path as probe_path
from pabtool.cli.view import say, stopping, watching
from pabtool.deployment.locate import load_deployment
from pabtool.errors import PabError
from pabtool.probing.live import LiveNetwork
from pabtool.service.process import check_address, serving
from pabtool.service.tls import Tls
from pabtool.store.reader import Run
from pabtool.store.writer import check_unused
from pabtool.tracking.following import certificates_end
from pabtool.tracking.runs import Controls, track


@dataclass(frozen=True)
class LiveRun:
    """The options of a live command; None where one was not given."""

    command: str
    inventory: Path | None
    output: Path | None
    resume: bool
    repeats: int | None = None
    measurements: int | None = None
    duration: float | None = None
    serve: str | None = None
    token: str | None = None
    tls: Tls | None = None

    def start(self, choices: Choices, defaults: Mapping[str, Any]) -> tuple[Run, bool]:
        """Run it to the end. Also returns whether a signal stopped it."""
        folder = new_folder(self.output, self.command)
        if not self.resume:
            check_unused(folder)
        elif self.output is None:
            raise PabError("--resume needs the run to continue: give it with -o")
        else:
            defaults = Run(folder).manifest
        plan = choices.live_plan(defaults) if self.command == "track" else choices.plan(defaults)
        repeats = self.repeats or defaults.get("repeats") or 1
        # A duration replaces the number of measurements that the run was started with.
        total = self.measurements or (None if self.duration else defaults.get("measurements"))
        if self.serve is not None:
            check_address(self.serve, self.token)
        deployment = load_deployment(self.inventory)
        facts = {"certificates_end": certificates_end(deployment)}
        if total and "test-train" in plan.validators and not (self.resume or self.duration):
            say(duration_notice(plan, repeats * total))
        with stopping() as stop, LiveNetwork(deployment, plan.settings) as network:
            controls = Controls(
                self.command,
                self.resume,
                stop,
                self._open,
                lambda t: watching(t, repeats),
                facts=lambda: facts,
            )
            run = track(network, plan, folder, repeats, total, self.duration, controls)
        return run, stop.is_set()

    @contextmanager
    def _open(self, folder: Path) -> Iterator[None]:
        say(f"Writing {folder}; Ctrl-C stops.")
        if self.serve is None:
            yield
            return
        with serving(folder, self.serve, self.token, self.tls) as url:
            say(f"Serving on {url}")
            yield
