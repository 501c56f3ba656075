"""Continuing a live run from what its folder holds."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow.compute as pc
import pyarrow.dataset as ds

from pabtool.errors import PabError
from pabtool.probing.network import Network
from pabtool.records import Failure, Measurement, Probe
from pabtool.store.reader import Run
from pabtool.topology.model import Topology
from pabtool.tracking.history import history
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.recorder import Event

RELEARNED = 5000
"""Estimators take in this many of the latest measurements again; older ones have faded anyway."""

_MAY_CHANGE = {"budget", "concurrency", "retrace_every", "store_packets"}


def check_resumable(run: Run, plan: Plan, command: str) -> None:
    """Refuse a plan under which the new rows would not mean what the old ones do."""
    if run.manifest.get("clock") != "live":
        raise PabError(f"{run.path} is not a live run, so it cannot be resumed; run it again")
    own = "experiment" if run.manifest.get("command") == "experiment" else "track"
    if command != own:
        raise PabError(f"{run.path} cannot go on under `{command}`; use `pabtool {own} --resume`")
    was = run.settings.model_dump() | {k: run.manifest[k] for k in ("estimators", "seed")}
    now = plan.settings.model_dump() | {"estimators": list(plan.estimators), "seed": plan.seed}
    for key in sorted(was.keys() - _MAY_CHANGE):
        if was[key] != now[key]:
            raise PabError(
                f"{run.path} was started with {key} = {was[key]}, which cannot change on resuming; "
                "leave it out, or start a new run"
            )


def restore(tracker: Tracker, run: Run) -> None:
    """Bring a new tracker to where its repeat of `run` ended."""
    log = (tracker.repeat, tracker.panel.lead)
    last = run.lengths.get(log, 0)
    for _, step in history(run, *log, run.measurements(*log, after=max(0, last - RELEARNED))):
        if isinstance(step, Event):
            tracker.apply(step)
        else:
            tracker.learn(step)
    for piece in run.pieces("probes", ["bytes", "ok"], run.log_filter(*log)):
        tracker.probe_bytes += pc.sum(piece["bytes"]).as_py()
        tracker.failures += len(piece) - pc.sum(piece["ok"]).as_py()
    for piece in run.pieces("estimates", ["seq"], ds.field("repeat") == tracker.repeat):
        tracker.published_seq = piece["seq"][-1].as_py()
    tracker.happen(Event("resumed", f"the run goes on after measurement {last}"))


class SamePaths(Network):
    """`network` seen through the paths of an earlier topology, as nodes may have come and gone.

    A path that the network no longer has is refused, and a new one is not offered.
    """

    def __init__(self, network: Network, earlier: Topology) -> None:
        self._network, self._earlier = network, earlier
        self.max_concurrent, self.metered = network.max_concurrent, network.metered
        self.clock = network.clock
        if not earlier.positions.keys() & network.topology.positions.keys():
            raise PabError("the run has no path of this deployment; give its own inventory with -i")
        self.topology = self._narrowed(network.topology)

    def _narrowed(self, current: Topology) -> Topology:
        routes = {(p.src, p.dst): p for p in current.paths}
        paths = tuple(routes.get((p.src, p.dst), p) for p in self._earlier.paths)
        return Topology(paths, {**self._earlier.members, **current.members}, current.notes)

    def measure(self, probe: Probe) -> Measurement | Failure:
        return self.measure_many([probe])[0]

    def measure_many(self, probes: Sequence[Probe]) -> list[Measurement | Failure]:
        paths, positions = self.topology.paths, self._network.topology.positions
        inner = {p: positions.get((paths[p.path].src, paths[p.path].dst)) for p in probes}
        known = {p: replace(p, path=path) for p, path in inner.items() if path is not None}
        sent = self._network.measure_many(list(known.values())) if known else []
        results = {
            probe: replace(result, path=probe.path) if isinstance(result, Measurement) else result
            for probe, result in zip(known, sent, strict=True)
        }
        gone = Failure("refused", "the deployment no longer has this path")
        return [results.get(probe, gone) for probe in probes]

    def now(self) -> float:
        return self._network.now()

    def sleep(self, seconds: float) -> None:
        self._network.sleep(seconds)

    def start_retrace(self) -> None:
        self._network.start_retrace()

    def rerouted(self) -> Topology | None:
        if (current := self._network.rerouted()) is None:
            return None
        self.topology = self._narrowed(current)
        return self.topology
