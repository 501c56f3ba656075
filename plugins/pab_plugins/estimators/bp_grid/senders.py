"""How fast each host can send."""

import numpy as np

from pabtool import Floats, Ints, Kind, Measurement, Topology

# A host that falls behind once was busy. One that does so this often, and never goes much faster
# in between, is at its limit, and each time its record counts for this much less.
_PROOF = 2
_SETBACK = 0.1


class Senders:
    """The highest rate that each source has reached, and whether it has failed to go faster.

    Chirps and calibration trains have separate records: a host may manage a rate for a millisecond
    that it cannot hold for a flow.
    """

    def __init__(self, topology: Topology) -> None:
        self._sources = topology.path_hosts[:, 0]
        self._fastest = np.zeros((2, len(topology.hosts)))
        self._misses = np.zeros((2, len(topology.hosts)), np.int64)

    def observe(self, measurement: Measurement) -> None:
        path, kind, reached = measurement.path, measurement.kind, measurement.rate_in.max(initial=0)
        record = self._record(path, kind)
        if measurement.sender_limit is not None:
            self.fell_behind(path, kind, max(reached, measurement.sender_limit))
        elif reached > self._fastest[record]:
            self._misses[record] *= reached < (1 + _SETBACK) * self._fastest[record]
            self._fastest[record] = reached

    def fell_behind(self, path: int, kind: Kind, reached: float) -> None:
        record = self._record(path, kind)
        self._fastest[record] = max(reached, self._fastest[record] * (1 - _SETBACK))
        self._misses[record] += 1

    def chirp_limits(self, paths: Ints | int) -> Floats:
        """Infinite for a source that has kept up so far."""
        return self._limits()[0, self._sources[paths]]

    def flow_limits(self, paths: Ints) -> Floats:
        return self._limits().min(axis=0)[self._sources[paths]]

    def _limits(self) -> Floats:
        return np.where(self._misses >= _PROOF, self._fastest, np.inf)

    def _record(self, path: int, kind: Kind) -> tuple[int, int]:
        return int(kind == "calibration"), self._sources[path]
