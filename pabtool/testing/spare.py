"""The small mesh for the spare rate, whose measurements come from simulated packets."""

from dataclasses import replace
from functools import cache

import numpy as np

from pabtool.records import Failure, Measurement, Probe
from pabtool.settings import Settings
from pabtool.simulation.wan import Habits, WanNetwork
from pabtool.testing.mesh import LINKS, SmallMesh
from pabtool.topology.model import Topology
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

_RECORDED = 100


def idle_network(topology: Topology, settings: Settings, seed: int = 0) -> WanNetwork:
    """Links have the rates of `SmallMesh`, or 100 Mbit/s if they are new."""
    habits = [Habits(rate=100 * LINKS.get(link, 1), delay=5) for link in topology.links]
    return WanNetwork(topology, habits, settings, np.random.default_rng(seed), stalls=0)


class SpareMesh(SmallMesh):
    """Its links are idle, so `pab` is each path's spare rate and its capacity."""

    def __init__(self, settings: Settings | None = None, seed: int = 0) -> None:
        super().__init__(settings or Settings(epsilon="auto"), seed)
        self._network = idle_network(self.topology, self.settings, seed)
        self.pab = self._network.truth()

    def measure(self, probe: Probe, pab: float | None = None) -> Measurement:
        """The next measurement, a second later."""
        assert pab is None, "the links decide what a probe meets"
        self._network.sleep(1.0)
        result = self._network.measure(probe)
        assert not isinstance(result, Failure), result.reason
        return self._next(result, 1.0)

    def log(self, count: int) -> list[Measurement]:
        """The next measurements of a run with the default plugins. It repeats after 100."""
        recorded = _recording()
        return [self._next(*recorded[self._seq % len(recorded)]) for _ in range(count)]

    def _next(self, measurement: Measurement, gap: float) -> Measurement:
        self.time += gap
        self._seq += 1
        return replace(measurement, time=self.time, seq=self._seq)


@cache
def _recording() -> list[tuple[Measurement, float]]:
    """Each measurement, and the seconds since the one before."""
    settings = Settings(epsilon="auto", budget=20)
    tracker = Tracker(idle_network(SmallMesh.topology, settings), Plan(settings))
    log: list[Measurement] = []
    while len(log) < _RECORDED:
        log += tracker.step()
    return list(zip(log, np.diff([m.time for m in log], prepend=0).tolist(), strict=True))
