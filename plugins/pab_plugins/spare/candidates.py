"""The few paths that are worth a close look, found without looking at them all."""

import numpy as np

from pabtool import Bools, Ints, Topology

_LOOKED_AT, _DRAWN = 6, 96
_NEVER = -1e15
# A surprise is followed up at most this often in a row: some links are always surprising.
_FOLLOW_UPS = 3


class Candidates:
    """Paths in the middle of something, and of some drawn at random, those with the oldest links.

    `round` is the time in which each link gets about one probe.
    """

    def __init__(self, topology: Topology, rng: np.random.Generator) -> None:
        self._topology, self._rng = topology, rng
        self.crossed = np.full(len(topology.links) + 1, _NEVER)
        self.round = 5.0
        self._asked: dict[int, float] = {}
        self._surprises: dict[int, int] = {}
        self._searching: dict[int, None] = {}
        self._held: dict[str, int] = {}
        self._neighbours: list[int] = []
        self._last = _NEVER

    def on(self, topology: Topology) -> "Candidates":
        """The same, for new routes."""
        origins = topology.link_origins(self._topology)
        self.crossed = self.crossed[[links[0] if links else -1 for links in origins] + [-1]]
        self._topology = topology
        return self

    def is_urgent(self, path: int) -> bool:
        return 0 < self._surprises.get(path, 0) <= _FOLLOW_UPS

    def pick(self, allowed: Bools, time: float) -> Ints:
        drawn = self._draw(allowed)
        if len(drawn) <= 2 * _LOOKED_AT:
            return drawn
        links = self._topology.links_of(drawn)
        ages = np.minimum(time - self.crossed[links], 20 * self.round) / self.round
        ages[links == len(self._topology.links)] = 0
        # Where no trace shows the middle of a route, a path's own age counts as a link's.
        own = np.array([time - self._asked.get(path, _NEVER) for path in drawn.tolist()])
        own = np.minimum(own / self.round, 20) * np.where(self._topology.seen(drawn), 0.05, 1)
        oldest = drawn[np.argsort(-ages.sum(axis=1) - own, kind="stable")[: _LOOKED_AT // 2]]
        busy = [path for path in self._surprises if self.is_urgent(path)][-2:]
        busy += [*self._held.values(), *list(self._searching)[-2:], *self._neighbours]
        paths = np.unique(np.concatenate([oldest, drawn[: _LOOKED_AT // 2], busy]).astype(np.int64))
        return paths[allowed[paths]]

    def _draw(self, allowed: Bools) -> Ints:
        if len(allowed) > 4 * _DRAWN:
            drawn = self._rng.integers(len(allowed), size=_DRAWN)
            if (drawn := drawn[allowed[drawn]]).size > 2 * _LOOKED_AT:
                return drawn
        return self._rng.permutation(np.flatnonzero(allowed))[:_DRAWN]

    def hold(self, account: str, path: int) -> None:
        """Keep a path in view while its probe is saved up for."""
        self._held[account] = path

    def sent(self, path: int, time: float, account: str) -> None:
        self.crossed[self._topology.path_links[path]] = time
        self._asked.pop(path, None)
        self._asked[path] = time
        if len(self._asked) > 100_000:
            del self._asked[next(iter(self._asked))]
        self._held.pop(account, None)
        if self._last > _NEVER:
            each = min(len(self._topology.paths), len(self._topology.links))
            self.round += (max(5.0, each * min(time - self._last, 60)) - self.round) / 20
        self._last = time

    def calm(self, path: int) -> None:
        """The path's next surprise is followed up, however many came before."""
        self._surprises.pop(path, None)

    def arrived(self, path: int, surprise: bool, searching: bool) -> None:
        count = self._surprises.pop(path, 0)
        if surprise:
            self._surprises[path] = count + 1
        self._searching.pop(path, None)
        if searching:
            self._searching[path] = None
        # What changed this path may have changed those that begin or end where it does.
        if count:
            hosts = self._topology.path_hosts[path].tolist()
            self._neighbours = [int(self._rng.choice(self._topology.host_paths[h])) for h in hosts]
        else:
            self._neighbours = []
