"""What happens to each measurement, be it live, simulated or replayed."""

import json
import math
import time as wall
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.errors import PabError
from pabtool.inference.intervals import Estimates
from pabtool.plugin.base import Estimator, Validator
from pabtool.records import Echo, Failure, Measurement
from pabtool.store.schema import TOPOLOGY_EVENTS
from pabtool.store.sink import Sink
from pabtool.store.snapshot import Snapshot
from pabtool.topology.model import Topology
from pabtool.tracking import publishing
from pabtool.tracking.answers import Shown
from pabtool.tracking.cadence import Cadence
from pabtool.tracking.changes import RateWatch
from pabtool.tracking.evidence import Evidence
from pabtool.tracking.health import Health
from pabtool.tracking.packing import Arrays, filed, packed, under, unpacked
from pabtool.tracking.panel import Panel
from pabtool.tracking.plan import Plan
from pabtool.tracking.recorder import Event, Recorder

DENSE_TRUTH_PATHS = 500
"""On a larger mesh the truth is stored once for each published slice, not for each measurement."""

_SNAPSHOT_SECONDS = 1.0
# Snapshots of a large mesh are spaced out, to take at most a tenth of the time.
_SNAPSHOT_SPACING = 10
_COUNTERS = ("seq", "time", "published_seq", "probe_bytes", "failures", "echoed")


