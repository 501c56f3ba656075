"""bp-grid and its sampler on a small network whose links are fluid queues or token buckets."""

from dataclasses import dataclass, field, replace

import numpy as np

from pabtool import Measurement, Probe, Settings, Topology
from pabtool.inference.likelihood import pass_probability
from pabtool.lab.spec import Shape
from pabtool.lab.truth import fluid_pab
from pabtool.plugin.registry import Registry
from pabtool.probing.chirp import megabits, schedule
from pabtool.probing.outcomes import measure
from pabtool.records import PacketTimes
from pabtool.simulation.fifo import departures

STAR = Topology.of(
    (src, dst, (f"{src}-up", f"{dst}-down")) for src in "abc" for dst in "abc" if src != dst
)
PAIR = Topology.of([("a", "b", ("first", "second", "third"))])


def through_bucket(sent, shape, size):
    """Departures from a token bucket, or NaN where a policer drops."""
    cost = megabits(size) / shape.rate
    depth = shape.burst / size * cost
    left, due = np.full(len(sent), np.nan), -depth
    for packet, time in enumerate(sent):
        ready = max(due, time - depth) + cost
        if ready <= time or not shape.policed:
            left[packet], due = max(time, ready), ready
    return left


@dataclass
class Rig:
    """`shapes` gives some links a `Shape`. With `outcomes_only`, z follows the paper's curve."""

    shapes: dict
    topology: Topology = STAR
    settings: Settings = field(default_factory=Settings)
    estimator_name: str = "bp-grid"
    sender_limit: float = np.inf
    outcomes_only: bool = False
    pace: float = 0.2
    time: float = 0.0

    def __post_init__(self):
        self.estimator = Registry().estimator(self.estimator_name, self.topology, self.settings)
        self.sampler = Registry().sampler("information", self.topology, self.settings)
        self.paths = np.arange(len(self.topology.paths))
        self.rng = np.random.default_rng(0)
        self.probes, self.log = [], []

    def route(self, path):
        return [self.shapes[x] for x in self.topology.paths[path].links if x in self.shapes]

    @property
    def truth(self):
        return np.array([fluid_pab(self.route(path), self.settings) for path in self.paths])

    def estimate(self, later=0.0):
        return self.estimator.estimate(self.paths, self.time + later)

    def send(self, probe: Probe):
        planned = schedule(probe, self.settings.window)
        gaps = np.maximum(np.diff(planned), megabits(probe.size) / self.sender_limit)
        sent = np.append(0, gaps.cumsum())
        received = sent.copy()
        for shape in self.route(probe.path):
            alive = ~np.isnan(received)
            if shape.burst:
                received[alive] = through_bucket(received[alive], shape, probe.size)
            else:
                service, load = megabits(probe.size) / shape.rate, shape.cross / shape.rate
                received[alive] = departures(received[alive], service, service, load, self.rng)
        times = PacketTimes(planned, sent, received - received[0], np.zeros(len(sent), bool))
        result = measure(probe, times, self.settings, self.time)
        if self.outcomes_only:
            passing = pass_probability(result.rate_in, self.truth[probe.path], self.settings)
            return replace(result, rate_out=None, z=self.rng.random(len(passing)) < passing)
        return result

    def run(self, count, allowed=None):
        allowed = np.isin(self.paths, self.paths if allowed is None else allowed)
        for _ in range(count):
            self.time += self.pace
            self.probes.append(self.sampler.choose(self.estimator, allowed, self.time))
            if isinstance(result := self.send(self.probes[-1]), Measurement):
                self.log.append(result)
                self.estimator.update(result)
                self.sampler.observe(result)
            else:
                self.sampler.failed(self.probes[-1], result)
        return self


def star(**more):
    shapes = {"a-up": Shape(30), "b-up": Shape(80), "c-up": Shape(70), "c-down": Shape(50)}
    return Rig(shapes, **more)
