"""Falling curves of probability over a grid of rates, in a few bytes each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pabtool.arrays import Floats

# Steps of 0.05, and finer near the ends, where a decision turns on small differences.
_LEVELS = np.array([0.01, 0.02, *np.arange(1, 20) / 20, 0.97, 0.98, 0.99, 0.999, 1.0])
_CHUNK = 2048


@dataclass(frozen=True)
class Curves:
    """`reach` (rows, levels) is how many of the `size` rates keep each level of probability.

    A row reads back rounded down to a level, so that it never promises more than the original.
    """

    reach: np.ndarray
    size: int

    @classmethod
    def of(cls, curves: Floats) -> "Curves":
        """From an array (rows, grid)."""
        starts = range(0, max(len(curves), 1), _CHUNK)
        return cls.join(cls(_reach(curves[i : i + _CHUNK]), curves.shape[1]) for i in starts)

    @classmethod
    def join(cls, pieces: Iterable["Curves"]) -> "Curves":
        """The rows of one or more pieces, in order."""
        first, *rest = pieces
        return cls(np.concatenate([piece.reach for piece in (first, *rest)]), first.size)

    def __len__(self) -> int:
        return len(self.reach)

    def __getitem__(self, rows: int | slice | np.ndarray) -> Floats:
        kept = (self.reach[rows][..., None] > np.arange(self.size)).sum(axis=-2)
        return np.concatenate(([0.0], _LEVELS))[kept]

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> Floats:
        return self[:]


def _reach(curves: Floats) -> np.ndarray:
    """A binary search of every row for every level at once."""
    rows, size = curves.shape
    falling = np.minimum.accumulate(curves, axis=1).ravel()
    before_row = np.arange(rows)[:, None] * size - 1
    reach = np.zeros((rows, len(_LEVELS)), np.int64)
    for bit in reversed(range(size.bit_length())):
        further = np.minimum(reach + (1 << bit), size)
        reach = np.where(falling[before_row + further] >= _LEVELS - 1e-9, further, reach)
    return reach.astype(np.uint16)
