"""How links change from one measurement to the next.

Each kind has a random generator that nothing else draws from, so its course depends on the number
of steps alone, never on the probes.
"""

from typing import Protocol

import numpy as np

from pabtool.arrays import Floats

# The paper's rates are the 100 whole numbers from 1, and its steps are Binomial(4, ½) - 2.
_LEVELS = 100
_STEPS = np.repeat([-2, -1, 0, 1, 2], [1, 4, 6, 4, 1])


class Dynamics(Protocol):
    def step(self) -> None:
        """Move on by one measurement."""

    def levels(self) -> Floats:
        """(links,): how much room each link has, from 0 to 1."""


class Walk:
    """The paper's random walk from a uniform start, with each link redrawn now and then."""

    def __init__(
        self, links: int, rng: np.random.Generator, drift: float, jump_probability: float
    ) -> None:
        self._rng, self._drift, self._jump_probability = rng, drift, jump_probability
        self._levels = rng.integers(_LEVELS, size=links).astype(float)

    def step(self) -> None:
        levels, rng = self._levels, self._rng
        if self._drift:
            levels += self._drift * _STEPS[rng.integers(len(_STEPS), size=len(levels))]
            np.clip(levels, 0, _LEVELS - 1, out=levels)
        if self._jump_probability:
            jumping = np.flatnonzero(rng.random(len(levels)) < self._jump_probability)
            levels[jumping] = rng.integers(_LEVELS, size=len(jumping))

    def levels(self) -> Floats:
        return self._levels / (_LEVELS - 1)


class Playback:
    """Recorded levels (rows, links), joined by straight lines, from a random row on.

    At either end the recording turns round, as starting over would be a jump that never happened.
    """

    def __init__(self, rows: Floats, rng: np.random.Generator, steps_per_row: float) -> None:
        self._rows, self._steps_per_row = rows, steps_per_row
        self._start = int(rng.integers(len(rows)))
        self._steps = 0

    def step(self) -> None:
        self._steps += 1

    def levels(self) -> Floats:
        last = len(self._rows) - 1
        position = self._start + self._steps / self._steps_per_row
        position = last - abs(position % (2 * last) - last)
        row = min(int(position), last - 1)
        return self._rows[row] + (position - row) * (self._rows[row + 1] - self._rows[row])
