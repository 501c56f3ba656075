"""How wrong beliefs are expected to be, and how far one path's errors reach."""

from dataclasses import dataclass

import numpy as np

from pab_plugins.estimators.bp_grid.links import View
from pabtool import Floats, Ints, Topology


@dataclass(frozen=True)
class Doubt:
    """Some paths' `medians`, their expected absolute `errors`, and each state's part in those.

    `values` (paths, states) are the states' rates. No probe tells rates above a path's ceiling
    apart, so all of those count as the ceiling. `below` is the cumulative belief.
    """

    paths: Ints
    values: Floats
    below: Floats
    medians: Floats
    parts: Floats
    errors: Floats

    @classmethod
    def of(cls, paths: Ints, beliefs: Floats, states: Floats, ceilings: Floats) -> "Doubt":
        values = np.minimum(states, ceilings[:, None])
        below = beliefs.cumsum(axis=1)
        medians = values[np.arange(len(values)), (below[:, :-1] < 0.5).sum(axis=1)]
        parts = beliefs * np.abs(values - medians[:, None]) + 1e-12
        return cls(paths, values, below, medians, parts, parts.sum(axis=1))

    def quantiles(self, row: int, *shares: float) -> Floats:
        return self.values[row, np.searchsorted(self.below[row, :-1], shares)]


class Reach:
    """How many paths would learn from a probe on one: those whose doubts lie on the same links.

    A path's share in each link is refreshed whenever it is a candidate, so the cost of a choice
    does not grow with the mesh.
    """

    def __init__(self, topology: Topology) -> None:
        real = topology.padded_links < len(topology.links)
        self._shares = real / real.sum(axis=1, keepdims=True)
        self._totals = np.bincount(topology.padded_links.ravel(), self._shares.ravel())

    def of(self, view: View, doubt: Doubt) -> Floats:
        shares = view.blame(doubt.parts)
        change = shares - self._shares[doubt.paths]
        self._totals += np.bincount(view.links.ravel(), change.ravel(), len(self._totals))
        self._shares[doubt.paths] = shares
        return 1 + (shares * (self._totals[view.links] - shares)).sum(axis=1)
