"""The likelihood of yes/no outcomes: the paper's curve with a learned slope, floor and ceiling."""

import numpy as np

from pab_plugins.checkpoints import Learner
from pab_plugins.estimators.bp_grid.learning import Ascent
from pabtool import Floats, Ints, Measurement, Settings
from pabtool.inference import USUAL_RUN_LENGTH, correlation_factor, outcome_variance

# However many windows agree, one probe is at most this unlikely at any PAB. Tuned.
_OUTLIERS = 1e-3
# The share of windows that pass far above the PAB, or fail far below it: where it starts, and its
# bounds. The paper's model has none, and real packets have up to a tenth.
_FIRST_FREAKS, _FREAKS = 0.02, (1e-3, 0.3)
# The slope and the gain stay within these factors of where they start.
_SLOPE_RANGE, _GAIN_RANGE = 20, 2
# The largest steps of the slope, floor, ceiling and gain, in logarithms. Tuned.
_STEPS = (0.3, 0.7, 0.7, 0.03)
# Noise grows with the rate, so the curve is at least this wide, as a share of the PAB. That is the
# width of the paper's, 1 / 0.27, at the top of its range.
_LEAST_WIDTH = 1 / 27
# Windows further apart than the paper's 15 share no gap. About 300 chirps are remembered, and the
# starting guess weighs as much as one.
_LAGS, _LAG_MEMORY, _LAG_PRIOR = 20, 0.997, 3.0
# A correlation below this cannot be told from a slope that is slightly off. Tuned.
_LEAST_CORRELATION = 0.15
# States less likely than this share of the likeliest are not worth the time to learn from.
_NEGLIGIBLE = 1e-3


class OutcomeModel(Learner):
    """Pr(z = 1 | r, y) = floor + (ceiling - floor)·logsig(slope·(gain·y + offset - r)).

    Neighbouring windows share packets and cross traffic, so they are counted in runs: the
    log-likelihood is divided by `run_length`, which comes from the residuals' variogram.
    """

    learned = ("fit", "_expected", "_observed")

    def __init__(self, states: Floats, settings: Settings) -> None:
        slope = -settings.alpha
        self._states, self._offset = states, settings.offset
        self._widths = np.maximum(1, slope * _LEAST_WIDTH * states)
        slopes = slope / _SLOPE_RANGE, slope * _SLOPE_RANGE
        self.fit = Ascent(
            start=[slope, _FIRST_FREAKS, _FIRST_FREAKS, 1.0],
            bounds=[slopes, _FREAKS, _FREAKS, (1 / _GAIN_RANGE, _GAIN_RANGE)],
            steps=_STEPS,
        )
        self._expected = np.full(_LAGS, _LAG_PRIOR)
        self._observed = self._expected * np.minimum(1, np.arange(1, _LAGS + 1) / USUAL_RUN_LENGTH)

    @property
    def run_length(self) -> float:
        """How many windows tell as much as one independent window: 1 + 2·Σ correlation(lag)."""
        correlation = np.minimum.accumulate(1 - self._observed / self._expected)
        return float(1 + 2 * correlation[correlation > _LEAST_CORRELATION].sum())

    def pass_probability(self, rates: Floats) -> Floats:
        """(rates, states)."""
        return self._curve(rates, slice(None))[0]

    def likelihood(self, measurement: Measurement, offset: float | None = None) -> Floats:
        """(states,). `offset` replaces that of the settings."""
        shift = 0.0 if offset is None else self._offset - offset
        passing = self.pass_probability(measurement.rate_in + shift)
        log = np.log(np.where(measurement.z[:, None], passing, 1 - passing)).sum(axis=0)
        log /= correlation_factor(len(measurement.z), self.run_length)
        return np.exp(log - log.max()) + _OUTLIERS

    def variance(self, pabs: Floats, windows: Ints) -> Floats:
        """(pabs, windows): how precisely chirps of so many windows would measure each PAB."""
        slopes = self.fit.values[0] / np.interp(pabs, self._states, self._widths)
        return outcome_variance(slopes, windows, self.run_length)

    def learn(self, measurement: Measurement, posterior: Floats, anchored: bool) -> None:
        """One step of online EM, given the belief about the path after the measurement.

        The gain is learned only if that belief is `anchored` in something other than outcomes.
        """
        likely = np.flatnonzero(posterior > _NEGLIGIBLE * posterior.max())
        weights, z = posterior[likely], measurement.z[:, None]
        passing, sigmoid, logit = self._curve(measurement.rate_in, likely)
        slope, floor, misses, gain = self.fit.values
        pull = weights / np.where(z, passing, passing - 1)
        by_logit = (1 - floor - misses) * pull * sigmoid * (1 - sigmoid)
        score = [
            (by_logit * logit).sum(),
            floor * (pull * (1 - sigmoid)).sum(),
            -misses * (pull * sigmoid).sum(),
            anchored * slope * gain * (by_logit @ (self._states / self._widths)[likely]).sum(),
        ]
        self.fit.climb(np.array(score) / correlation_factor(len(z), self.run_length))
        residuals = z - passing
        variances = (passing * (1 - passing)) @ weights
        self._count_lags(measurement.position, (residuals * weights) @ residuals.T, variances)

    def _count_lags(self, position: Ints, products: Floats, variances: Floats) -> None:
        """Add up the squared differences of residuals, and what independence would make them."""
        lags = np.clip(position[:, None] - position, 0, _LAGS + 1).ravel()

        def by_lag(pairs: Floats) -> Floats:
            return np.bincount(lags, pairs.ravel(), _LAGS + 2)[1:-1].astype(float)

        squares = products.diagonal()
        expected = by_lag(variances[:, None] + variances)
        keep = np.where(expected > 0, _LAG_MEMORY, 1)
        self._observed = keep * self._observed + by_lag(squares[:, None] + squares - 2 * products)
        self._expected = keep * self._expected + expected

    def _curve(self, rates: Floats, states: Ints | slice) -> tuple[Floats, Floats, Floats]:
        slope, floor, misses, gain = self.fit.values
        margin = gain * self._states[states] + self._offset - rates[:, None]
        logit = np.clip(slope / self._widths[states] * margin, -30, 30)
        sigmoid = 1 / (1 + np.exp(-logit))
        return floor + (1 - floor - misses) * sigmoid, sigmoid, logit
