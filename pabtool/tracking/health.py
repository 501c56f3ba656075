"""Which hosts and paths answer, and when to try the others again."""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from pabtool.arrays import Bools, Ints
from pabtool.records import Failure
from pabtool.store.snapshot import NodeHealth
from pabtool.topology.model import Topology

FIRST_RETRY_SECONDS = 1.0
LONGEST_RETRY_SECONDS = 30.0
_FIRST_PAUSE_SECONDS = 0.05
# Retries take this share of the time for probes at most, however large an outage is.
_RETRY_SHARE = 0.2


def grown(values: np.ndarray, length: int, fill: float) -> np.ndarray:
    """`values` with room for the paths or hosts that have joined."""
    return np.pad(values, (0, length - len(values)), constant_values=fill)


class Health:
    """The hosts that are down and the paths that carry nothing. No retired path is `reachable`."""

    def __init__(self, topology: Topology) -> None:
        self.host_down = self.path_down = np.zeros(0, bool)
        self._reasons: dict[str, str] = {}
        self._last_seen = np.zeros(0)
        self.follow(topology)

    def follow(self, topology: Topology) -> None:
        self._topology = topology
        self._members = np.zeros(len(topology.hosts), bool)
        self._members[topology.path_hosts[topology.active]] = True
        # A host or path that comes back starts with a clean record.
        self.host_down = grown(self.host_down, len(topology.hosts), False) & self._members
        self.path_down = grown(self.path_down, len(topology.paths), False) & topology.active
        self._last_seen = grown(self._last_seen, len(topology.hosts), np.nan)
        self.reachable: Bools = self._answering(slice(None))

    def mark(self, down: bool, host: str | None, path: int | None, reason: str) -> None:
        """Set the state of `host`, or else of `path`."""
        if host is not None:
            number = self._topology.hosts.index(host)
            self.host_down[number], self._reasons[host] = down, reason
            paths = self._topology.host_paths[number]
        else:
            paths = np.array([path])
            self.path_down[paths] = down
        self.reachable = self.reachable.copy()  # Snapshots keep the one before.
        self.reachable[paths] = self._answering(paths)

    @property
    def any_down(self) -> bool:
        return bool(self.host_down.any() or self.path_down.any())

    def _answering(self, paths: Ints | slice) -> Bools:
        src, dst = self.host_down[self._topology.path_hosts[paths]].T
        return self._topology.active[paths] & ~(self.path_down[paths] | src | dst)

    def checkpoint(self) -> dict[str, np.ndarray]:
        return {
            "host_down": self.host_down.copy(),
            "down_paths": np.flatnonzero(self.path_down),
            "last_seen": self._last_seen.copy(),
            "reasons": np.array([self._reasons.get(h, "") for h in self._topology.hosts], str),
        }

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        self.host_down, self._last_seen = checkpoint["host_down"], checkpoint["last_seen"]
        self.path_down[checkpoint["down_paths"]] = True
        self._reasons = dict(zip(self._topology.hosts, checkpoint["reasons"].tolist(), strict=True))
        self.follow(self._topology)

    def saw(self, path: int, time: float) -> None:
        hosts = self._topology.path_hosts[path]
        self._last_seen[hosts] = np.fmax(self._last_seen[hosts], time)

    def nodes(self) -> tuple[NodeHealth, ...]:
        """Every host but those that have left."""
        states = zip(self._topology.hosts, self.host_down, self._last_seen.tolist(), strict=True)
        return tuple(
            NodeHealth(
                host,
                up=False if down else None if np.isnan(seen) else True,
                last_seen=None if np.isnan(seen) else seen,
                reason=self._reasons[host] if down else None,
            )
            for host, down, seen in compress(states, self._members)
        )


class Backoff:
    """Keeps probes away from trouble for a time that doubles with each failure."""

    def __init__(self, topology: Topology, health: Health) -> None:
        self._health = health
        self._due = self._delay = np.zeros(0)
        self._next_retry = self._wary_until = self._last_due = -np.inf
        self.reroute(topology)

    def reroute(self, topology: Topology) -> None:
        self._topology = topology
        self._due = grown(self._due, len(topology.paths), -np.inf)
        self._delay = grown(self._delay, len(topology.paths), 0)
        # One more than there are links, for the padding in `padded_links`.
        self._suspect = np.zeros(len(topology.links) + 1, bool)

    @property
    def untroubled(self) -> Bools:
        """The paths whose last probe, if any, worked."""
        return self._delay == 0

    def failed_at(self, path: int) -> float:
        """When the trouble that holds `path` back was last seen."""
        return float(self._due[path] - self._delay[path]) if self._delay[path] else -np.inf

    def _ready(self, paths: Bools, now: float) -> Bools:
        return paths if now >= self._last_due else paths & (self._due <= now)

    def usable(self, now: float) -> Bools:
        """The paths that a sampler may choose from."""
        usable = self._ready(self._health.reachable, now)
        if now < self._wary_until and not self._topology.large:
            # A cut link takes many paths with it, and each costs a timeout to find out.
            clear = usable & ~self._suspect[self._topology.padded_links].any(axis=1)
            return clear if clear.any() else usable
        return usable

    def retries(self, now: float, idle: bool) -> Bools | None:
        """The unreachable paths whose turn has come. `idle`: there is nothing else to probe."""
        if not self._health.any_down or not (idle or now >= self._next_retry):
            return None
        return self._ready(self._topology.active & ~self._health.reachable, now)

    def failed(self, path: int, failure: Failure, now: float, took: float, slots: int = 1) -> None:
        """Call before `Health` learns of the failure. The probe had one of `slots` for probes."""
        if not self._health.reachable[path]:
            self._next_retry = now + took * (1 / (_RETRY_SHARE * slots) - 1)
        passing = failure.kind in ("busy", "void")
        first = _FIRST_PAUSE_SECONDS if passing else FIRST_RETRY_SECONDS
        delay = min(max(first, 2 * self._delay[path]), LONGEST_RETRY_SECONDS)
        affected = np.array([path])
        if failure.kind == "node_down" and failure.host in self._topology.hosts:
            affected = self._topology.host_paths[self._topology.hosts.index(failure.host)]
        elif failure.kind == "black_hole":
            self._suspect[self._topology.path_links[path]] = True
            self._wary_until = now + took
        self._delay[affected], self._due[affected] = delay, now + delay
        self._last_due = max(self._last_due, now + delay)

    def succeeded(self, path: int) -> None:
        """Call before `Health` learns of the success."""
        self._suspect[self._topology.path_links[path]] = False
        self._delay[path] = 0.0
        if not self._health.reachable[path]:
            # Whatever came back has probably brought the paths around it back too.
            self._due[self._topology.conflicts(path)] = self._next_retry = -np.inf
