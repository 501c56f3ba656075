"""Which paths may meet on a link that no trace shows."""

from collections.abc import Hashable

import numpy as np

from pabtool import Estimator, Topology

_REFRESH_SECONDS = 5.0


class Sides:
    """The estimator's inferred links, as the sampler needs them."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._links: list[tuple[str, frozenset[str], frozenset[str]]] = []
        self._side: dict[str, frozenset[str]] = {}
        self._due = -np.inf

    def refresh(self, estimator: Estimator, time: float) -> None:
        if time < self._due:
            return
        self._due = time + _REFRESH_SECONDS
        found = estimator.inferred_links(time)
        self._links = [(x.name, frozenset(x.sources), frozenset(x.destinations)) for x in found]
        sides = sorted((side for _, *both in self._links for side in both), key=len)
        self._side = {host: side for side in sides if len(side) > 1 for host in side}

    def _ends(self, path: int) -> list[str]:
        return [self._topology.hosts[host] for host in self._topology.path_hosts[path]]

    def links(self, path: int) -> list[Hashable]:
        src, dst = self._ends(path)
        found = [name for name, sources, ends in self._links if src in sources and dst in ends]
        # Whatever limits the paths from one side to another may limit those to a third.
        sides = [("from", self._side.get(src)), ("to", self._side.get(dst))] if found else []
        return [*found, *(side for side in sides if side[1])]

    def unseen(self, path: int) -> bool:
        paths = np.array([path])
        traced = self._topology.traced(paths)[0] and not self._topology.seen(paths)[0]
        return bool(traced or self.links(path))

    def may_share(self, path: int, other: int) -> bool:
        """Unless they are known to leave from different sides, and to arrive on different ones."""
        for host, another in zip(self._ends(path), self._ends(other), strict=True):
            if (
                host not in self._side
                or self._side.get(another, self._side[host]) == self._side[host]
            ):
                return True
        return False
