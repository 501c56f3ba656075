"""The clock of a simulated network, and what moves its links."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from pabtool.arrays import Floats
from pabtool.probing.chirp import schedule
from pabtool.probing.network import Network
from pabtool.records import Failure, Measurement, Probe
from pabtool.settings import Settings
from pabtool.simulation.dynamics import Dynamics
from pabtool.topology.model import Topology

TICK = 2.0
"""Seconds for each measurement, as with the paper's tool."""
# To ready the receiver, to start the sender, and to fetch the arrival times.
_ROUND_TRIPS = 3
DEAD_HOST_SECONDS = 3.0
"""How long a probe waits for a host that does not answer, as on a live network."""
TRUTH_SAMPLE = 1000
"""Of a large mesh, the truth is told for this many paths."""


def narrowest(topology: Topology, links: Floats) -> Floats:
    """(paths,): the least of each path's `links`. Of a large mesh, NaN outside a fixed sample."""
    links = np.append(links, np.inf)
    if not topology.large:
        return links[topology.padded_links].min(axis=1)
    least = np.full(len(topology.paths), np.nan)
    sample = np.random.default_rng(0).choice(len(least), min(len(least), TRUTH_SAMPLE), False)
    least[sample] = links[topology.links_of(sample)].min(axis=1)
    return least


class Channel(ABC):
    """What becomes of a probe, given how much room each link has (`Dynamics.levels`)."""

    @abstractmethod
    def send(self, probe: Probe, levels: Floats, rng: np.random.Generator) -> Measurement | Failure:
        """The outcome. The network fills in its time."""

    @abstractmethod
    def pab(self, levels: Floats) -> Floats:
        """(paths,): the true PAB, or NaN."""


class SimulatedNetwork(Network):
    """Links move once for each measurement, whatever is probed. Test trains leave them alone.

    Without `rtt` a measurement takes one tick. With it, a measurement takes as long as its packets
    and round trips do, probes may run at the same time, and the budget applies. `rtt` is
    one time, or one for each path. The hosts in `dead` do not answer.
    """

    clock = "simulated"

    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        dynamics: Dynamics,
        channel: Channel,
        rng: np.random.Generator,
        rtt: float | Floats | None = None,
    ) -> None:
        self.topology = topology
        self.metered = rtt is not None
        self.max_concurrent = settings.concurrency if self.metered else 1
        self.rtt = rtt
        self.dead: set[str] = set()
        self._window = settings.window
        self._dynamics, self._channel = dynamics, channel
        # Validating a run must not change it, so test trains have their own noise.
        self._noise, self._test_noise = rng.spawn(2)
        self._time = 0.0
        self._failed = False
        self._truth: Floats | None = None
        self._under_way: list[tuple[float, int, float, Probe]] = []
        self._order = count()

    def measure(self, probe: Probe) -> Measurement | Failure:
        return self._measure_together([probe])[0]

    def measure_many(self, probes: Sequence[Probe]) -> list[Measurement | Failure]:
        return self._measure_together(probes) if self.metered else super().measure_many(probes)

    def submit(self, probe: Probe) -> None:
        seconds = self._seconds(probe)
        heapq.heappush(self._under_way, (self._time + seconds, next(self._order), seconds, probe))

    def collect(self, timeout: float) -> list[tuple[Probe, Measurement | Failure]]:
        """One probe at most, so that `truth` is the one that it met."""
        if not self._under_way or (self.metered and self._under_way[0][0] > self._time + timeout):
            self.sleep(timeout)
            return []
        end, _, seconds, probe = heapq.heappop(self._under_way)
        self._time = max(self._time, end)
        return [(probe, self._send(probe, seconds))]

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        self._time += max(seconds, 0.0)

    def truth(self) -> Floats:
        if self._truth is None:
            self._truth = self._channel.pab(self._dynamics.levels())
        return self._truth

    def _measure_together(self, probes: Sequence[Probe]) -> list[Measurement | Failure]:
        seconds = [self._seconds(probe) for probe in probes]
        self._time += max(seconds, default=0.0)
        return [self._send(probe, took) for probe, took in zip(probes, seconds, strict=True)]

    def _seconds(self, probe: Probe) -> float:
        if self.rtt is None:
            return 0.0 if probe.kind == "test" else TICK
        if self._dead_end(probe):
            return DEAD_HOST_SECONDS
        rtt = self.rtt[probe.path] if isinstance(self.rtt, np.ndarray) else self.rtt
        return float(schedule(probe, self._window)[-1] + _ROUND_TRIPS * rtt)

    def _dead_end(self, probe: Probe) -> str | None:
        ends = (self.topology.hosts[host] for host in self.topology.path_hosts[probe.path])
        return next((host for host in ends if host in self.dead), None)

    def _send(self, probe: Probe, seconds: float) -> Measurement | Failure:
        if host := self._dead_end(probe):
            return Failure("node_down", f"{host} does not answer", host)
        if probe.kind == "test":
            result = self._channel.send(probe, self._dynamics.levels(), self._test_noise)
        else:
            # A failed probe is not a measurement, so the next one takes its step.
            if not self._failed:
                self._dynamics.step()
                self._truth = None
            result = self._channel.send(probe, self._dynamics.levels(), self._noise)
            self._failed = isinstance(result, Failure)
        if isinstance(result, Failure):
            return result
        return replace(result, time=self._time, seconds=seconds, times=None)
