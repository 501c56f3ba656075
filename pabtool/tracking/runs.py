"""Whole runs on a network: the folder, its repeats, and resuming."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pabtool.errors import PabError
from pabtool.probing.network import Network
from pabtool.store.manifest import write_manifest
from pabtool.store.reader import Run
from pabtool.store.writer import RunWriter
from pabtool.topology.model import Topology
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.resume import SamePaths, check_resumable, restore


@dataclass(frozen=True)
class Controls:
    """How a caller takes part in a run.

    `around_run` is entered once the folder exists, and `around_repeat` with each repeat's tracker.
    """

    command: str = "track"
    resume: bool = False
    stop: threading.Event = field(default_factory=threading.Event)
    around_run: Callable[[Path], AbstractContextManager[object]] = nullcontext
    around_repeat: Callable[[Tracker], AbstractContextManager[object]] = nullcontext


def create_run(folder: Path, plan: Plan, topology: Topology, **manifest: Any) -> RunWriter:
    """A new run folder. `manifest` adds to, or overrides, what the plan says of it."""
    return RunWriter.create(folder, topology, plan.manifest(topology, **manifest))


def track(
    network: Network,
    plan: Plan,
    folder: Path,
    repeats: int = 1,
    measurements: int | None = None,
    duration: float | None = None,
    controls: Controls | None = None,
) -> Run:
    """Track `network` afresh `repeats` times, each up to `measurements` or `duration`."""
    controls = controls or Controls()
    size = {"repeats": repeats, "measurements": measurements}
    earlier = Run(folder) if controls.resume else None
    with ExitStack() as stack:
        if earlier is None:
            topology, first = network.topology, 0
            Tracker(network, plan)  # A plugin that cannot start must not leave a folder behind.
            about = {"command": controls.command, "clock": network.clock, **size}
            writer = stack.enter_context(create_run(folder, plan, topology, **about))
        else:
            check_resumable(earlier, plan, controls.command)
            topology, network = earlier.topology, SamePaths(network, earlier.topology)
            writer = stack.enter_context(RunWriter(folder))
            first = _unfinished_repeat(earlier, repeats, measurements)
            changes = {"settings": plan.settings.model_dump(), "validators": plan.validators}
            write_manifest(folder, earlier.manifest | changes | size)
        stack.enter_context(controls.around_run(folder))
        for repeat in range(first, repeats):
            if controls.stop.is_set():
                break
            tracker = Tracker(network, plan, writer, repeat, topology=topology)
            tracker.stop, tracker.planned = controls.stop, measurements
            with controls.around_repeat(tracker):
                if earlier is not None and repeat == first:
                    restore(tracker, earlier)
                try:
                    tracker.run(measurements, duration)
                finally:
                    tracker.finish()
    return Run(folder)


def _unfinished_repeat(run: Run, repeats: int, measurements: int | None) -> int:
    (repeat, _), done = max(run.lengths.items(), default=((0, ""), 0))
    if measurements is not None and done >= measurements:
        repeat += 1
    if repeat >= repeats:
        more = "--repeats" if run.manifest.get("command") == "experiment" else "--measurements"
        raise PabError(f"{run.path} is complete, at {done} measurements; raise {more} to go on")
    return repeat
