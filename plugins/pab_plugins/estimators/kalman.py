"""A Kalman filter for each path alone, to show what sharing links buys.

The state is a position on the rate grid that takes a random walk. Outcomes are yes or no, not a
Gaussian reading, so the update multiplies by their likelihood and keeps the mean and variance of
the result (assumed-density filtering). That is the Kalman update wherever the likelihood is
Gaussian, and it also learns from a chirp whose windows all pass or all fail.
"""

import numpy as np
from pydantic import Field

from pab_plugins.limits import refuse_large_mesh
from pabtool import Context, Estimator, Floats, Ints, Measurement, Topology, hookimpl, settings
from pabtool.inference import from_log, has_moved, log_likelihood

# The variance of rounding to the grid.
_LEAST_VARIANCE = 1 / 12


class Kalman(Estimator):
    """A Kalman filter for each path alone, as earlier tools have: links are not shared."""

    name = "kalman"

    class Options(settings.Options):
        drift: float = Field(0.5, ge=0, description="Variance added each second, in grid steps")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        refuse_large_mesh(self.topology)
        count = len(self.topology.paths)
        self._steps = np.arange(len(self.rates), dtype=float)
        self._mean = np.zeros(count)
        # An infinite variance is the uniform belief of a path that was never measured.
        self._variance = np.full(count, np.inf)
        self._time = np.zeros(count)

    def update(self, measurement: Measurement) -> None:
        path = measurement.path
        prior = self._log_beliefs(np.array([path]), measurement.time)[0]
        posterior = from_log(prior + log_likelihood(measurement, self.rates, self.settings))
        self._mean[path] = posterior @ self._steps
        variance = posterior @ (self._steps - self._mean[path]) ** 2
        self._variance[path] = max(variance, _LEAST_VARIANCE)
        self._time[path] = measurement.time

    def beliefs(self, paths: Ints, time: float) -> Floats:
        return from_log(self._log_beliefs(paths, time))

    def reroute(self, topology: Topology) -> bool:
        for path in range(len(topology.paths)):
            if has_moved(path, self.topology, topology):
                self._variance[path] = np.inf
        self.topology = topology
        return True

    def _log_beliefs(self, paths: Ints, time: float) -> Floats:
        elapsed = np.maximum(time - self._time[paths], 0)
        variance = self._variance[paths] + self.options.drift * elapsed
        return -0.5 * (self._steps - self._mean[paths, None]) ** 2 / variance[:, None]


@hookimpl
def pabtool_estimators() -> list[type[Estimator]]:
    return [Kalman]
