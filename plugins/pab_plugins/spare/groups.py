"""Links that no trace shows, found as groups of hosts between which paths have one rate.

The model is a stochastic block model: each ordered pair of groups has a link, which is open or has
some rate. A path is as fast as the slower of that link and its traced ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pabtool import Bools, Floats, Ints, Topology

_MOST_GROUPS, _LEVELS = 24, 80
# The share of paths that fit no group's link, and of groups' links that are open.
_MISFITS, _OPEN = 0.01, 0.4
# Rates of one link agree no better than this, read at different times on different paths.
_LEAST_SPREAD = 0.03
# Sharing a `pab_site` with a group counts as much as one path that agrees with it.
_SITE_WEIGHT = 3.0
# Each search moves about this many hosts, which takes a few tenths of a second.
_MOVES, _SWEEPS, _GREEDY_SWEEPS = 1500, (3, 20), 2
_SUREST = 0.97


@dataclass(frozen=True)
class Groups:
    """Each host's group, and how sure that is. With no group, no path has an inferred link."""

    of: Ints
    sure: Floats

    @classmethod
    def of_sites(cls, topology: Topology) -> "Groups":
        sites = site_numbers(topology)
        return cls(
            sites.clip(0, _MOST_GROUPS - 1),
            np.where((sites >= 0) & (sites < _MOST_GROUPS), _SUREST, 0),
        )

    @property
    def count(self) -> int:
        return int(self.of.max()) + 1

    def on(self, old: Topology, new: Topology) -> "Groups":
        """The same groups for the hosts of `new`. Nothing is known of a host that has joined."""
        places = {host: place for place, host in enumerate(old.hosts)}
        origins = np.array([places.get(host, -1) for host in new.hosts])
        return Groups(np.append(self.of, 0)[origins], np.append(self.sure, 0)[origins])

    def links(self, ends: Ints) -> tuple[Ints, Floats]:
        """For paths with these (paths, 2) hosts: their groups' link, and Pr(they cross it)."""
        return self.of[ends[:, 0]] * self.count + self.of[ends[:, 1]], self.sure[ends].prod(axis=1)


@dataclass(frozen=True)
class Placed:
    """Probed paths: their hosts (paths, 2), the logarithms of their rates and the spread of those.

    Those marked `hidden` are slower than other paths through each of their traced links.
    """

    ends: Ints
    logs: Floats
    spreads: Floats
    hidden: Bools


def site_numbers(topology: Topology) -> Ints:
    """(hosts,): -1 for a host with no site."""
    numbers = {site: i for i, site in enumerate(dict.fromkeys(topology.sites.values()))}
    return np.array([numbers.get(topology.sites.get(host, ""), -1) for host in topology.hosts])


def hidden_behind(links: Ints, logs: Floats, spreads: Floats, padding: int) -> Bools:
    """(paths,): whether clearly faster paths cross every one of a path's `links` (paths, hops)."""
    spreads = np.maximum(spreads, _LEAST_SPREAD)
    floors = np.full(padding + 1, -np.inf)
    np.maximum.at(floors, links, (logs - 2 * spreads)[:, None])
    floors[padding] = np.inf
    return floors[links].min(axis=1) > logs + 2 * spreads


def regroup(old: Groups, placed: Placed, sites: Ints, rng: np.random.Generator) -> Groups:
    """Collapsed Gibbs sampling from `old`: each host in turn is drawn anew, given the others."""
    fits, prior = _fits(placed)
    group, sure = old.of.copy(), np.zeros(len(old.of))
    src, dst = placed.ends.T
    blocks = np.zeros((_MOST_GROUPS, _MOST_GROUPS, fits.shape[1]))
    np.add.at(blocks, (group[src], group[dst]), fits)
    hosts = np.unique(placed.ends)
    sweeps = int(np.clip(_MOVES // len(hosts), *_SWEEPS))
    for sweep in range(sweeps):
        for host in rng.permutation(hosts).tolist():
            out, into = np.zeros((2, *blocks.shape[1:]))
            np.add.at(out, group[dst[src == host]], fits[src == host])
            np.add.at(into, group[src[dst == host]], fits[dst == host])
            blocks[group[host]] -= out
            blocks[:, group[host]] -= into
            others = hosts[hosts != host]
            sizes = np.bincount(group[others], minlength=_MOST_GROUPS)
            choices = np.append(np.flatnonzero(sizes), np.flatnonzero(sizes == 0)[:1])
            near = blocks[np.ix_(choices, choices)]
            scores = _gain(near, out[choices], prior) + _gain(
                near.swapaxes(0, 1), into[choices], prior
            )
            scores += np.log(np.maximum(sizes[choices], 1))
            if sites[host] >= 0:
                scores += _SITE_WEIGHT * np.isin(
                    choices, group[others[sites[others] == sites[host]]]
                )
            odds = np.exp(scores - scores.max())
            greedy = sweep >= sweeps - _GREEDY_SWEEPS
            choice = (scores if greedy else scores + rng.gumbel(size=len(scores))).argmax()
            group[host], sure[host] = choices[choice], _SUREST * odds[choice] / odds.sum()
            blocks[group[host]] += out
            blocks[:, group[host]] += into
    unprobed = np.setdiff1d(np.arange(len(group)), hosts)
    for host in unprobed[sites[unprobed] >= 0].tolist():
        if (mates := hosts[sites[hosts] == sites[host]]).size:
            group[host], sure[host] = group[mates[0]], sure[mates[0]]
    # Numbered in order of their first hosts, so that equal groupings are equal arrays.
    _, first, numbers = np.unique(group, return_index=True, return_inverse=True)
    return Groups(first.argsort().argsort()[numbers], sure)


def _fits(placed: Placed) -> tuple[Floats, Floats]:
    """(paths, levels): the log-likelihood of each rate of a path's group link; and their prior.

    A hidden path must be at that rate, and any other no faster. The last level is open.
    """
    seen = placed.logs[placed.hidden] if placed.hidden.any() else placed.logs
    levels = np.linspace(seen.min() - 0.3, seen.max() + 0.3, _LEVELS)
    spreads = np.hypot(placed.spreads, max(_LEAST_SPREAD, (levels[1] - levels[0]) / 2))
    distance = (np.append(levels, np.inf) - placed.logs[:, None]) / spreads[:, None]
    fits = np.where(placed.hidden[:, None], np.exp(-(distance**2) / 2), ndtr(distance + 2))
    return np.log(fits + _MISFITS), np.append(np.full(_LEVELS, (1 - _OPEN) / _LEVELS), _OPEN)


def _gain(blocks: Floats, own: Floats, prior: Floats) -> Floats:
    """(groups,): the log-probability of a host's `own` (groups, levels) paths, in each group."""
    posterior = np.exp(np.maximum(blocks - blocks.max(axis=2, keepdims=True), -60)) * prior
    likelihood = np.exp(np.maximum(own - own.max(axis=1, keepdims=True), -60))
    expected = np.einsum("ghl,hl->gh", posterior, likelihood) / posterior.sum(axis=2)
    return np.log(expected).sum(axis=1)
