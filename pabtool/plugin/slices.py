"""What the paper's three estimators have in common."""

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.inference.likelihood import log_likelihood
from pabtool.inference.propagation import FactorGraph, uniform_priors
from pabtool.plugin.base import Context, Estimator
from pabtool.records import Measurement
from pabtool.topology.model import Topology


class SliceEstimator(Estimator):
    """Runs belief propagation after each measurement, and `next_slice` between slices of λ."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.graph = FactorGraph(self.topology, uniform_priors(self.topology, self.rates))
        self._seen = 0

    def next_slice(self) -> None:
        """Carry what is to be remembered over to the next slice. By default, everything stays."""

    def update(self, measurement: Measurement) -> None:
        # A slice ends only when the next one begins, so that the estimates published at its end
        # are the posterior of its λ measurements.
        if self._seen and self._seen % self.settings.slice_length == 0:
            self.next_slice()
        self._seen += 1
        self.graph.add(measurement.path, log_likelihood(measurement, self.rates, self.settings))
        self.graph.propagate(np.array([measurement.path]))

    def beliefs(self, paths: Ints, time: float) -> Floats:
        return self.graph.beliefs(paths)

    def link_beliefs(self, time: float) -> Floats:
        return self.graph.link_beliefs.copy()

    def reroute(self, topology: Topology) -> bool:
        self.graph = self.graph.rerouted(topology, uniform_priors(topology, self.rates))
        self.topology = topology
        return True
