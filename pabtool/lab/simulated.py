"""A lab's wiring as simulated queues, for machines that cannot make a lab."""

from itertools import permutations
from typing import Any

import numpy as np

from pabtool.lab.cross import PACKET_SIZE
from pabtool.lab.spec import Spec
from pabtool.lab.wiring import Wiring
from pabtool.probing.chirp import schedule
from pabtool.probing.network import Network
from pabtool.probing.outcomes import measure
from pabtool.records import Failure, Measurement, PacketTimes, Probe
from pabtool.settings import Settings
from pabtool.simulation.fifo import departures
from pabtool.topology.build import build_topology


class SimulatedLab(Network):
    """Passes each packet through a FIFO queue for each shaped link. Only rates and cross traffic
    are modelled, and no packet is sent."""

    clock = "simulated"

    def __init__(self, spec: Spec, settings: Settings, seed: int = 0) -> None:
        self.spec = spec
        self._wiring = Wiring(spec)
        self.topology = build_topology(
            {pair: self._wiring.hops(*pair) for pair in permutations(spec.hosts, 2)}
        )
        self._settings = settings
        self._rng = np.random.default_rng(seed)
        self._time = 0.0

    def set_link(self, a: str, b: str, **changes: Any) -> None:
        self.spec = self.spec.with_link(a, b, **changes)

    def measure(self, probe: Probe) -> Measurement | Failure:
        path = self.topology.paths[probe.path]
        sent = received = schedule(probe, self._settings.window)
        for link in self._wiring.route(path.src, path.dst):
            shape = self.spec.shape(*link)
            if shape.rate is not None:
                byte, load = 8 / (shape.rate * 1e6), shape.cross / shape.rate
                received = departures(
                    received, probe.size * byte, PACKET_SIZE * byte, load, self._rng
                )
        self._time += float(received[-1])
        times = PacketTimes(sent, sent, received - received[0], np.zeros(len(sent), dtype=bool))
        return measure(probe, times, self._settings, self._time)

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        self._time += seconds
