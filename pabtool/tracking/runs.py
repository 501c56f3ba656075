"""Whole runs on a network: the folder, its repeats, and resuming."""

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from pabtool.errors import PabError
from pabtool.probing.network import Network
from pabtool.store.lasting import LastingWriter
from pabtool.store.reader import Run
from pabtool.store.writer import RunWriter
from pabtool.topology.model import Topology
from pabtool.tracking.aligned import SamePaths, fingerprint, on_routes_of
from pabtool.tracking.keeper import Keeper
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.resume import announce, check_resumable, last_mark, resumed


@dataclass(frozen=True)
class Controls:
    """How a caller takes part in a run.

    `around_run` is entered once the folder exists, and `around_repeat` with each repeat's tracker.
    A `lasting` run never gives up, and takes in the hosts that came while it was stopped. `facts`
    gives entries of the manifest that may change as the run goes on.
    """

    command: str = "track"
    resume: bool = False
    stop: threading.Event = field(default_factory=threading.Event)
    around_run: Callable[[Path], AbstractContextManager[object]] = nullcontext
    around_repeat: Callable[[Tracker], AbstractContextManager[object]] = nullcontext
    lasting: bool = False
    facts: Callable[[], Mapping[str, Any]] = dict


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
    about: dict[str, Any] = {"repeats": repeats, "measurements": measurements}
    about |= {"deployed_routes": fingerprint(network.topology), **controls.facts()}
    with ExitStack() as stack:
        earlier, first = None, 0
        if controls.resume:
            check_resumable(earlier := Run(folder), plan, controls.command)
            first = _unfinished_repeat(earlier, repeats, measurements)
            writer = stack.enter_context(LastingWriter(folder))
            topology, network = earlier.topology, _as_left(network, earlier, plan, controls)
            writer.amend({"settings": plan.settings.model_dump(), "validators": plan.validators})
            writer.amend(about)
            writer.flush()
        else:
            Tracker(network, plan)  # A plugin that cannot start must not leave a folder behind.
            topology = network.topology
            manifest = plan.manifest(topology, command=controls.command, clock=network.clock)
            writer = stack.enter_context(LastingWriter.create(folder, topology, manifest | about))
        if network.clock == "live":
            writer.keep_up(plan.settings.keep_seconds)
        stack.enter_context(controls.around_run(folder))
        for repeat in range(first, repeats):
            if controls.stop.is_set():
                break
            fresh = partial(Tracker, network, plan, writer, repeat, topology=topology)
            resuming = earlier if repeat == first else None
            tracker = resumed(fresh, resuming) if resuming else fresh()
            tracker.stop, tracker.planned = controls.stop, measurements
            if controls.lasting:
                tracker.patience = math.inf
            tracker.watchers.append(keeper := Keeper(tracker, writer, controls.facts))
            with controls.around_repeat(tracker):
                if resuming:
                    announce(tracker)
                try:
                    tracker.run(measurements, duration)
                finally:
                    tracker.finish()
            keeper.checkpoint()
    return Run(folder)


def _as_left(network: Network, run: Run, plan: Plan, controls: Controls) -> Network:
    """`network` with the run's paths, routes and clock."""
    latest, deployed = run.latest_topology, network.topology
    # Unless a deploy has traced since, the routes that the run last saw are the newest known.
    if fingerprint(deployed) == run.manifest.get("deployed_routes", fingerprint(run.topology)):
        network.topology = on_routes_of(latest, deployed)
    aligned = SamePaths(network, latest, controls.lasting, not_before=last_mark(run).time)
    if plan.settings.retrace_every:
        aligned.start_retrace()
    return aligned


def _unfinished_repeat(run: Run, repeats: int, measurements: int | None) -> int:
    repeat, done, _ = last_mark(run)
    if measurements is not None and done >= measurements:
        repeat += 1
    if repeat >= repeats:
        more = "--repeats" if run.manifest.get("command") == "experiment" else "--measurements"
        raise PabError(f"{run.path} is complete, at {done} measurements; raise {more} to go on")
    return repeat
