"""Beliefs on a grid of equal ratios: arrays whose last axis is the grid, and sums to 1."""

from functools import lru_cache

import numpy as np
from scipy.fft import dct, idct

from pabtool import Floats

FLOOR = 1e-13
"""No rate is ever less likely than this, which is above the rounding errors of the transforms."""

# A link's moves: their shares, and the Laplace scales of their logarithms. Load mostly shifts by
# a little, sometimes by a factor, and the rest of the time the link is as good as new.
_MOVES = ((0.6, 0.08), (0.35, 0.6))
_RENEWALS = 0.05


def normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)


def mass(tails: Floats) -> Floats:
    """The inverse of `survival`."""
    beliefs = tails.copy()
    beliefs[..., :-1] -= tails[..., 1:]
    return np.maximum(beliefs, FLOOR)


def unknown(usual: Floats, closed: Floats | float) -> Floats:
    """A link whose rate is as `usual` with probability `closed`, and otherwise above the grid."""
    belief = np.multiply.outer(closed, usual)
    belief[..., -1] += 1 - closed
    return belief


def aged(beliefs: Floats, moves: Floats, priors: Floats, step: float) -> Floats:
    """`beliefs` (..., grid) after a Poisson number of moves with mean `moves` (...).

    In the cosine basis a move multiplies by its characteristic function φ, so any number of them
    by exp(moves·(φ - 1)). What that loses to renewals comes back as `priors`. `step` is the
    logarithm of the grid's ratio. The top rate stands for all above, and stays there.
    """
    moves = np.minimum(moves, 600)[..., None]
    kept = np.exp(-_RENEWALS * moves)
    inner = beliefs.copy()
    inner[..., -1] = 0
    moved = idct(dct(inner) * np.exp(moves * _decay(beliefs.shape[-1], step)))
    moved[..., -1] += kept[..., 0] * beliefs[..., -1]
    return np.maximum(moved + (1 - kept) * priors, FLOOR)


@lru_cache(maxsize=4)
def _decay(size: int, step: float) -> Floats:
    squares = _frequencies(size) / step**2
    return sum((share / (1 + scale**2 * squares) for share, scale in _MOVES), -np.ones(size))


@lru_cache(maxsize=4)
def _frequencies(size: int) -> Floats:
    """ω² as a walk on the grid has it, which keeps every kernel positive."""
    return 2 - 2 * np.cos(np.pi * np.arange(size) / size)


def blurred(beliefs: Floats, spreads: Floats | float, step: float) -> Floats:
    """(paths, grid): each row times a log-normal error of its `spreads`."""
    inner = beliefs.copy()
    inner[:, -1] = 0
    damping = np.multiply.outer(-0.5 * (spreads / step) ** 2, _frequencies(beliefs.shape[1]))
    moved = idct(dct(inner) * np.exp(np.maximum(damping, -60)))
    moved[:, -1] += beliefs[:, -1]
    return np.maximum(moved, FLOOR)


def quantiles(beliefs: Floats, rates: Floats, *shares: float) -> Floats:
    """(shares, paths). A rate on the grid stands evenly for all that are nearest to it."""
    below = np.cumsum(beliefs, axis=1)
    rows, places = np.arange(len(beliefs)), np.empty((len(shares), len(beliefs)))
    for row, share in zip(places, shares, strict=True):
        level = share * below[:, -1]
        cell = (below[:, :-1] < level[:, None]).sum(axis=1)
        row[:] = cell + 0.5 - (below[rows, cell] - level) / beliefs[rows, cell]
    return np.exp(np.interp(places, np.arange(len(rates)), np.log(rates)))
