"""The likelihood of a chirp's yes/no outcomes."""

import numpy as np

from pab_plugins.estimators.bp_grid.learning import Ascent
from pab_plugins.estimators.bp_grid.dynamics import E
from pabtool.arrays import Floats
from pabtool.probing.records import Measurement
from pabtool.settings import Settings

_LAGS = 20
_OUTLIERS = E("OUT", 1e-3)


class OutcomeModel:
    def __init__(self, states: Floats, settings: Settings) -> None:
        self._states, self._offset = states, settings.offset
        self._scale = np.maximum(1, states / 100)
        slope, rare = np.log(-settings.alpha), (np.log(1e-3), np.log(0.3))
        self._fit = Ascent(
            start=[slope, np.log(0.02), np.log(0.02)],
            bounds=[(slope - 3, slope + 3), rare, rare],
            steps=[0.2, 0.7, 0.7],
        )
        self._expected = np.full(_LAGS, 3.0)
        self._observed = self._expected * np.minimum(1, np.arange(1, _LAGS + 1) / 4)

    @property
    def run_length(self) -> float:
        correlation = np.minimum.accumulate(1 - self._observed / self._expected)
        return float(1 + 2 * correlation[correlation > 0.15].sum())

    def _curve(self, rates: Floats, states=slice(None)) -> tuple[Floats, Floats, Floats]:
        slope, floor, miss = np.exp(self._fit.values)
        logit = slope / self._scale[states] * (self._states[states] + self._offset - rates[:, None])
        sigmoid = 1 / (1 + np.exp(-np.clip(logit, -30, 30)))
        return floor + (1 - floor - miss) * sigmoid, sigmoid, logit

    def pass_probability(self, rates: Floats) -> Floats:
        return self._curve(rates)[0]

    def likelihood(self, measurement: Measurement) -> Floats:
        passing = self.pass_probability(measurement.rate_in)
        log = np.log(np.where(measurement.z[:, None], passing, 1 - passing)).sum(axis=0)
        run = self.run_length
        count = len(measurement.z)
        log /= max(1, run * count / (count + run / 3))
        return np.exp(log - log.max()) + _OUTLIERS

    def learn(self, measurement: Measurement, posterior: Floats) -> None:
        likely = np.flatnonzero(posterior > 1e-3 * posterior.max())
        weights = posterior[likely]
        passing, sigmoid, logit = self._curve(measurement.rate_in, likely)
        _, floor, miss = np.exp(self._fit.values)
        z = measurement.z[:, None]
        pull = weights / np.where(z, passing, passing - 1)
        score = [
            (1 - floor - miss) * (pull * sigmoid * (1 - sigmoid) * logit).sum(),
            floor * (pull * (1 - sigmoid)).sum(),
            -miss * (pull * sigmoid).sum(),
        ]
        self._fit.climb(np.array(score) / self.run_length)
        residual = z - passing
        products = (residual * weights) @ residual.T
        own = products.diagonal()
        variance = (passing * (1 - passing)) @ weights
        lags = np.clip(measurement.position[:, None] - measurement.position, 0, _LAGS + 1).ravel()
        observed = np.bincount(lags, (own[:, None] + own - 2 * products).ravel(), _LAGS + 2)
        expected = np.bincount(lags, (variance[:, None] + variance).ravel(), _LAGS + 2)
        keep = np.where(expected[1:-1] > 0, 0.997, 1)
        self._observed = keep * self._observed + observed[1:-1]
        self._expected = keep * self._expected + expected[1:-1]
