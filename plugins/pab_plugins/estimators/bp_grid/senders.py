"""How fast each host can send."""

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.probing.records import Measurement
from pabtool.topology.model import Topology

# A host that falls behind once was busy; one that keeps doing so has become slower.
_SETBACK = 0.1


class Senders:
    """The highest rate that each source has reached, and whether it has failed to go faster."""

    def __init__(self, topology: Topology) -> None:
        self._sources = topology.path_hosts[:, 0]
        self._fastest = np.zeros(len(topology.hosts))
        self._limited = np.zeros(len(topology.hosts), bool)

    def observe(self, measurement: Measurement) -> None:
        reached = measurement.rate_in.max(initial=0)
        host = self._sources[measurement.path]
        if measurement.sender_limit is not None:
            self.fell_behind(measurement.path, max(reached, measurement.sender_limit))
        elif reached > self._fastest[host]:
            self._fastest[host], self._limited[host] = reached, False

    def fell_behind(self, path: int, reached: float) -> None:
        host = self._sources[path]
        self._fastest[host] = max(reached, self._fastest[host] * (1 - _SETBACK))
        self._limited[host] = True

    def fastest(self, paths: Ints) -> Floats:
        """0 for a source that has sent nothing."""
        return self._fastest[self._sources[paths]]

    def limits(self, paths: Ints) -> Floats:
        """Infinite for a source that has kept up so far."""
        return np.where(self._limited, self._fastest, np.inf)[self._sources[paths]]
