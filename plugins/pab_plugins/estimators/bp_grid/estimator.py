"""The estimator plugin, which puts the filter and the likelihoods together."""

import numpy as np

from pab_plugins.estimators.bp_grid.dynamics import Dynamics
from pab_plugins.estimators.bp_grid.links import LinkFilter
from pab_plugins.estimators.bp_grid.outcomes import OutcomeModel
from pabtool.arrays import Floats, Ints
from pabtool.plugin.base import Context, Estimator
from pabtool.probing.records import Measurement


class BpGrid(Estimator):
    """A grid filter for each link, with drift, jumps and likelihood learned online."""

    name = "bp-grid"
    default_sampler = "information"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.states = np.append(self.rates, 1.5 * self.rates[-1])
        self.dynamics = Dynamics(len(self.rates), len(self.topology.links))
        self.filter = LinkFilter(self.topology, self.dynamics)
        self.outcomes = OutcomeModel(self.states, self.settings)

    def update(self, measurement: Measurement) -> None:
        self.dynamics.tick(measurement.time)
        if not len(measurement.z):
            return
        likelihood = self.outcomes.likelihood(measurement)
        posterior = self.filter.condition(measurement.path, measurement.time, likelihood)
        self.outcomes.learn(measurement, posterior)

    def _midslice(self, time: float) -> float:
        return time + self.dynamics.pace * (self.settings.slice_length + 1) / 2

    def beliefs(self, paths: Ints, time: float) -> Floats:
        return _on_grid(self.filter.paths(paths, self._midslice(time)))

    def link_beliefs(self, time: float) -> Floats:
        links = np.arange(len(self.topology.links))
        return _on_grid(self.filter.links(links, self._midslice(time)))

    def predict(self, path: int, rates: Floats, time: float) -> Floats:
        return self.outcomes.pass_probability(rates) @ self.filter.paths(np.array([path]), time)[0]


def _on_grid(beliefs: Floats) -> Floats:
    """Count the open state as the top rate."""
    folded = beliefs[:, :-1].copy()
    folded[:, -1] += beliefs[:, -1]
    return folded / folded.sum(axis=1, keepdims=True)
