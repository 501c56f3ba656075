"""The paper's active sampling."""

import numpy as np

from pabtool import Bools, Estimator, Floats, Probe, Sampler, hookimpl
from pabtool.inference import Estimates, interval_probe

# Rejection sampling draws in the same proportions as a look at every path would, at a cost that
# does not grow with the mesh. These are the numbers of candidates in its rounds.
_ROUNDS = (12, 100, 500)


class Width(Sampler):
    """The paper's choice: a random path, in proportion to the width of its interval."""

    name = "width"

    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe:
        paths = np.flatnonzero(allowed)
        widest = self.rates[-1] - self.rates[0] + self._step
        for count in (n for n in _ROUNDS if n < len(paths)):
            candidates = paths[self.rng.integers(len(paths), size=count)]
            estimates = estimator.estimate(candidates, time)
            accepted = self.rng.random(count) * widest < self._widths(estimates)
            if accepted.any():
                row = int(accepted.argmax())
                return interval_probe(candidates[row], estimates, row, self.settings)
        estimates = estimator.estimate(paths, time)
        widths = self._widths(estimates)
        row = self.rng.choice(len(paths), p=widths / widths.sum())
        return interval_probe(paths[row], estimates, row, self.settings)

    @property
    def _step(self) -> float:
        return self.rates[1] - self.rates[0]

    def _widths(self, estimates: Estimates) -> Floats:
        # An interval of one rate is one step wide, or its path would never be probed again.
        return estimates.upper - estimates.lower + self._step


@hookimpl
def pabtool_samplers() -> list[type[Sampler]]:
    return [Width]
