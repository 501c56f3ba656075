"""Which hosts and paths answer, and when to try the others again."""

import numpy as np

from pabtool.arrays import Bools
from pabtool.records import Failure
from pabtool.store.snapshot import NodeHealth
from pabtool.topology.model import Topology

FIRST_RETRY_SECONDS = 1.0
LONGEST_RETRY_SECONDS = 30.0
_FIRST_PAUSE_SECONDS = 0.05
# After a failed retry, others wait this many times its duration, so that a large outage takes at
# most a fifth of the time from the paths that work.
_RETRY_SPACING = 4


class Health:
    """The hosts that are down and the paths that carry nothing."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.host_down = np.zeros(len(topology.hosts), bool)
        self.path_down = np.zeros(len(topology.paths), bool)
        self.reachable: Bools = ~self.path_down
        self._reasons: dict[str, str] = {}
        self._last_seen = np.full(len(topology.hosts), np.nan)

    def mark(self, down: bool, host: str | None, path: int | None, reason: str) -> None:
        """Set the state of `host`, or else of `path`."""
        if host is None:
            self.path_down[path] = down
        else:
            self.host_down[self._topology.hosts.index(host)] = down
            self._reasons[host] = reason
        self.reachable = ~(self.path_down | self.host_down[self._topology.path_hosts].any(axis=1))

    def saw(self, path: int, time: float) -> None:
        self._last_seen[self._topology.path_hosts[path]] = time

    def nodes(self) -> tuple[NodeHealth, ...]:
        states = zip(self._topology.hosts, self.host_down, self._last_seen.tolist(), strict=True)
        return tuple(
            NodeHealth(
                host,
                up=False if down else None if np.isnan(seen) else True,
                last_seen=None if np.isnan(seen) else seen,
                reason=self._reasons[host] if down else None,
            )
            for host, down, seen in states
        )


class Backoff:
    """Keeps probes away from trouble for a time that doubles with each failure."""

    def __init__(self, topology: Topology, health: Health) -> None:
        self._health = health
        self._due = np.full(len(topology.paths), -np.inf)
        self._delay = np.zeros(len(topology.paths))
        self._next_retry = self._wary_until = -np.inf
        self.reroute(topology)

    def reroute(self, topology: Topology) -> None:
        self._topology = topology
        # One more than there are links, for the padding in `padded_links`.
        self._suspect = np.zeros(len(topology.links) + 1, bool)

    @property
    def untroubled(self) -> Bools:
        """The paths whose last probe, if any, worked."""
        return self._delay == 0

    def usable(self, now: float) -> Bools:
        """The paths that a sampler may choose from."""
        usable = self._health.reachable & (self._due <= now)
        if now < self._wary_until:
            # A cut link takes many paths with it, and each costs a timeout to find out.
            clear = usable & ~self._suspect[self._topology.padded_links].any(axis=1)
            return clear if clear.any() else usable
        return usable

    def retries(self, now: float, idle: bool) -> Bools:
        """The unreachable paths whose turn has come. `idle`: there is nothing else to probe."""
        return ~self._health.reachable & (self._due <= now) & (idle or now >= self._next_retry)

    def failed(self, path: int, failure: Failure, now: float, took: float) -> None:
        """Call before `Health` learns of the failure."""
        if not self._health.reachable[path]:
            self._next_retry = now + _RETRY_SPACING * took
        passing = failure.kind in ("busy", "void")
        first = _FIRST_PAUSE_SECONDS if passing else FIRST_RETRY_SECONDS
        delay = min(max(first, 2 * self._delay[path]), LONGEST_RETRY_SECONDS)
        affected = np.array([path])
        if failure.kind == "node_down" and failure.host in self._topology.hosts:
            host = self._topology.hosts.index(failure.host)
            affected = np.flatnonzero((self._topology.path_hosts == host).any(axis=1))
        elif failure.kind == "black_hole":
            self._suspect[self._topology.path_links[path]] = True
            self._wary_until = now + took
        self._delay[affected], self._due[affected] = delay, now + delay

    def succeeded(self, path: int) -> None:
        """Call before `Health` learns of the success."""
        self._suspect[self._topology.path_links[path]] = False
        self._delay[path] = 0.0
        if not self._health.reachable[path]:
            # Whatever came back has probably brought the paths around it back too.
            self._due[self._topology.conflicts(path)] = self._next_retry = -np.inf
