"""When to look for hidden links again, and how the filter starts over on what was found."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pab_plugins.spare import evidence
from pab_plugins.spare.beliefs import mass, normalised, quantiles
from pab_plugins.spare.character import Character
from pab_plugins.spare.filter import LinkFilter
from pab_plugins.spare.grouping import Placed, regroup
from pab_plugins.spare.groups import Groups, group_links, site_numbers
from pabtool import Floats, InferredLink, Ints, Topology

# A search costs in proportion to the probed paths, so it waits for news of this share of them.
# A reading that only agrees counts for little.
_NEWS, _OLD_NEWS = 0.15, 0.03
# Fewer hidden paths than this, or than this share, are each left to their private link.
_FEWEST_HIDDEN, _HIDDEN_SHARE = 3, 0.03
_NAMED_HOSTS, _MOST_PRIVATE_SHOWN = 3, 200
# The weight of every other rate beside a path's own.
_FREAK = 1e-6


class Own(NamedTuple):
    """What a path's own probes say: a rate and its log spread, or with no spread a lower bound."""

    rate: float
    spread: float
    time: float


class Structure:
    """Keeps each probed path's own evidence, which no wrong guess about links has touched."""

    def __init__(self, seed: int) -> None:
        self.paths: dict[int, Own] = {}
        self._seed = seed
        self._news, self._searches = 0.0, 0

    def note(self, path: int, new: Own) -> None:
        """Average `new` in if it agrees with what was known, and else begin again with it."""
        old, self._news = self.paths.get(path), self._news + _OLD_NEWS
        if old is not None and old.spread and not new.spread and new.rate < old.rate:
            return
        gap = np.log(new.rate / old.rate) if old is not None else np.inf
        if old is not None and old.spread * new.spread and abs(gap) < 3 * (old.spread + new.spread):
            # The old spread grows a little each time, so that a slow drift is followed.
            weight = 1 / (1 + (new.spread / (1.05 * old.spread)) ** 2)
            new = Own(old.rate * np.exp(weight * gap), new.spread * weight**0.5, new.time)
            self._news += new.spread < 0.7 * old.spread
        else:
            self._news += bool(new.spread)
        self.paths[path] = new

    def ceiling(self, path: int) -> float:
        """The most that the path's own probes vouch for."""
        rate, spread, _ = self.paths.get(path, Own(0, 0, 0))
        return rate * (1 + 2 * spread)

    def placed(self, filter: LinkFilter, time: float) -> tuple[Ints, Placed]:
        topology, paths = filter.topology, np.array(list(self.paths), np.int64)
        rates, spreads, times = np.array(list(self.paths.values())).T
        stale = -np.expm1(-filter.usual_hazard * (time - times))
        links = topology.path_hosts[paths], topology.links_of(paths), len(topology.links)
        return paths, Placed(*links, np.log(rates), spreads, spreads > 0, stale)

    def revised(self, old: LinkFilter, rates: Floats, time: float) -> LinkFilter:
        """`old`, or a new filter if a search is due and there is something to find."""
        count, topology = len(self.paths), old.topology
        if self._news < max(1, _NEWS * count):
            return old
        self._news = 0.0
        placed = self.placed(old, time)[1]
        if placed.hidden().sum() < max(_FEWEST_HIDDEN, _HIDDEN_SHARE * count):
            return old
        self._searches += 1
        rng = np.random.default_rng([self._seed, self._searches])
        groups = regroup(old.groups, placed, site_numbers(topology), rng)
        if np.array_equal(groups.of, old.groups.of):
            return old
        return rebuilt(old, topology, groups, self, rates)

    def to_arrays(self) -> dict[str, np.ndarray]:
        rows = np.array([(path, *own) for path, own in self.paths.items()]).reshape(-1, 4)
        return {"placed": rows, "searches": np.array([self._seed, self._searches, self._news])}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.paths = {int(path): Own(*own) for path, *own in arrays["placed"].tolist()}
        seed, searches, self._news = arrays["searches"].tolist()
        self._seed, self._searches = int(seed), int(searches)


def rebuilt(
    old: LinkFilter, topology: Topology, groups: Groups, structure: Structure, rates: Floats
) -> LinkFilter:
    """A filter for other links, which takes in each probed path's own evidence again.

    They go in the order of their times. In the order of their rates, a link that they all share
    would seem to explain them all, by sliding from one rate to the next.
    """
    new = LinkFilter(topology, rates, groups, old.hidden_links)
    new.take_after(old)
    for path, (rate, spread, time) in sorted(structure.paths.items(), key=lambda x: x[1].time):
        visit = new.visit(path, time)
        if spread:
            distance = np.log(rates / rate) / max(spread, new.step / 2)
            likelihood = np.exp(-np.minimum(distance**2, 200) / 2) + _FREAK
        else:
            likelihood = evidence.of_bound(rates, rate, Character())
        new.condition(visit, likelihood)
        if spread:
            new.count_private(path)
    new.take_after(old)
    return new


def inferred_links(
    filter: LinkFilter, structure: Structure, rates: Floats, time: float
) -> list[InferredLink]:
    """What limits paths from group to group, and the private links of paths that fit none."""
    topology, groups = filter.topology, filter.groups
    if not structure.paths:
        return []
    paths, placed = structure.placed(filter, time)
    hidden = np.flatnonzero(placed.hidden())
    if not hidden.size:
        return []
    blocks, block = np.unique(groups.of[placed.ends[hidden]], axis=0, return_inverse=True)
    links = len(topology.links) + 1 + group_links(blocks[:, 0], blocks[:, 1], groups.count)
    beliefs = normalised(mass(filter.tails(links.ravel(), time).reshape(len(links), 3, -1).prod(1)))
    gap = np.log(quantiles(beliefs, rates, 0.5)[0])[block] - placed.logs[hidden]
    explained = (blocks[block] >= 0).any(axis=1) & (abs(gap) < 0.1 + 3 * placed.spreads[hidden])
    # The hosts in no group are a side too: whatever lies beyond a group's way out.
    hosts = np.array(topology.hosts)
    sides = {g: tuple(hosts[groups.of == g].tolist()) for g in range(-1, groups.count)}
    found = [
        _link(sides[blocks[row, 0]], sides[blocks[row, 1]], beliefs[row])
        for row in np.unique(block[explained]).tolist()
    ]
    if (alone := paths[hidden[~explained]][:_MOST_PRIVATE_SHOWN]).size:
        routes = (topology.paths[path] for path in alone.tolist())
        both = zip(routes, filter.view(alone, time), strict=True)
        found += [_link((route.src,), (route.dst,), belief) for route, belief in both]
    return found


def _link(sources: tuple[str, ...], destinations: tuple[str, ...], belief: Floats) -> InferredLink:
    def side(hosts: tuple[str, ...]) -> str:
        more = len(hosts) - _NAMED_HOSTS
        return ", ".join(hosts[:_NAMED_HOSTS]) + (f" and {more} more" if more > 0 else "")

    return InferredLink(f"{side(sources)} -> {side(destinations)}", sources, destinations, belief)
