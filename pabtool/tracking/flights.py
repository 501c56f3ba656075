"""The probes under way, and the paths that they leave free."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.probing.network import Network
from pabtool.records import Failure, Measurement, Probe
from pabtool.topology.model import Topology


@dataclass(eq=False)
class Flight:
    """A chosen probe. `start` is None until it goes, and `seq` is the run's when it was chosen."""

    probe: Probe
    retry: bool
    seq: int
    start: float | None = None
    overlapped: bool = False
    links: set[int] = field(default_factory=set)
    blocks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass(frozen=True)
class Landing:
    flight: Flight
    result: Measurement | Failure
    took: float
    truth: Floats | None = None


class Flights:
    """No two probes in the air share a link or a host.

    On a large mesh it costs too much to mark every path that shares a link with a probe. There
    only its hosts' paths are marked, and a probe that finds a link taken waits for it.
    """

    def __init__(self, network: Network, topology: Topology) -> None:
        self._network = network
        self._flights: list[Flight] = []
        self.landed: deque[Landing] = deque()
        self.follow(topology)

    def follow(self, topology: Topology) -> None:
        self._topology = topology
        self._blocked = np.zeros(len(topology.paths), np.uint8)
        self._passed_over = np.zeros(0 if topology.large else len(topology.paths), np.int64)
        for flight in self._flights:
            self._block(flight)

    def __len__(self) -> int:
        return len(self._flights)

    @property
    def retrying(self) -> bool:
        return any(flight.retry for flight in self._flights)

    def free(self, wanted: Bools, slots: int) -> Bools:
        """Marks the paths on which a probe may start.

        Probes that end at different times can keep a path blocked for ever: of four hosts, a and b
        would only ever come free while c and d are busy. So the `wanted` path that was passed over
        most often, if more often than there are `slots`, keeps its hosts and links as they clear.
        """
        free: Bools = self._blocked == 0
        if len(self._passed_over):
            self._passed_over *= wanted & ~free
            longest = int(self._passed_over.argmax())
            if self._passed_over[longest] > slots:
                free &= ~self._topology.conflicts(longest)
        return free

    def add(self, flight: Flight) -> None:
        self._passed_over += 1
        self._block(flight)
        self._flights.append(flight)
        self._launch()

    def collect(self, timeout: float) -> list[Landing]:
        """The probes that end within `timeout` seconds: failures, then measurements by time."""
        ended, now = self._network.collect(timeout), self._network.now()
        landings = []
        for probe, result in ended:
            # A run that was stopped may have left probes behind on this network.
            for flight in [f for f in self._flights if f.probe.path == probe.path]:
                assert flight.start is not None
                self._flights.remove(flight)
                self._blocked[flight.blocks] -= 1
                landings.append(Landing(flight, result, now - flight.start))
        self._launch()
        return sorted(landings, key=lambda landing: getattr(landing.result, "time", -np.inf))

    def _block(self, flight: Flight) -> None:
        topology, path = self._topology, flight.probe.path
        flight.links = set(topology.path_links[path].tolist())
        if topology.large:
            flight.blocks = np.concatenate(
                [topology.host_paths[h] for h in topology.path_hosts[path]]
            )
        else:
            flight.blocks = np.flatnonzero(topology.conflicts(path))
        self._blocked[flight.blocks] += 1

    def _launch(self) -> None:
        """Start the probes whose links no earlier probe has or waits for."""
        taken: set[int] = set()
        for flight in self._flights:
            if flight.start is None and taken.isdisjoint(flight.links):
                flight.start = self._network.now()
                self._network.submit(flight.probe)
            taken |= flight.links
        if len(flying := [flight for flight in self._flights if flight.start is not None]) > 1:
            for flight in flying:
                flight.overlapped = True
