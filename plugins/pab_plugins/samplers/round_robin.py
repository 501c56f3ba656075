"""Passive sampling, as a baseline."""

import numpy as np

from pabtool import Bools, Context, Estimator, Probe, Sampler, hookimpl
from pabtool.inference import interval_probe


class RoundRobin(Sampler):
    """Every path in turn, across its interval."""

    name = "round-robin"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # A path that is not allowed when its turn comes keeps its place at the head of the queue.
        self._turns = np.arange(len(self.topology.paths))

    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe:
        paths = np.flatnonzero(allowed)
        path = paths[self._turns[paths].argmin()]
        self._turns[path] = self._turns.max() + 1
        return interval_probe(path, estimator.estimate(np.array([path]), time), 0, self.settings)


@hookimpl
def pabtool_samplers() -> list[type[Sampler]]:
    return [RoundRobin]
