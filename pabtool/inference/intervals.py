"""From beliefs, arrays (paths, grid) whose rows sum to 1, to intervals and point estimates."""

from dataclasses import dataclass

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.settings import Settings

SELECTORS = ("lower", "p25", "median", "safe_rate")

_ONE = 2**40
# An interval that starts this close to the top of the range, and ends there, is only a bound.
_NEAR_TOP = 0.75


@dataclass(frozen=True)
class Estimates:
    """Arrays (paths,). Where `at_least` is set, only `lower` and `safe_rate` mean anything."""

    lower: Floats
    p25: Floats
    median: Floats
    upper: Floats
    safe_rate: Floats
    at_least: Bools


def _cumulative(beliefs: Floats) -> Floats:
    """(paths, grid + 1): the mass below each rate, and then all of it."""
    below = np.zeros((len(beliefs), beliefs.shape[1] + 1))
    np.cumsum(beliefs, axis=1, out=below[:, 1:])
    return below / below[:, -1:]


def shortest_interval(beliefs: Floats, rates: Floats, eta: float) -> tuple[Ints, Ints]:
    """Grid positions of the ends of the shortest interval that holds η; of equals, the heaviest."""
    count, size = beliefs.shape
    rows = np.arange(count)[:, None]
    # Rows are stacked into one rising sequence for a single search. As integers, a row's result
    # cannot depend on its place in the stack.
    below = np.rint(_cumulative(beliefs) * _ONE).astype(np.int64) + rows * (2 * _ONE)
    wanted = below[:, :-1] + int((eta - 1e-9) * _ONE)
    stop = np.searchsorted(below.ravel(), wanted) - rows * (size + 1)
    last = np.minimum(stop, size) - 1
    mass = (below[rows, last + 1] - below[:, :-1]) / _ONE
    cost = np.where(stop <= size, rates[last] - rates - 1e-6 * mass, np.inf)
    first = cost.argmin(axis=1)
    return first, last[rows[:, 0], first]


def heaviest_interval(beliefs: Floats, rates: Floats, beta: float) -> tuple[Ints, Ints]:
    """Grid positions of the ends of the interval of width β that holds the most mass."""
    below = _cumulative(beliefs)
    last = np.searchsorted(rates, rates + beta + 1e-9, side="right") - 1
    first = (below[:, last + 1] - below[:, :-1]).argmax(axis=1)
    return first, last[first]


def interval(beliefs: Floats, rates: Floats, settings: Settings) -> tuple[Ints, Ints]:
    """The interval that the settings ask for."""
    if settings.beta is not None:
        return heaviest_interval(beliefs, rates, settings.beta)
    return shortest_interval(beliefs, rates, settings.eta)


def highest_rate(success: Floats, rates: Floats, gamma: float) -> Floats:
    """The highest rate up to which `success` (paths, grid) stays at γ or more; 0 if none does."""
    good = np.logical_and.accumulate(success >= gamma - 1e-9, axis=1).sum(axis=1)
    return np.concatenate(([0.0], rates))[good]


def summarise(beliefs: Floats, success: Floats, rates: Floats, settings: Settings) -> Estimates:
    """The interval, its percentiles (of the mass inside it, as in the paper) and the safe rate."""
    first, last = interval(beliefs, rates, settings)
    below = _cumulative(beliefs)
    rows = np.arange(len(beliefs))
    start, end = below[rows, first], below[rows, last + 1]

    def percentile(share: float) -> Floats:
        level = start + share * (end - start) - 1e-12
        return rates[np.clip((below[:, 1:] < level[:, None]).sum(axis=1), first, last)]

    return Estimates(
        lower=rates[first],
        p25=percentile(0.25),
        median=percentile(0.5),
        upper=rates[last],
        safe_rate=highest_rate(success, rates, settings.gamma),
        at_least=(last == len(rates) - 1) & (rates[first] >= _NEAR_TOP * rates[-1]),
    )
