"""Probe where a byte buys the most information."""

import numpy as np

from pab_plugins.estimators.bp_grid import BpGrid
from pab_plugins.estimators.bp_grid.dynamics import E
from pab_plugins.estimators.bp_grid.links import mass
from pabtool.arrays import Bools
from pabtool.plugin.base import Context, Estimator, Sampler
from pabtool.plugin.spec import hookimpl
from pabtool.probing.records import Probe

A, B, K, Q = E("A", 2), E("B", 1), int(E("K", 37)), E("Q", 0.1)


class Information(Sampler):
    """Picks path, range and chirp length for the most information per byte."""

    name = "information"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._blame = np.zeros(self.topology.padded_links.shape)

    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe:
        paths = np.flatnonzero(allowed)
        if len(paths) > 96:
            paths = self.rng.choice(paths, 96, replace=False)
        share = 1.0
        if isinstance(estimator, BpGrid):
            table, places = parts = estimator.filter.survivals(paths, time)
            beliefs = estimator.filter.paths(paths, time, parts)
            beliefs[:, -2] += beliefs[:, -1]
            beliefs = beliefs[:, :-1]
        else:
            beliefs = estimator.beliefs(paths, time)
        below = beliefs.cumsum(axis=1)
        median = self.rates[(below < 0.5).sum(axis=1)]
        error = np.abs(self.rates - median[:, None])
        spread = (beliefs * error).sum(axis=1)
        if isinstance(estimator, BpGrid):
            hazard = (mass(table) / table)[:, :-1]
            blame = hazard[places]
            blame /= blame.sum(axis=1, keepdims=True) + 1e-300
            blame = np.einsum("pkb,pb->pk", blame, beliefs * error) / spread[:, None]
            self._blame[paths] = blame
            padded = self.topology.padded_links
            load = np.bincount(padded.ravel(), self._blame.ravel())
            share = 1 + (blame * (load[padded[paths]] - blame)).sum(axis=1)
        best = (spread**A * share**B).argmax()
        low, high = self.rates[np.searchsorted(below[best], [Q, 1 - Q])] + self.settings.offset
        low, high = np.clip([low, high], self.rates[0], self.rates[-1])
        packets = max(K, self.settings.window + 1)
        return Probe(int(paths[best]), float(low), float(high), packets, self.settings.packet_size)


@hookimpl
def pabtool_samplers() -> list[type[Sampler]]:
    return [Information]
