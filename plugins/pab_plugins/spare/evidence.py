"""The likelihood of a reading, for each spare rate on the grid."""

import numpy as np
from scipy.special import ndtr

from pab_plugins.spare.character import CROSS_PACKET, Character, Sample
from pabtool import Floats, Measurement

# No reading is sharper than half a step of the grid, nor its two ends than this many seconds.
_RESOLUTION, _STAMP_ERROR = 0.01, 30e-6
# The share of readings whose error is three times the usual, and the weight of a plain freak.
# With that weight it takes two readings to overturn a belief that has long stood.
_WIDE, _FREAK = 0.02, 1e-4
# How well a burst gives the capacity.
_BURST_ERROR = 0.04
# Nothing else passes most limiters while a probe drains them.
_IDLE_LIMITER = 0.9


def variance(spare: Floats, sample: Sample, character: Character) -> Floats:
    """V(A): of a sample over T seconds, if the spare rate is A.

    Counting the cross traffic C - A in packets of b bits gives b·(C - A)/T. Bursts, timestamps and
    the link's own scatter add to that.
    """
    capacity = max(sample.capacity, sample.spare)
    counting = CROSS_PACKET * np.maximum(capacity - spare, 0) + character.excess_noise
    return (
        counting / sample.seconds
        + (character.scatter * spare) ** 2
        + (capacity * _STAMP_ERROR / sample.seconds) ** 2
        + (_RESOLUTION * max(sample.spare, 0.1 * capacity)) ** 2
    )


def of_sample(rates: Floats, sample: Sample, character: Character) -> Floats:
    """The quasi-likelihood  log L(A) = ∫ (Â - A) / V(A) dA.

    It is Poisson's where counting makes the noise, and the gamma's where scatter does. Either way
    the samples average to the spare rate, whatever their distribution.
    """
    middles = (rates[1:] + rates[:-1]) / 2
    seen = max(sample.spare, character.scatter * 0.2 * sample.capacity or -np.inf)
    slopes = (seen - middles) / variance(middles, sample, character)
    log = np.append(0, np.cumsum(slopes * np.diff(rates)))
    return _with_tails(log - log.max())


def of_capacity(rates: Floats, character: Character, first: bool) -> Floats:
    """A ≤ C. If nothing else is known, every share of C is as likely to be spare."""
    capacity = character.capacities[-1]
    below = ndtr(np.log(capacity / rates) / _burst_error(character) + 1)
    return below * (np.minimum(rates / capacity, 1) if first else 1) + _FREAK


def of_limiter(rates: Floats, measurement: Measurement, character: Character) -> Floats:
    """A limiter was seen to let out its capacity: one policed send more or less, or a burst."""
    assert measurement.reading
    reading, rate = measurement.reading, float(character.capacities[-1])
    sends = reading.policed_seconds and reading.send_bits / reading.policed_seconds
    spread = np.hypot(sends, 2 * _RESOLUTION * rate)
    at_rate = np.exp(-(((rates - rate) / spread) ** 2).clip(0, 200) / 2)
    shared = (1 - _IDLE_LIMITER) * 0.05 * np.where(rates < rate, rates / rate, 0)
    return at_rate + shared + _FREAK * 1e-2


def of_bound(rates: Floats, carried: float, character: Character) -> Floats:
    """`carried` passed without filling a link."""
    return ndtr(np.log(rates / carried) / _burst_error(character) + 1) + _FREAK


def _burst_error(character: Character) -> float:
    return float(np.hypot(_BURST_ERROR, 1.5 * character.scatter))


def _with_tails(log: Floats) -> Floats:
    log = np.maximum(log, -200)
    return np.exp(log) + _WIDE / 3 * np.exp(log / 9) + _FREAK
