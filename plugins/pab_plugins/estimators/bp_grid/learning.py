"""Online maximum likelihood for a few positive parameters."""

from collections.abc import Sequence

import numpy as np

from pab_plugins.checkpoints import Learner
from pabtool import Floats

# Steps are sized by about the last 1,000 scores.
_FORGET = 0.999
# One freak measurement must not move a parameter far. Usual scores are near 1.
_LARGEST_SCORE = 4.0


class Ascent(Learner):
    """Gradient ascent on logarithms, with steps that shrink as scores accumulate (AdaGrad).

    Old scores are slowly forgotten, so `values` keep following a network that changes.
    """

    learned = ("values", "_energy")

    def __init__(
        self, start: Sequence[float], bounds: Sequence[tuple[float, float]], steps: Sequence[float]
    ) -> None:
        self.values = np.array(start, dtype=float)
        self._low, self._high = np.transpose(bounds)
        self._steps = np.array(steps)
        self._energy = np.zeros(len(start))

    def climb(self, score: Floats) -> None:
        """`score` is the gradient of one measurement's log-likelihood by the values' logarithms."""
        score = np.clip(score, -_LARGEST_SCORE, _LARGEST_SCORE)
        self._energy = _FORGET * self._energy + score**2
        moved = self.values * np.exp(self._steps * score / np.sqrt(1 + self._energy))
        self.values = np.clip(moved, self._low, self._high)
