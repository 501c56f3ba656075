"""What happens to each measurement, be it live, simulated or replayed."""

import json
import math
import time as wall
from collections.abc import Callable
from typing import Any

import numpy as np

from pabtool.arrays import Bools, Floats
from pabtool.errors import PabError
from pabtool.inference.intervals import Estimates
from pabtool.plugin.base import Estimator
from pabtool.records import Failure, Measurement
from pabtool.store.sink import Sink
from pabtool.store.snapshot import Progress, Snapshot
from pabtool.topology.model import Topology
from pabtool.tracking.health import Health
from pabtool.tracking.panel import Panel
from pabtool.tracking.plan import Plan
from pabtool.tracking.recorder import Event, Recorder

DENSE_TRUTH_PATHS = 500
"""On a larger mesh the truth is stored once for each published slice, not for each measurement."""

_SNAPSHOT_SECONDS = 1.0
# Snapshots of a large mesh are spaced out, to take at most a tenth of the time.
_SNAPSHOT_SPACING = 10


class Pipeline:
    """Passes measurements to validators, estimators and the store; validators' `Session`.

    `watchers` get a snapshot about every second, and `listeners` each event.
    """

    clock = "replayed"

    def __init__(
        self, topology: Topology, plan: Plan, sink: Sink | None = None, repeat: int = 0
    ) -> None:
        self.topology, self.plan, self.repeat = topology, plan, repeat
        self.settings = plan.settings
        self.seq = self.published_seq = self.probe_bytes = self.failures = 0
        self.time = -math.inf
        self.planned: int | None = None
        self.published: dict[str, Estimates] = {}
        self.watchers: list[Callable[[Snapshot], None]] = []
        self.listeners: list[Callable[[Event], None]] = []
        self.health = Health(topology)
        self.panel = Panel(plan, topology, repeat, self._drop)
        self.recorder = Recorder(sink or Sink(), topology, repeat, self.panel.lead)
        self.validators = [
            plan.registry.validator(name, topology, plan.settings, plan.seed, repeat)
            for name in plan.validators
        ]
        for validator in self.validators:
            for table, columns in validator.tables.items():
                self.recorder.sink.declare(table, columns)
        if self.recorder.sink.wants_snapshots:
            self.watchers.append(self.recorder.sink.save_snapshot)
        self._measured = np.full(len(topology.paths), np.nan)
        self._crossed = np.full(len(topology.links), np.nan)
        self._next_snapshot = 0.0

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

    def send_train(self, path: int, rate: float) -> Measurement | Failure:
        raise PabError("test trains need a network; replay with --validate holdout instead")

    def estimate(self, name: str | None = None) -> Estimates:
        """Every path as of now, by default from the estimator that steers."""
        return self.panel.estimate(name or self.panel.lead, self.now())

    def ingest(self, measurement: Measurement, truth: Floats | None = None) -> None:
        """Take in the next measurement, and publish estimates if it ends a slice."""
        for values in (measurement.rate_in, measurement.rate_out, measurement.z):
            if values is not None:
                values.flags.writeable = False  # Every plugin gets the same arrays.
        self._validate("before_update", measurement, truth)
        self.recorder.observations(measurement)
        if self.settings.store_packets:
            self.recorder.packets(measurement)
        dense = len(self.topology.paths) <= DENSE_TRUTH_PATHS
        if truth is not None and (dense or self.seq == self.published_seq):
            self.recorder.truth(measurement.seq, truth)
        self.learn(measurement)
        period = self.settings.slice_length * self.settings.publish_every
        if self.seq // period > self.published_seq // period:
            self._publish()
            self._validate("after_slice")

    def learn(self, measurement: Measurement) -> None:
        """Update the state, and store nothing."""
        self.seq, self.time = measurement.seq, measurement.time
        self._measured[measurement.path] = self.time
        self._crossed[self.topology.path_links[measurement.path]] = self.time
        self.health.saw(measurement.path, self.time)
        self.panel.update(measurement)

    def _validate(self, hook: str, *arguments: Any) -> None:
        for validator in self.validators:
            with self.panel.guard("validator", validator.name):
                getattr(validator, hook)(self, *arguments)

    def _informed(self) -> Floats:
        """For each path, the time since which some probe has crossed each of its links."""
        return np.append(self._crossed, np.inf)[self.topology.padded_links].min(axis=1)

    def _publish(self) -> None:
        self.published, self.published_seq = {}, self.seq
        age = self.time - self._informed()
        for name, estimator in list(self.estimators.items()):
            with self.panel.guard("estimator", name):
                flags = estimator.flags()
                self.published[name] = self.panel.estimate(name, self.time)
            if name in self.published:
                when = {"seq": self.seq, "time": self.time, "estimator": name}
                self.recorder.estimates(self.published[name], flags, self.reachable, age, **when)

    def happen(self, event: Event, time: float | None = None) -> None:
        """Store an event, tell the listeners, and act on it."""
        self.recorder.event(event, self.seq, self.now() if time is None else time)
        self.apply(event)
        for listener in self.listeners:
            listener(event)

    def apply(self, event: Event) -> None:
        """Update the state, and store nothing."""
        if event.kind in ("unreachable", "reachable"):
            path = self.topology.positions.get((event.src or "", event.dst or ""))
            self.health.mark(event.kind == "unreachable", event.host, path, event.reason)
        elif event.kind == "route_change" and event.data:
            self._reroute(Topology.from_json(json.loads(event.data)))

    def _reroute(self, topology: Topology) -> None:
        origins = topology.link_origins(self.topology)
        self._crossed = np.array([self._crossed[o].min() if o else np.nan for o in origins])
        self.topology = topology
        self.panel.reroute(topology)
        for validator in self.validators:
            validator.topology = topology

    def _drop(self, name: str, message: str) -> None:
        self.published.pop(name, None)
        self.happen(Event("estimator_failed", f"{message}; the run goes on without it"))

    def probe_rate(self) -> float:
        """Recent probe traffic, in Mbit/s."""
        return 0.0

    def snapshot(self, running: bool = True) -> Snapshot:
        name, now, paths = self.panel.lead, self.now(), self.panel.paths
        lead = self.estimators[name]
        progress = Progress(
            estimator=name,
            clock=self.clock,
            running=running,
            repeat=self.repeat,
            seq=self.seq,
            time=now,
            probe_bytes=self.probe_bytes,
            probe_rate=self.probe_rate(),
            budget=self.settings.budget_rate,
            question=self.settings.question,
            failures=self.failures,
        )
        with self.panel.guard("estimator", name):
            links = lead.link_beliefs(now)
            return Snapshot(
                progress=progress,
                topology=self.topology,
                nodes=self.health.nodes(),
                flags={int(path): flag for path, flag in lead.flags().items()},
                estimates=self.panel.estimate(name, now),
                rates=lead.rates,
                success=lead.flow_success(paths, lead.beliefs(paths, now)),
                link_beliefs=None if links is None else links.copy(),
                reachable=self.reachable,
                measured=self._measured.copy(),
                informed=self._informed(),
            )

    def show(self, running: bool = True) -> None:
        """Give the watchers a snapshot, if one is due."""
        start = wall.monotonic()
        if not self.watchers or (running and start < self._next_snapshot):
            return
        snapshot = self.snapshot(running)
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
