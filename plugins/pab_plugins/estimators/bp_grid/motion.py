"""How a belief about a link moves in elapsed time.

Drift is a random walk over the grid, reflected at its ends; an open link does not drift. A jump
redraws the link from the prior. Each only scales a belief's cosine coefficients, its *spectrum*.
So beliefs are stored as spectra, and ageing one costs the same however old it is.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from pabtool import Floats

# The least probability of a state. It is far above the transforms' rounding errors, near 1e-16.
_FLOOR = 1e-12
# e^-60 is as good as zero beside that, and subnormal numbers are slow.
_LEAST_EXPONENT = -60
STEP_VARIANCE = 9.0
"""Drift comes in Laplace steps of this variance, in hundredths of the grid. Over a short time they
have the heavy tails of real loads. Tuned on the `trace` scenario."""


def to_spectrum(values: Floats) -> Floats:
    spectrum = values.copy()
    spectrum[..., :-1] = dct(values[..., :-1], norm="ortho")
    return spectrum


def from_spectrum(spectrum: Floats) -> Floats:
    values = spectrum.copy()
    values[..., :-1] = idct(spectrum[..., :-1], norm="ortho")
    return values


def decay_rates(size: int) -> Floats:
    """(states,): how fast a unit of drift damps each coefficient, on a grid of `size` rates.

    That is g / (1 + STEP_VARIANCE·g), where g = 1 - cos(πk / size) is a Gaussian walk's rate.
    """
    gaussian = 1 - np.cos(np.pi * np.arange(size) / size)
    return np.append(gaussian / (1 + STEP_VARIANCE * (size / 100) ** 2 * gaussian), 0.0)


@dataclass(frozen=True)
class Motion:
    """`decay` (states,) and `jumps` are rates per second, and `prior` (states,) is a spectrum.

    `opening` is the prior's derivative by the log-odds that a link is open.
    """

    decay: Floats
    jumps: float
    prior: Floats
    opening: Floats


def predict(spectra: Floats, ages: Floats, volatility: Floats, motion: Motion) -> Floats:
    """Beliefs from `spectra` (..., states) that are `ages` (...) seconds old.

    c' = s·e^b·c + (1 - s)·prior, with s = e^(-jumps·age) and b = -decay·volatility·age.
    """
    stayed, blur = _factors(ages, volatility, motion)
    moved = spectra * (stayed * np.exp(blur)) + (1 - stayed) * motion.prior
    return np.maximum(from_spectrum(moved), _FLOOR)


def predict_with_tangents(
    spectra: Floats, ages: Floats, volatility: Floats, motion: Motion
) -> Floats:
    """`predict` for (links, 4, states): c, and its derivatives by the logarithms of the drift, the
    jumps and the odds of being open.

    The derivatives move as c does, and gain b·s·e^b·c, jumps·age·s·(prior - e^b·c) and
    (1 - s)·opening. They so carry the parameters' effect through all earlier measurements.
    """
    stayed, blur = _factors(ages, volatility, motion)
    moved = spectra * (stayed * np.exp(blur))[:, None]
    moved[:, 1] += blur * moved[:, 0]
    moved[:, 2] += motion.jumps * ages[:, None] * (stayed * motion.prior - moved[:, 0])
    moved[:, 3] += (1 - stayed) * motion.opening
    moved[:, 0] += (1 - stayed) * motion.prior
    values = from_spectrum(moved)
    values[:, 0] = np.maximum(values[:, 0], _FLOOR)
    return values


def _factors(ages: Floats, volatility: Floats, motion: Motion) -> tuple[Floats, Floats]:
    stayed = np.exp(np.maximum(-motion.jumps * ages, _LEAST_EXPONENT))[..., None]
    return stayed, np.maximum(-(ages * volatility)[..., None] * motion.decay, _LEAST_EXPONENT)
