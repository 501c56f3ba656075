"""The independent pieces of a simulation or replay. Each can run in any process."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pyarrow.dataset as ds

from pabtool.records import Echo
from pabtool.simulation.scenarios import Scenario
from pabtool.store.reader import Run
from pabtool.store.sink import Sink
from pabtool.store.snapshot import Snapshot
from pabtool.tracking.history import in_order, logged_events, rescored, truths
from pabtool.tracking.loop import Tracker
from pabtool.tracking.pipeline import Pipeline
from pabtool.tracking.plan import Plan
from pabtool.tracking.recorder import Event

_SHARED_BY_REPLAYS = ("observations", "packets", "truth", "events", "echoes")
# What the estimators of a replay give rise to is their own.
_NOT_REPLAYED = ("estimator_failed", "rate_change")


@dataclass(frozen=True)
class Job:
    """One repeat with the one estimator in `plan`, over `measurements` measurements.

    The `first` estimator's job also writes what all the jobs of a repeat have in common.
    """

    plan: Plan
    repeat: int
    measurements: int
    first: bool

    def run(self, sink: Sink, source: Path | None, report: Callable[[float], None]) -> None:
        """`source` is the run folder to read, if any. `report` takes the share that is done."""
        raise NotImplementedError

    def _watch(self, pipeline: Pipeline, report: Callable[[float], None]) -> None:
        def watcher(snapshot: Snapshot) -> None:
            report(snapshot.progress.seq / self.measurements)

        pipeline.planned = self.measurements
        pipeline.watchers = [*pipeline.watchers, watcher] if self.first else [watcher]


@dataclass(frozen=True)
class Simulation(Job):
    scenario: Scenario

    def run(self, sink: Sink, source: Path | None, report: Callable[[float], None]) -> None:
        with self.scenario.network(self.plan.settings, self.plan.seed, self.repeat) as network:
            tracker = Tracker(network, self.plan, sink, self.repeat)
            tracker.recorder.skip = () if self.first else ("truth",)
            self._watch(tracker, report)
            tracker.run(self.measurements)
            tracker.finish()


@dataclass(frozen=True)
class Replay(Job):
    """`rescore`: work the outcomes out again, for the plan's ε and window."""

    steered_by: str
    rescore: bool

    def run(self, sink: Sink, source: Path | None, report: Callable[[float], None]) -> None:
        assert source is not None
        run, log = Run(source), (self.repeat, self.steered_by)
        pipeline = Pipeline(run.topology, self.plan, sink, self.repeat)
        pipeline.recorder.steered_by = self.steered_by
        pipeline.recorder.skip = () if self.first else _SHARED_BY_REPLAYS
        pipeline.watches_rates |= run.manifest.get("clock") == "live"
        self._watch(pipeline, report)
        if self.first:
            # Test trains went out at the live estimators' rates: they are no part of a replay.
            sent = run.log_filter(*log) & (ds.field("kind") != "test")
            for piece in run.pieces("probes", None, sent):
                sink.write("probes", {n: piece[n].combine_chunks() for n in piece.column_names})
        truth = truths(run, self.repeat)
        settings = self.plan.settings
        measurements = rescored(run, *log, settings) if self.rescore else run.measurements(*log)
        for time, step in in_order(measurements, logged_events(run, *log), run.echoes(*log)):
            if isinstance(step, Echo):
                pipeline.hear(step, time)
            elif not isinstance(step, Event):
                pipeline.probe_bytes += step.bytes
                pipeline.ingest(step, truth.at(step.seq))
                pipeline.show()
            elif step.kind not in _NOT_REPLAYED:
                pipeline.happen(step, time)
        pipeline.finish()
