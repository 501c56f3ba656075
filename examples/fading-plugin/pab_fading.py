"""An estimator for pabtool, as an example of a plugin."""

import numpy as np
from pydantic import Field

from pabtool import Context, Estimator, Floats, Ints, Measurement, Options, hookimpl
from pabtool.inference import log_likelihood


class FadingOptions(Options):
    half_life: float = Field(30.0, gt=0, description="Seconds in which evidence halves")


class Fading(Estimator):
    """Bayes' rule for each path alone, on evidence that fades with time."""

    name = "fading"
    Options = FadingOptions

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        paths = len(self.topology.paths)
        self.evidence = np.zeros((paths, len(self.rates)))  # log-likelihood of each rate
        self.updated = np.full(paths, -np.inf)

    def faded(self, paths: Ints, time: float) -> Floats:
        age = time - self.updated[paths]
        return self.evidence[paths] * 0.5 ** (age[:, None] / self.options.half_life)

    def update(self, measurement: Measurement) -> None:
        path = np.array([measurement.path])
        new = log_likelihood(measurement, self.rates, self.settings)
        self.evidence[path] = self.faded(path, measurement.time) + new
        self.updated[path] = measurement.time

    def beliefs(self, paths: Ints, time: float) -> Floats:
        evidence = self.faded(paths, time)
        weights = np.exp(evidence - evidence.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)


@hookimpl
def pabtool_estimators() -> list[type[Estimator]]:
    return [Fading]
