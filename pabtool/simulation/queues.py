"""Probes as packets through FIFO queues: outcomes that owe nothing to an estimator's likelihood."""

from statistics import NormalDist

import numpy as np

from pabtool.arrays import Floats
from pabtool.errors import PabError
from pabtool.probing.chirp import schedule
from pabtool.probing.outcomes import measure
from pabtool.records import Failure, Measurement, PacketTimes, Probe
from pabtool.settings import Settings
from pabtool.simulation.fifo import LEAST_LOAD, MOST_LOAD, departures, stretch_table
from pabtool.simulation.network import Channel
from pabtool.topology.model import LARGE_MESH, Topology

# Every host's uplink is narrow, and this share of the other links. The rest never queue.
_NARROW_SHARE = 0.2
# The capacity of a narrow link, as a share of the rate range.
_CAPACITIES = (0.4, 0.9)
_BISECTIONS = 7


class QueueChannel(Channel):
    """`burst` is the mean size of a burst of cross traffic, in bytes."""

    def __init__(
        self, topology: Topology, settings: Settings, burst: float, rng: np.random.Generator
    ) -> None:
        if topology.large:
            raise PabError(f"the scenario queue takes {LARGE_MESH:,} paths at most; try jumps")
        self._settings, self._burst = settings, burst
        count = len(topology.links)
        span = settings.top_rate - settings.min_rate
        self._capacity = settings.min_rate + span * rng.uniform(*_CAPACITIES, count)
        narrow = rng.random(count) < _NARROW_SHARE
        narrow[topology.padded_links[:, 0]] = True
        self._routes = [links[narrow[links]] for links in topology.path_links]
        # For each place along a route: the paths that have a narrow link there, and that link.
        self._hops = [
            np.array([(p, r[place]) for p, r in enumerate(self._routes) if place < len(r)]).T
            for place in range(max(map(len, self._routes)))
        ]
        self._narrowest = np.array([self._capacity[route].min() for route in self._routes])

    def send(self, probe: Probe, levels: Floats, rng: np.random.Generator) -> Measurement | Failure:
        sent = received = schedule(probe, self._settings.window)
        route = self._routes[probe.path]
        for capacity, load in zip(self._capacity[route], _load(levels[route]), strict=True):
            byte = 8 / (capacity * 1e6)
            received = departures(received, probe.size * byte, self._burst * byte, load, rng)
        times = PacketTimes(sent, sent, received - received[0], np.zeros(len(sent), dtype=bool))
        return measure(probe, times, self._settings, 0.0)

    def pab(self, levels: Floats) -> Floats:
        """The rate at which a train through all of a path's queues passes with probability γ."""
        loads = _load(levels)
        # ε is a + b·rate, and no output is above the capacity: that bounds the rates that pass.
        fixed, at_one = self._settings.tolerance([0, 1])
        high = (self._narrowest + fixed) / (1 - (at_one - fixed)) * 1.001
        low = high * 1e-3
        above, below = self._margin(high, loads), self._margin(low, loads)
        for _ in range(_BISECTIONS):
            rate = (low + high) / 2
            margin = self._margin(rate, loads)
            passes = margin >= 0
            low, below = np.where(passes, rate, low), np.where(passes, margin, below)
            high, above = np.where(passes, high, rate), np.where(passes, above, margin)
        return low + (high - low) * np.clip(below / (below - above), 0, 1)

    def _margin(self, rate: Floats, loads: Floats) -> Floats:
        """(paths,): by how much the output that a share γ of trains reach is above `rate` - ε."""
        settings = self._settings
        table = stretch_table(settings.train_packets, self._burst / settings.packet_size)
        spare = self._capacity * (1 - loads)
        output, variance = rate.copy(), np.zeros(len(rate))
        for paths, links in self._hops:
            mean, spread, elasticity = table.at(output[paths] / spare[links], loads[links])
            output[paths] *= np.exp(-mean)
            variance[paths] = variance[paths] * elasticity**2 + spread**2
        reached = output * np.exp(-NormalDist().inv_cdf(settings.gamma) * np.sqrt(variance))
        return reached - (rate - settings.tolerance(rate))


def _load(levels: Floats) -> Floats:
    return MOST_LOAD - levels * (MOST_LOAD - LEAST_LOAD)