class Pipeline:
    """Passes measurements to validators, estimators and the store; validators' `Session`.

    `watchers` get a snapshot about every second, and `listeners` each event. With
    `watches_rates`, a lasting change of a path's rate is an event.
    """

    clock = "replayed"

    def __init__(
        self, topology: Topology, plan: Plan, sink: Sink | None = None, repeat: int = 0
    ) -> None:
        self.plan, self.repeat = plan, repeat
        self.settings = plan.settings
        self.seq = self.published_seq = self.probe_bytes = self.failures = 0
        self.time = -math.inf
        self.planned: int | None = None
        self.published: dict[str, Estimates] = {}
        self.watchers: list[Callable[[Snapshot], None]] = []
        self.listeners: list[Callable[[Event], None]] = []
        self.echoed = False
        self.watches_rates = self.settings.question == "spare"
        self.cadence = Cadence(self.settings)
        self.recorder = Recorder(sink or Sink(), topology, repeat, plan.estimators[0])
        self._begin(topology)
        for validator in self.validators:
            for table, columns in validator.tables.items():
                self.recorder.sink.declare(table, columns)
        if self.recorder.sink.wants_snapshots:
            self.watchers.append(self.recorder.sink.save_snapshot)
        self._next_snapshot = 0.0

    def _begin(self, topology: Topology) -> None:
        """Make the parts that learn, knowing nothing yet."""
        self.topology = topology
        self.health, self.evidence = Health(topology), Evidence(topology)
        self.rate_watch = RateWatch()
        self._shown: Shown | None = None
        self.panel = Panel(self.plan, topology, self.repeat, self._drop)
        self.validators = [self._validator(name) for name in self.plan.validators]
        self.recorder.follow(topology)

    def _validator(self, name: str) -> Validator:
        plan = self.plan
        return plan.registry.validator(name, self.topology, plan.settings, plan.seed, self.repeat)

    @property
    def estimators(self) -> dict[str, Estimator]:
        return self.panel.estimators

    @property
    def reachable(self) -> Bools:
        return self.health.reachable

    def now(self) -> float:
        return self.time if self.seq else 0.0

    def write(self, table: str, /, **columns: Any) -> None:
        self.recorder.write(table, **columns)

    def send_train(
        self, path: int, rate: float, seconds: float | None = None
    ) -> Measurement | Failure:
        raise PabError("test trains need a network; replay with --validate holdout instead")

    def estimate(self, name: str | None = None, paths: Ints | None = None) -> Estimates:
        """As of now; by default every path, from the estimator that steers."""
        return self.panel.estimate(name or self.panel.lead, self.now(), paths)

    def ingest(self, measurement: Measurement, truth: Floats | None = None) -> None:
        """Take in the next measurement, and publish estimates if they are due."""
        for values in (measurement.rate_in, measurement.rate_out, measurement.z):
            if values is not None:
                values.flags.writeable = False  # Every plugin gets the same arrays.
        self.publish_due(measurement.time)
        self._validate("before_update", measurement, truth)
        self.recorder.observations(measurement)
        if self.settings.store_packets:
            self.recorder.packets(measurement)
        if truth is not None and self._stores_truth():
            self.recorder.truth(measurement.seq, truth)
            if self.topology.large and self.validators:
                for path in np.flatnonzero(~np.isnan(truth)).tolist():
                    self.evidence.hold(path)
        self.learn(measurement)
        large_rows = self.topology.large * (self.evidence.count + len(self.topology.links))
        self.cadence.measured(self.time, large_rows or len(self.topology.paths))
        sliced = self.cadence.ends_slice(self.seq, self.published_seq, large_rows)
        if sliced or self.cadence.due <= self.time:
            self._publish()
            self._validate("after_slice")

    def _stores_truth(self) -> bool:
        return len(self.topology.paths) <= DENSE_TRUTH_PATHS or self.seq == self.published_seq

    def learn(self, measurement: Measurement) -> None:
        """Update the state, and store nothing."""
        self.seq, self.time = measurement.seq, measurement.time
        self.evidence.measure(measurement)
        self.health.saw(measurement.path, self.time)
        self.panel.update(measurement)

    def hear(self, echo: Echo, time: float | None = None) -> None:
        """Store an echo that was taken in at `time`, count its bytes, and learn from it."""
        time = self.now() if time is None else time
        self.publish_due(time)
        self.recorder.echo(echo, self.seq, time)
        self.probe_bytes += echo.bytes
        self.learn_echo(echo)

    def learn_echo(self, echo: Echo) -> None:
        """Update the state, and store nothing."""
        self.echoed = True
        self.evidence.echo(echo)
        self.health.saw(echo.path, echo.time)

    def _validate(self, hook: str, *arguments: Any) -> None:
        for validator in self.validators:
            with self.panel.guard("validator", validator.name):
                getattr(validator, hook)(self, *arguments)

    def publish_due(self, time: float) -> None:
        """Publish the news that has waited its turn by `time`."""
        if self.cadence.due <= time:
            self._publish()
            self._validate("after_slice")

    def _publish(self) -> None:
        self.published, self.published_seq = {}, self.seq
        self.cadence.published()
        publishing.publish(self)

    def happen(self, event: Event, time: float | None = None) -> None:
        """Store an event, tell the listeners, and act on it."""
        time = self.now() if time is None else time
        self.publish_due(time)
        self.recorder.event(event, self.seq, time)
        self.apply(event)
        for listener in self.listeners:
            listener(event)

    def apply(self, event: Event) -> None:
        """Update the state, and store nothing."""
        if event.kind in ("unreachable", "reachable"):
            path = self.topology.positions.get((event.src or "", event.dst or ""))
            self.health.mark(event.kind == "unreachable", event.host, path, event.reason)
            if path is not None:
                self.evidence.hold(path)
        elif event.kind in TOPOLOGY_EVENTS and event.data:
            self._reroute(self.topology.changed(json.loads(event.data)))

    def _reroute(self, topology: Topology) -> None:
        grew, self.topology = len(topology.paths) > len(self.topology.paths), topology
        for part in (self.health, self.evidence, self.recorder):
            part.follow(topology)
        self.panel.reroute(topology)
        if grew:
            self.published = {}
        for number, validator in enumerate(self.validators):
            with self.panel.guard("validator", validator.name):
                if grew and not validator.extend(topology):
                    self.validators[number] = self._validator(validator.name)
            validator.topology = topology

    def _drop(self, name: str, message: str) -> None:
        self.published.pop(name, None)
        event = Event("estimator_failed", f"{message}; the run goes on without it")
        self.happen(event, self.time if self.seq else None)

    def checkpoint(self) -> Arrays | None:
        """All that the run has learned, or None if one of its estimators cannot tell."""
        if (panel := self.panel.checkpoint()) is None:
            return None
        state = {name: np.array(getattr(self, name)).item() for name in _COUNTERS}
        state["cadence"] = self.cadence.closed, self.cadence.due
        return {
            "state": packed(state),
            "topology": packed(self.topology.to_json()),
            **filed("panel", panel),
            **filed("health", self.health.checkpoint()),
            **filed("evidence", self.evidence.checkpoint()),
            **filed("rates", self.rate_watch.checkpoint()),
        }

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        """Go back to `checkpoint`, and to the topology of that time. Validators start afresh."""
        self._begin(Topology.from_json(unpacked(checkpoint["topology"])))
        state = unpacked(checkpoint["state"])
        for name in _COUNTERS:
            setattr(self, name, state[name])
        self.cadence.closed, self.cadence.due = state["cadence"]
        self.panel.restore(under("panel", checkpoint))
        self.health.restore(under("health", checkpoint))
        self.evidence.restore(under("evidence", checkpoint))
        self.rate_watch.restore(under("rates", checkpoint))

    def probe_rate(self) -> float:
        """Recent probe traffic, in Mbit/s."""
        return 0.0

    def notes(self) -> Sequence[str]:
        """Advice for people that holds at present."""
        return ()

    def snapshot(self, running: bool = True) -> Snapshot:
        return publishing.snapshot(self, publishing.lead_answers(self), running)

    def show(self, running: bool = True) -> None:
        """Give the watchers a snapshot, if one is due."""
        start = wall.monotonic()
        if not self.watchers or (running and start < self._next_snapshot):
            return
        self._shown = publishing.lead_answers(self, self._shown if running else None)
        snapshot = publishing.snapshot(self, self._shown, running)
        for watcher in self.watchers:
            watcher(snapshot)
        took = wall.monotonic() - start
        self._next_snapshot = start + max(_SNAPSHOT_SECONDS, _SNAPSHOT_SPACING * took)

    def finish(self) -> None:
        """End the repeat: publish what the last, short slice has taught."""
        self._validate("finish")
        if self.seq > self.published_seq:
            self._publish()
        self.show(running=False)
