"""From the PAB that chirps see to what a long flow meets."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from pabtool import Floats

# Tuned in the lab: the share of flows' failures at the PAB that no lower rate avoids, and the
# relative distances below and above the PAB over which the rest go and success ends.
_STUBBORN_FAILURES = 0.2
_BELOW, _ABOVE = 0.06, 0.02


def edges(rates: Floats) -> Floats:
    """(grid + 1,): a rate on the grid stands for all that are nearer to it than to the next."""
    return np.concatenate((rates[:1], (rates[1:] + rates[:-1]) / 2, rates[-1:]))


def success_curve(rates: Floats, gamma: float) -> Floats:
    """(PABs, rates): the chance of a real flow, which ends in a cliff as on an idle link.

    With x the rate's relative excess over the lowest PAB that a state stands for, it is
    1 - (1 - γ)·(stubborn + (1 - stubborn)·e^(x / below)) up to x = 0, then γ·e^(-(x / above)²).
    """
    excess = rates / edges(rates)[:-1, None] - 1
    avoidable = (1 - _STUBBORN_FAILURES) * np.exp(excess.clip(max=0) / _BELOW)
    cliff = np.exp(-((excess / _ABOVE).clip(0, 8) ** 2))
    return (1 - (1 - gamma) * (_STUBBORN_FAILURES + avoidable)) * cliff


def warped(beliefs: Floats, rates: Floats, bias: Floats | float, spread: Floats | float) -> Floats:
    """`beliefs` (rows, states) about y, as beliefs about y·e^N(bias, spread²). Open stays open.

    Both are rounded to hundredths, so that rows can share a matrix.
    """
    keys = np.broadcast_to(np.rint(100 * bias) + 1j * np.rint(100 * spread), len(beliefs))
    grid, result = rates.tobytes(), np.empty_like(beliefs)
    for key in np.unique(keys):
        rows = keys == key
        result[rows] = beliefs[rows] @ _warp(grid, key.real / 100, key.imag / 100)
    return result


# A run uses a few dozen at a time. Each takes 80 kB on the default grid, and 8 MB on the largest.
@lru_cache(maxsize=48)
def _warp(grid: bytes, bias: float, spread: float) -> Floats:
    logs = np.log(np.frombuffer(grid))
    bounds = np.append((logs[1:] + logs[:-1]) / 2, 1.5 * logs[-1] - 0.5 * logs[-2])
    warp = np.eye(len(logs) + 1)
    warp[:-1] = np.diff(ndtr((bounds - logs[:, None] - bias) / spread), prepend=0, append=1)
    return warp
