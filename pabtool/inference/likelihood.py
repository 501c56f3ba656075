"""The paper's likelihood of a window's outcome."""

import numpy as np
from numpy.typing import ArrayLike

from pabtool.arrays import Floats
from pabtool.records import Measurement
from pabtool.settings import Settings


def _logit(rate: ArrayLike, pab: ArrayLike, settings: Settings) -> Floats:
    return settings.alpha * (np.asarray(rate, float) - np.asarray(pab, float) - settings.offset)


def pass_probability(rate: ArrayLike, pab: ArrayLike, settings: Settings) -> Floats:
    """L(z = 1 | r, y) = logsig(α (r - y - offset)), broadcast over `rate` and `pab`."""
    return np.exp(-np.logaddexp(0.0, -_logit(rate, pab, settings)))


def log_likelihood(measurement: Measurement, rates: Floats, settings: Settings) -> Floats:
    """(grid,): log L(z | y) for each PAB y in `rates`, with the windows taken as independent."""
    sign = np.where(measurement.z, -1.0, 1.0)[:, None]
    logit = _logit(measurement.rate_in[:, None], rates, settings)
    return -np.logaddexp(0.0, sign * logit).sum(axis=0)


def gamma_offset(gamma: float, alpha: float) -> float:
    """The offset at which a window sent at the PAB passes with probability γ."""
    return float(np.log(gamma / (1 - gamma)) / abs(alpha))
