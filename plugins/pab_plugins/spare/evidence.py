"""The likelihood of a reading, for each spare rate on the grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pab_plugins.spare.character import CROSS_PACKET, Character, Sample
from pab_plugins.spare.learning import TICK
from pabtool import Floats, Reading

CLEARLY_FASTER = 1.4
"""A path must read this many times a limiter's rate for a flow to tell the two apart."""

# No reading is sharper than half a step of the grid, nor its two ends than this many seconds.
_RESOLUTION, _STAMP_ERROR = 0.01, 30e-6
# Where arrivals bunch or swap, the ends are also off by this share of that time, as in `wan`.
_BLUR_SHARE = 0.2
# The share of readings whose error is three times the usual, and the weight of a plain freak.
# With that weight it takes two readings to overturn a belief that has long stood.
_WIDE, _FREAK = 0.02, 1e-4
# How well a burst gives the capacity.
_BURST_ERROR = 0.04
# Nothing else passes most limiters while a probe drains them.
_IDLE_LIMITER = 0.9
# A path that has no rate yet has nothing better to believe than its first reading.
_FIRST_FREAK = 1e-8
# Moves that are allowed for when a limiter or a new capacity shows that earlier probes misled.
_MISLED = 3.0
# Capacities differ by the first factor by chance. From the second on, they are of another link.
_SAME_CAPACITY, _OTHER_CAPACITY = 1.25, 2.0
# How likely a low reading is to come from another probe on a link that no trace shows.
_COLLISION = 0.1
# How often less is spare than a brief burst has carried.
_PUSHED = 0.5
# Many links are idle: that is as likely as the lightest quarter of all loads.
_IDLE = 12.0


@dataclass(frozen=True)
class Evidence:
    """A `likelihood` (grid,), and the moves of the path that are to be allowed for before it.

    In short it says `rate` with a log `spread`; with no spread, at least `rate`.
    """

    likelihood: Floats
    rate: float = 0.0
    spread: float = 0.0
    doubt: float = 0.0


def weigh(
    rates: Floats, old: Character, new: Character, sample: Sample | None, reading: Reading
) -> Evidence:
    """What a probe showed."""
    freak = _FREAK if len(old.history) else _FIRST_FREAK
    if not (new.full and (sample or reading.burst_out or reading.policed_seconds)):
        if not new.carried:
            return Evidence(np.ones(len(rates)))
        # A burst that is over within a tick may have pushed cross traffic aside unseen.
        brief = _PUSHED * (TICK / (TICK + reading.seconds)) ** 2
        less = brief * np.minimum(rates / new.carried, 1) ** 2
        return Evidence(np.maximum(of_bound(rates, new.carried, new), less), new.carried)
    misled = new.sightings == 1 or bool(new.bucket and new.capacity < old.capacity / _SAME_CAPACITY)
    # A path that falls silent may have been cut, and not policed.
    misled &= bool(reading.policed_bits or not reading.policed_seconds)
    # A limiter's rate stood for the spare rate only until other traffic showed.
    misled |= bool(new.bucket and new.shared and not old.shared)
    if sample is not None and (new.shared or not new.policed):
        rate = max(sample.spare, 0.05 * sample.capacity)
        likelihood = of_sample(rates, sample, new)
        spread = _spread(rates, likelihood, rate)
        likelihood += _FIRST_FREAK if misled else freak
        return Evidence(likelihood, rate, spread, _MISLED if misled else _outdated(old, sample))
    if new.bucket and not new.shared:
        rate = float(new.capacities[-1])
        # A policer lets one send more or less through.
        sends = reading.policed_seconds and reading.send_bits / reading.policed_seconds
        spread = float(np.hypot(sends / rate, 2 * _RESOLUTION))
        likelihood = of_limiter(rates, rate, spread) + (_FIRST_FREAK if misled else freak)
        return Evidence(likelihood, rate, min(spread, 1.0), _MISLED * misled)
    return Evidence(of_capacity(rates, new, first=not len(old.capacities)) + freak)


def _spread(rates: Floats, likelihood: Floats, rate: float) -> float:
    """Half the log distance to where the likelihood has fallen by two standard errors.

    That is on its wider side. A sample that met no cross traffic is sharp only from above.
    """
    likely = rates[likelihood >= np.exp(-2) * likelihood.max()]
    return float(np.clip(np.abs(np.log(likely[[0, -1]] / rate)).max() / 2, _RESOLUTION, 1.0))


def _outdated(old: Character, sample: Sample) -> float:
    """The doubt in earlier samples, which hold only at the capacity that they were read with."""
    before = float(old.history[-1, 1]) if len(old.history) else old.capacity
    change = abs(np.log(sample.capacity / before)) if before else 0.0
    if change < np.log(_SAME_CAPACITY):
        return 0.0
    return _MISLED * min(float(change / np.log(_OTHER_CAPACITY)), 1.0) ** 4


def maybe_limited(found: Evidence, rates: Floats, limit: float) -> Evidence:
    """The probe may have fitted into the bucket of a limiter that another path has found."""
    if found.spread and found.rate < CLEARLY_FASTER * limit:
        return found
    at_limit = np.exp(-np.minimum((np.log(rates / limit) / _BURST_ERROR) ** 2, 200) / 2)
    return Evidence(np.maximum(found.likelihood, at_limit), min(found.rate, limit))


def collided(found: Evidence, rates: Floats) -> Evidence:
    """Another probe may have been in the way, so any higher rate stays possible."""
    higher = rates > rates[found.likelihood.argmax()]
    return replace(found, likelihood=found.likelihood + _COLLISION * higher)


def maybe_idle(likelihood: Floats, belief: Floats, rates: Floats, sample: Sample) -> Floats:
    """With a path's first sample, add the prior that A = C, unless its links have it already."""
    if belief.max() > 0.1:
        return likelihood
    distance = np.log(rates / max(sample.capacity, sample.spare)) / _RESOLUTION
    return likelihood * (1 + _IDLE * np.exp(-np.minimum(distance**2, 200) / 2))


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
        + (capacity * (_STAMP_ERROR + _BLUR_SHARE * character.blur) / sample.seconds) ** 2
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
    log = np.maximum(log - log.max(), -400)
    return np.exp(log) + _WIDE / 3 * np.exp(log / 9)


def of_capacity(rates: Floats, character: Character, first: bool) -> Floats:
    """A ≤ C. If nothing else is known, every share of C is as likely to be spare."""
    capacity = character.capacities[-1]
    below = ndtr(np.log(capacity / rates) / _burst_error(character) + 1)
    return below * (np.minimum(rates / capacity, 1) if first else 1)


def of_limiter(rates: Floats, rate: float, spread: float) -> Floats:
    """A limiter let `rate` out. Others may share it, and then less is spare."""
    at_rate = np.exp(-(((rates / rate - 1) / spread) ** 2).clip(0, 200) / 2)
    return at_rate + (1 - _IDLE_LIMITER) * 2.5 * _RESOLUTION * np.where(
        rates < rate, rates / rate, 0
    )


def of_bound(rates: Floats, carried: float, character: Character) -> Floats:
    """`carried` passed without filling a link."""
    carried = min(carried, rates[-1])
    return ndtr(np.log(rates / carried) / _burst_error(character) + 1) + _FREAK


def _burst_error(character: Character) -> float:
    return float(np.hypot(_BURST_ERROR, 1.5 * character.scatter))
