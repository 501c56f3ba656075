"""How fast each host can send, and what that means for the estimates of its paths."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.inference.intervals import Estimates
from pabtool.records import Kind, Measurement
from pabtool.topology.model import Topology

# A host that falls behind once may have been busy. Twice is the fewest that shows a pattern.
_PROOF = 2
# Rates this close cannot be told apart, as a real sender's best rate varies about as much from one
# probe to the next.
_MARGIN = 0.1


class SenderLimits:
    """A source is limited once it has fallen behind twice without going much faster in between.

    Chirps and calibration trains have separate records: a host may manage a rate for a millisecond
    that it cannot hold for a flow.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._fastest = np.zeros((2, len(topology.hosts)))
        self._misses = np.zeros((2, len(topology.hosts)), np.int64)

    def observe(self, measurement: Measurement) -> None:
        path, kind, reached = measurement.path, measurement.kind, measurement.rate_in.max(initial=0)
        record = self._record(path, kind)
        if measurement.sender_limit is not None:
            self.fell_behind(path, kind, max(reached, measurement.sender_limit))
        elif reached > self._fastest[record]:
            self._misses[record] *= reached < (1 + _MARGIN) * self._fastest[record]
            self._fastest[record] = reached

    def fell_behind(self, path: int, kind: Kind, reached: float) -> None:
        """The source of `path` was asked for more than the rate that it `reached`."""
        record = self._record(path, kind)
        self._fastest[record] = max(reached, self._fastest[record] * (1 - _MARGIN))
        self._misses[record] += 1

    def chirp_limits(self, paths: Ints | int) -> Floats:
        """The fastest chirp on each path. It is infinite if the source has kept up so far."""
        limits: Floats = self._limits(paths)[0]
        return limits

    def flow_limits(self, paths: Ints) -> Floats:
        """The same for long flows."""
        limits: Floats = self._limits(paths).min(axis=0)
        return limits

    def bound(self, estimates: Estimates, paths: Ints) -> Estimates:
        """A path that may outrun its source reads "at least" what the source can send."""
        limits = self.flow_limits(paths)
        beyond = estimates.median >= (1 - _MARGIN) * limits
        beyond &= estimates.upper > limits
        return replace(
            estimates,
            lower=np.where(beyond, np.minimum(estimates.lower, limits), estimates.lower),
            safe_rate=np.minimum(estimates.safe_rate, limits),
            at_least=estimates.at_least | beyond,
        )

    def extend(self, topology: Topology) -> None:
        """Move to a topology with new routes or more hosts."""
        known = {host: place for place, host in enumerate(self._topology.hosts)}
        places, blank = [known.get(host, -1) for host in topology.hosts], ((0, 0), (0, 1))
        self._fastest = np.pad(self._fastest, blank)[:, places]
        self._misses = np.pad(self._misses, blank)[:, places]
        self._topology = topology

    def checkpoint(self) -> dict[str, np.ndarray]:
        return {"fastest": self._fastest.copy(), "misses": self._misses.copy()}

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        self._fastest, self._misses = checkpoint["fastest"].copy(), checkpoint["misses"].copy()

    def _limits(self, paths: Ints | int) -> Floats:
        sources = self._topology.path_hosts[paths, 0]
        return np.where(self._misses[:, sources] >= _PROOF, self._fastest[:, sources], np.inf)

    def _record(self, path: int, kind: Kind) -> tuple[int, int]:
        return int(kind == "calibration"), self._topology.path_hosts[path, 0]
