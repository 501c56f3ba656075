"""The links of a snapshot, traced and inferred, and what they alone say about a path."""

from functools import cached_property
from typing import Any

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.store.snapshot import Snapshot

# What an unseen stretch of a route is taken to hold: a link like any other of the mesh, or one of
# any rate at all, or else nothing narrow. These are a cautious guess, and not fitted.
_LIKE_OTHERS, _ANY_RATE = 0.4, 0.1


class Links:
    """Links are numbered: the topology's, then the inferred ones, then `count` for padding."""

    def __init__(self, snapshot: Snapshot, traced: Floats) -> None:
        self._snapshot, self._topology, self._traced = snapshot, snapshot.topology, traced
        self.count = len(traced) + len(snapshot.inferred)

    def beliefs(self, links: Ints) -> Floats:
        """(links, grid), for rising `links` without the padding."""
        traced = len(self._traced)
        inferred = [
            self._snapshot.inferred[link - traced].belief for link in links[links >= traced]
        ]
        return np.vstack([self._traced[links[links < traced]], *inferred])

    def of(self, paths: Ints) -> tuple[Ints, Ints]:
        """The links that `paths` cross, and (paths, hops) places among those, padded."""
        padded = self._topology.links_of(paths).astype(np.int64)
        padded[padded == len(self._traced)] = self.count
        if self._snapshot.inferred:
            padded = np.hstack([padded, self._inferred_on(paths)])
        used = np.bincount(padded.ravel(), minlength=self.count + 1) > 0
        used[-1] = True
        return np.flatnonzero(used)[:-1], (np.cumsum(used) - 1)[padded]

    def _inferred_on(self, paths: Ints) -> Ints:
        """(paths, as many as any of them crosses), padded."""
        own, shared, sides = self._inferred
        src, dst = self._topology.path_hosts[paths].T
        crossed = sides[0][src] & sides[1][dst]
        extra = np.sort(np.where(crossed, shared, self.count), axis=1)
        alone = np.array(
            [own.get(pair, self.count) for pair in zip(src.tolist(), dst.tolist(), strict=True)],
            int,
        )
        return np.column_stack([extra[:, : crossed.sum(axis=1).max(initial=0)], alone])

    @cached_property
    def _inferred(self) -> tuple[dict[tuple[int, int], int], Ints, Bools]:
        """The links of one pair each, which can be many; the others; and of those,
        (2, hosts, links): whether a host is among the sources, and among the destinations."""
        number = {host: i for i, host in enumerate(self._topology.hosts)}
        own: dict[tuple[int, int], int] = {}
        shared = {}
        for link, found in enumerate(self._snapshot.inferred, len(self._traced)):
            src, dst = (
                [number[host] for host in side] for side in (found.sources, found.destinations)
            )
            if len(src) == len(dst) == 1 and (src[0], dst[0]) not in own:
                own[src[0], dst[0]] = link
            else:
                shared[link] = src, dst
        sides = np.zeros((2, len(number), len(shared)), bool)
        for column, (src, dst) in enumerate(shared.values()):
            sides[0, src, column] = sides[1, dst, column] = True
        return own, np.array(list(shared), int), sides

    def name(self, link: int) -> str:
        inferred = link - len(self._traced)
        return (
            self._topology.links[link] if inferred < 0 else self._snapshot.inferred[inferred].name
        )

    def describe(self, link: int) -> dict[str, Any]:
        """The fields that a bottleneck has, whichever path it limits."""
        name, belief = self.name(link), self.beliefs(np.array([link]))[0]
        median = self._snapshot.rates[np.searchsorted(np.cumsum(belief), belief.sum() / 2)]
        place = link - len(self._traced)
        inferred = self._snapshot.inferred[place] if place >= 0 else None
        return {
            "link": name,
            "rate": round(float(median), 3),
            "members": [] if inferred else list(self._topology.members.get(name, (name,))),
            "inferred": inferred is not None,
            "sources": list(inferred.sources) if inferred else [],
            "destinations": list(inferred.destinations) if inferred else [],
        }

    def widest(self, paths: Ints, safe_rates: Floats) -> Floats:
        """For each link, the best safe rate of the `paths` across it; 0 if there is none."""
        links, places = self.of(paths)
        best, widest = np.zeros(len(links) + 1), np.zeros(self.count)
        for hop in places.T:
            np.maximum.at(best, hop, safe_rates)
        widest[links] = best[:-1]
        return widest

    def vouched(self, paths: Ints) -> Floats:
        """The highest rates that are safe, on some stored path, for each link of `paths`."""
        links, places = self.of(paths)
        return np.append(self._vouched[links], np.inf)[places].min(axis=1)

    @cached_property
    def _vouched(self) -> Floats:
        snapshot = self._snapshot
        held = np.arange(len(snapshot.reachable)) if snapshot.held is None else snapshot.held
        probed = snapshot.reachable & ~np.isnan(snapshot.measured)
        return self.widest(held[probed], snapshot.estimates.safe_rate[probed])

    def chains(self, paths: Ints, unseen: Bools | None = None) -> "Chains":
        """The paths as their links tell of them; `unseen` ones may cross one more, unknown link."""
        links, places = self.of(paths)
        rows = [_at_least(self.beliefs(links)), np.ones(self._traced.shape[1])]
        if unseen is not None and unseen.any():
            narrow = _LIKE_OTHERS * self._traced.mean(axis=0) + _ANY_RATE / self._traced.shape[1]
            narrow[-1] += 1 - narrow.sum()
            rows.append(_at_least(narrow))
            places = np.column_stack([places, len(links) + unseen])
        return Chains(np.vstack(rows), places)


class Chains:
    """A path is as wide as its narrowest link: Pr(path ≥ r) = Π Pr(link ≥ r), if independent."""

    def __init__(self, at_least: Floats, places: Ints) -> None:
        self._size = at_least.shape[1]
        self._at_least, self._starts = at_least.ravel(), places.T * self._size

    def at_least(self, positions: Ints) -> Floats:
        """Pr(path ≥ the rate at `positions` on the grid), which are (..., paths)."""
        product = np.ones(np.broadcast_shapes(positions.shape, self._starts.shape[1:]))
        for start in self._starts:
            product *= self._at_least[start + positions]
        return product

    def quantiles(self, shares: Floats) -> Ints:
        """(shares, paths): the highest positions with at most that share of the mass below."""
        found = np.zeros((len(shares), self._starts.shape[1]), np.int64)
        for bit in reversed(range(self._size.bit_length())):
            further = np.minimum(found + (1 << bit), self._size - 1)
            found = np.where(self.at_least(further) >= 1 - shares[:, None], further, found)
        return found


def _at_least(beliefs: Floats) -> Floats:
    return np.cumsum(beliefs[..., ::-1], axis=-1)[..., ::-1]
