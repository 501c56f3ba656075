"""The discrete rates that a PAB can take."""

import numpy as np

from pabtool.arrays import Floats
from pabtool.settings import Settings


def rate_grid(settings: Settings) -> Floats:
    """`grid_size` rising rates from `min_rate` to `max_rate`.

    Steps are equal while they can be 1 Mbit/s or less. Over a wider range the first step is
    1 Mbit/s and each next one is larger by a fixed ratio, so slow paths keep their resolution.
    For the spare rate, all neighbours have the same ratio.
    """
    low, high, steps = settings.min_rate, settings.top_rate, settings.grid_size - 1
    if settings.question == "spare":
        return np.geomspace(low, high, steps + 1)
    if high - low <= steps:
        return np.linspace(low, high, steps + 1)
    # The ratio q solves 1 + q + ... + q^(steps-1) = high - low.
    powers = np.arange(steps)
    below, above = 1.0, (high - low) ** (1 / (steps - 1))
    for _ in range(60):
        ratio = (below + above) / 2
        below, above = (ratio, above) if (ratio**powers).sum() < high - low else (below, ratio)
    rates = low + np.concatenate(([0.0], np.cumsum(ratio**powers)))
    rates[-1] = high
    return rates
