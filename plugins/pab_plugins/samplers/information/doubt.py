"""How wrong beliefs are expected to be, and how far one path's errors reach."""

from dataclasses import dataclass

import numpy as np

from pabtool import Floats, Ints, Topology


@dataclass(frozen=True)
class Doubt:
    """Some paths' `medians`, and the expected absolute `errors` of those.

    `values` (paths, grid) are the rates. No probe tells rates above a path's ceiling apart, so all
    of those count as the ceiling. `below` is the cumulative belief.
    """

    paths: Ints
    values: Floats
    below: Floats
    medians: Floats
    errors: Floats

    @classmethod
    def of(cls, paths: Ints, beliefs: Floats, rates: Floats, ceilings: Floats) -> "Doubt":
        values = np.minimum(rates, ceilings[:, None])
        below = beliefs.cumsum(axis=1)
        medians = values[np.arange(len(values)), (below[:, :-1] < 0.5).sum(axis=1)]
        errors = (beliefs * np.abs(values - medians[:, None])).sum(axis=1)
        return cls(paths, values, below, medians, errors + 1e-10)

    def quantiles(self, row: int, *shares: float) -> Floats:
        return self.values[row, np.searchsorted(self.below[row, :-1], shares)]


class Reach:
    """How many paths would learn from a probe on one: those whose doubts lie on the same links.

    Each link keeps the total of its blame over the paths that cross it. The candidates of a turn
    replace their part of that total, so the cost of a choice does not grow with the mesh.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._crossing = np.append(topology.link_counts, 1).clip(1)
        # At first a path blames all of its links alike.
        self._totals = self._crossing * len(topology.paths) / self._crossing.sum()

    def of(self, paths: Ints, blame: Floats) -> Floats:
        """1 + Σ_links blame·(the other paths' blame), for each of `paths`."""
        links = self._topology.links_of(paths)
        seen = np.bincount(links.ravel(), minlength=len(self._totals))
        self._totals *= np.maximum(1 - seen / self._crossing, 0)
        self._totals += np.bincount(links.ravel(), blame.ravel(), len(self._totals))
        return 1 + (blame * (self._totals[links] - blame)).sum(axis=1)
