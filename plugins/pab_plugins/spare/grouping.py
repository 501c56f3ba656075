"""Finds the groups that explain why paths agree: Gibbs sampling of hosts' groups and links' rates.

Rates are *levels* on a coarse scale, the last of which is open. A path is at the least level of its
traced links and its groups' links.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtr

from pab_plugins.spare.groups import MOST_GROUPS, Groups, group_links, link_count
from pabtool import Bools, Floats, Ints

_LEVELS = 40
# Paths over one link agree no better than this, and this share of them fits no link at all.
_LEAST_SPREAD, _MISFITS = 0.04, 0.004
# How often a traced link or a group's way out or in is open, and how often a pair's link is.
_OPEN, _PAIR_OPEN = 0.3, 0.9
# Sharing a `pab_site` with a group counts as much as two paths that agree with it.
_SITE_WEIGHT = 5.0
# Each search moves about this many hosts, which takes tenths of a second. It cools as it goes.
_MOVES, _SWEEPS, _HEAT, _COLD = 300, (1, 12), (1.5, 0.6), 0.1
# A host is put in a group only if it is there with this probability.
_SURE = 0.55
# Scores of one grouping differ by about this much from search to search.
_INCUMBENT = 4.0


@dataclass(frozen=True)
class Placed:
    """Probed paths: their hosts (paths, 2), traced `links` (paths, hops), log rates and spreads.

    A rate that is not `exact` is a lower bound. `stale` is the chance that it no longer holds.
    """

    ends: Ints
    links: Ints
    padding: int
    logs: Floats
    spreads: Floats
    exact: Bools
    stale: Floats

    def hidden(self) -> Bools:
        """Marks the paths each of whose traced links has carried a clearly faster one."""
        margins = 2 * np.maximum(self.spreads, _LEAST_SPREAD)
        floors = np.full(self.padding + 1, -np.inf)
        np.maximum.at(floors, self.links, (self.logs - margins)[:, None])
        floors[self.padding] = np.inf
        return self.exact & (floors[self.links].min(axis=1) > self.logs + margins)


def regroup(old: Groups, placed: Placed, sites: Ints, rng: np.random.Generator) -> Groups:
    """The likeliest of the `old` groups, a search from them, and a search from a fresh start.

    One host at a time cannot split a group, which the fresh start can. `sites` (hosts,) are as
    `site_numbers` gives them.
    """
    starts = old, old, _by_fastest_paths(placed, len(sites), rng)
    searches = [_Search(start, placed, sites, rng) for start in starts]
    sweeps = int(np.clip(_MOVES // len(searches[0].hosts), *_SWEEPS))
    for search in searches:
        search.run(np.geomspace(*_HEAT, sweeps) if search is not searches[0] else ())
    scores = [search.score() for search in searches]
    scores[0] += _INCUMBENT if old.count else -np.inf
    group = searches[int(np.argmax(scores))].sure_groups()
    for host in np.flatnonzero((group < 0) & (sites >= 0)).tolist():
        mates = group[(sites == sites[host]) & (group >= 0)]
        group[host] = np.bincount(mates).argmax() if len(mates) else -1
    # Numbered in order of their first hosts, so that equal groupings are equal arrays.
    numbers = {g: i for i, g in enumerate(dict.fromkeys(group[group >= 0].tolist()))}
    return Groups(np.array([numbers.get(g, -1) for g in group.tolist()]))


def _by_fastest_paths(placed: Placed, hosts: int, rng: np.random.Generator) -> Groups:
    """Join hosts along the fastest paths, which mostly lie within a site, down to a few groups."""
    group, left = np.arange(hosts), len(np.unique(placed.ends))
    wanted = rng.integers(2, min(left**0.5 + 3, MOST_GROUPS))
    for src, dst in placed.ends[np.argsort(-placed.logs)].tolist():
        if left > wanted and group[src] != group[dst]:
            group[group == group[src]], left = group[dst], left - 1
    numbers, sizes = np.unique(group, return_inverse=True, return_counts=True)[1:]
    rank = (-sizes).argsort(kind="stable").argsort()[numbers]
    return Groups(np.where(rank < wanted, rank, -1))


class _Search:
    """`levels` has the traced links, the padding, and then the groups' links."""

    def __init__(self, old: Groups, placed: Placed, sites: Ints, rng: np.random.Generator) -> None:
        self._placed, self._sites, self._rng = placed, sites, rng
        self.hosts = np.unique(placed.ends)
        self.count = int(min(max(old.count + 2, len(self.hosts) ** 0.5 + 2), MOST_GROUPS))
        self._group = np.where(old.of >= 0, old.of, rng.integers(self.count, size=len(old.of)))
        self._fits = _fits(placed)
        self._levels = np.full(placed.padding + 1 + link_count(self.count), _LEVELS)
        self._priors = [
            np.log(np.append(np.full(_LEVELS, (1 - share) / _LEVELS), share))
            for share in (_OPEN, _PAIR_OPEN)
        ]
        self._paths_of = _members(placed.ends)
        self._sure = np.zeros(len(old.of))

    def run(self, heats: Iterable[float]) -> None:
        """A sweep at each heat, and then a cold one."""
        self.draw_links(_COLD)
        for heat in (*heats, _COLD):
            self.draw_links(heat)
            for host in self._rng.permutation(self.hosts).tolist():
                self._sure[host] = self.draw_group(host, heat)[self._group[host]]
        self.draw_links(_COLD)

    def score(self) -> float:
        """The log-probability of the readings, the links' levels and the sizes of the groups."""
        links = self._links(slice(None), *self._group[self._placed.ends].T)
        fits = self._fits[np.arange(len(links)), self._levels[links].min(axis=1)].sum()
        # A link that limits no path could have had many levels, so it costs as an open one does.
        tight = links[np.arange(len(links)), self._levels[links].argmin(axis=1)]
        tight = np.unique(tight[self._levels[tight] < _LEVELS])
        pairs = tight >= self._placed.padding + 1 + 2 * self.count
        costs = np.where(pairs, self._priors[1][0], self._priors[0][0]).sum()
        return float(
            fits
            + costs
            + gammaln(np.bincount(self._group[self.hosts], minlength=MOST_GROUPS) + 0.5).sum()
        )

    def sure_groups(self) -> Ints:
        return np.where(self._sure >= _SURE, self._group, -1)

    def _links(self, paths: Ints | slice, src: Ints, dst: Ints) -> Ints:
        inferred = self._placed.padding + 1 + group_links(src, dst, self.count)
        traced = self._placed.links[paths]
        traced = np.broadcast_to(traced, (*inferred.shape[:-1], traced.shape[-1]))
        return np.concatenate([traced, inferred], axis=-1)

    def _given(self, paths: Ints, others: Ints) -> Floats:
        """(..., levels): the log-likelihood of a link's level, if `others` limit its `paths`."""
        levels = np.minimum(others[..., None], np.arange(_LEVELS + 1))
        return self._fits[paths[:, None], levels].sum(axis=-2)

    def _draw(self, scores: Floats, heat: float) -> int:
        return int((scores / heat + self._rng.gumbel(size=len(scores))).argmax())

    def draw_links(self, heat: float) -> None:
        padding, levels = self._placed.padding, self._levels
        links = self._links(slice(None), *self._group[self._placed.ends].T)
        pairs = padding + 1 + 2 * self.count
        members = _members(links)
        members.pop(padding, None)
        for link in set(range(padding + 1, len(levels))) - members.keys():
            levels[link] = _LEVELS
        # The groups' links go first, since one link that explains many paths is the likelier.
        for link in sorted(members, key=lambda link: not padding < link < pairs):
            paths, levels[link] = members[link], _LEVELS
            scores = self._given(paths, levels[links[paths]].min(axis=1))
            levels[link] = self._draw(scores + self._priors[link >= pairs], heat)

    def draw_group(self, host: int, heat: float) -> Floats:
        """Returns each group's probability. The host's own first and last link are summed out."""
        placed, levels = self._placed, self._levels
        choices, sides = np.arange(self.count)[:, None], []
        others = self.hosts[self.hosts != host]
        scores = np.log(np.bincount(self._group[others], minlength=self.count) + 0.5)
        if self._sites[host] >= 0:
            scores[self._group[others[self._sites[others] == self._sites[host]]]] += _SITE_WEIGHT
        for end in (0, 1):
            paths = self._paths_of[host][placed.ends[self._paths_of[host], end] == host]
            if not len(paths):
                continue
            far, traced = self._group[placed.ends[paths, 1 - end]], placed.links[paths[0]]
            own = traced[traced < placed.padding][-end]
            links = self._links(paths, *((far, choices) if end else (choices, far)))
            levels[own] = _LEVELS
            given = self._given(paths, levels[links].min(axis=-1)) + self._priors[0]
            scores += np.logaddexp.reduce(given, axis=1)
            sides.append((own, given))
        self._group[host] = self._draw(scores, heat)
        for own, given in sides:
            levels[own] = self._draw(given[self._group[host]], heat)
        odds = np.exp(scores - scores.max())
        return odds / odds.sum()


def _members(table: Ints) -> dict[int, Ints]:
    """For each value in `table`, the rows that hold it."""
    order = table.ravel().argsort(kind="stable")
    values, starts = np.unique(table.ravel()[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order // table.shape[1], starts[1:]), strict=True))


def _fits(placed: Placed) -> Floats:
    """(paths, levels): the log-likelihood of a path's own readings at each level."""
    known = placed.logs[placed.exact]
    levels = np.linspace(known.min() - 0.1, known.max() + 0.1, _LEVELS)
    spreads = np.hypot(placed.spreads, max(_LEAST_SPREAD, (levels[1] - levels[0]) / 2))
    distance = (np.append(levels, np.inf) - placed.logs[:, None]) / spreads[:, None]
    fits = np.where(placed.exact[:, None], np.exp(-(distance**2) / 2), ndtr(distance + 2))
    return np.log(fits + _MISFITS + 0.05 * placed.stale[:, None])
