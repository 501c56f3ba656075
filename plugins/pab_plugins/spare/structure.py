"""When to look for hidden links again, and how the filter starts over on what was found."""

from collections.abc import Mapping

import numpy as np

from pab_plugins.spare import evidence
from pab_plugins.spare.beliefs import quantiles
from pab_plugins.spare.character import Character
from pab_plugins.spare.filter import LinkFilter
from pab_plugins.spare.groups import Groups, Placed, hidden_behind, regroup, site_numbers
from pabtool import Floats, InferredLink, Ints, Topology

# A search costs in proportion to the probed paths, so it waits until there are this many times
# as many, or each could have been probed this often.
_GROWTH, _ROUNDS = 1.12, 2
# Fewer hidden paths than this, or than this share, are each left to their private link.
_FEWEST_HIDDEN, _HIDDEN_SHARE = 3, 0.05
_NAMED_HOSTS, _MOST_PRIVATE_SHOWN = 3, 200
_FREAK = 1e-4


class Structure:
    """`paths` has each probed path's rate, its log spread, and whether it is more than a bound."""

    def __init__(self, seed: int) -> None:
        self.paths: dict[int, tuple[float, float, float]] = {}
        self._seed = seed
        self._searched = self._waited = self._searches = 0

    def note(self, path: int, rate: float, spread: float, placed: bool) -> None:
        self.paths[path] = rate, spread, placed
        self._waited += 1

    def rate(self, path: int) -> float:
        return self.paths[path][0] if path in self.paths else 0.0

    def placed(self, topology: Topology) -> tuple[Ints, Placed]:
        paths = np.array(list(self.paths), np.int64)
        rates, spreads, exact = np.array(list(self.paths.values())).reshape(-1, 3).T
        logs, spreads = np.log(np.maximum(rates, 1e-3)), spreads * exact
        hidden = hidden_behind(topology.links_of(paths), logs, spreads, len(topology.links))
        return paths, Placed(topology.path_hosts[paths], logs, spreads, hidden & (exact > 0))

    def revised(self, old: LinkFilter, rates: Floats, time: float) -> LinkFilter:
        """`old`, or a new filter if a search is due and finds other groups."""
        count, topology = len(self.paths), old.topology
        if count < _GROWTH * self._searched + 1 and self._waited < _ROUNDS * count + 10:
            return old
        self._searched, self._waited = count, 0
        placed = self.placed(topology)[1]
        enough = placed.hidden.sum() >= max(_FEWEST_HIDDEN, _HIDDEN_SHARE * count)
        if not (enough or (old.groups.count > 1 and not topology.sites)):
            return old
        self._searches += 1
        rng = np.random.default_rng([self._seed, self._searches])
        groups = regroup(old.groups, placed, site_numbers(topology), rng)
        if (groups.of == old.groups.of).all() and np.allclose(
            groups.sure, old.groups.sure, atol=0.3
        ):
            return old
        return rebuilt(old, topology, groups, self, rates, time)

    def to_arrays(self) -> dict[str, np.ndarray]:
        rows = np.array([(path, *row) for path, row in self.paths.items()]).reshape(-1, 4)
        counts = [self._seed, self._searched, self._waited, self._searches]
        return {"placed": rows, "searches": np.array(counts)}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.paths = {int(p): (r, s, e) for p, r, s, e in arrays["placed"].tolist()}
        self._seed, self._searched, self._waited, self._searches = arrays["searches"].tolist()


def rebuilt(
    old: LinkFilter,
    topology: Topology,
    groups: Groups,
    structure: Structure,
    rates: Floats,
    time: float,
) -> LinkFilter:
    """A filter for other links, which takes in what `old` believes of each probed path.

    The fastest paths go first: they clear their links, so the blame for slower ones falls true.
    """
    new = LinkFilter(topology, rates, groups)
    new.movement[-1] = old.movement[-1]
    if old.private[0, 1] > 1e8:
        new.private = old.private
    paths = np.array([path for path in old.slots if path in structure.paths], np.int64)
    for piece in np.array_split(paths, 1 + len(paths) // 256) if len(paths) else ():
        low, median, high = quantiles(old.view(piece, time), rates, 0.16, 0.5, 0.84)
        for path, rate, spread in zip(piece.tolist(), median, np.log(high / low) / 2, strict=True):
            if structure.paths[path][2] and spread < 0.3:
                structure.paths[path] = rate, max(spread, structure.paths[path][1]), True
    for path in sorted(paths.tolist(), key=structure.rate, reverse=True):
        rate, spread, exact = structure.paths[path]
        if exact:
            distance = np.log(rates / rate) / max(spread, new.step / 2)
            likelihood = np.exp(-np.minimum(distance**2, 200) / 2) + _FREAK
        else:
            likelihood = evidence.of_bound(rates, max(rate, rates[0] / 2), Character())
        new.condition(new.visit(path, old.visits[old.slots[path], 0]), likelihood)
        if exact:
            new.count_private(path)
    new.movement[-1] = old.movement[-1]
    return new


def inferred_links(
    filter: LinkFilter, structure: Structure, rates: Floats, time: float
) -> list[InferredLink]:
    """The groups' links that limit some path, and the private links of paths that fit none."""
    topology, groups = filter.topology, filter.groups
    if not structure.paths:
        return []
    paths, placed = structure.placed(topology)
    hidden = np.flatnonzero(placed.hidden)
    links, attached = groups.links(placed.ends[hidden])
    beliefs = filter.links(len(topology.links) + 1 + np.arange(groups.count**2), time)
    gap = np.log(quantiles(beliefs, rates, 0.5)[0])[links] - placed.logs[hidden]
    explained = (attached > 0.5) & (np.abs(gap) < 0.1 + 3 * placed.spreads[hidden])
    hosts = np.array(topology.hosts)
    sides = [
        tuple(hosts[(groups.of == g) & (groups.sure > 0.5)].tolist()) for g in range(groups.count)
    ]
    found = [
        _link(sides[link // groups.count], sides[link % groups.count], beliefs[link])
        for link in np.unique(links[explained]).tolist()
    ]
    alone = paths[hidden[~explained]][:_MOST_PRIVATE_SHOWN]
    for path, belief in zip(
        alone.tolist(), filter.view(alone, time) if len(alone) else (), strict=True
    ):
        route = topology.paths[path]
        found.append(_link((route.src,), (route.dst,), belief))
    return found


def _link(sources: tuple[str, ...], destinations: tuple[str, ...], belief: Floats) -> InferredLink:
    def side(hosts: tuple[str, ...]) -> str:
        more = len(hosts) - _NAMED_HOSTS
        return ", ".join(hosts[:_NAMED_HOSTS]) + (f" and {more} more" if more > 0 else "")

    return InferredLink(f"{side(sources)} -> {side(destinations)}", sources, destinations, belief)
