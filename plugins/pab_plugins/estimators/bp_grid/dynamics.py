"""How a link's PAB moves: drift and jumps in elapsed time, at rates learned from the data.

A link has one state for each rate on the grid and a last one, *open*, for a PAB above the range.
Drift is a random walk over the grid, reflected at its ends; an open link does not drift. A jump
redraws the link from the prior. Both are diagonal in the cosine basis, so a belief is stored as
its *spectrum* and moves over any time in one step.
"""

import numpy as np
from scipy.fft import dct, idct

from pab_plugins.estimators.bp_grid.learning import Ascent
from pabtool.arrays import Floats
import os
E = lambda k, d: float(os.environ.get(k, d))

# No state is ever ruled out, and the transforms' rounding stays far below this.
FLOOR = 1e-12


def to_spectrum(values: Floats) -> Floats:
    spectrum = values.copy()
    spectrum[..., :-1] = dct(values[..., :-1], norm="ortho")
    return spectrum


def from_spectrum(spectrum: Floats) -> Floats:
    values = spectrum.copy()
    values[..., :-1] = idct(spectrum[..., :-1], norm="ortho")
    return values


def to_belief(spectrum: Floats) -> Floats:
    return np.maximum(from_spectrum(spectrum), FLOOR)


class Dynamics:
    """The drift rate, the jump rate and the share of open links."""

    def __init__(self, grid_size: int, links: int) -> None:
        self._modes = np.append(1 - np.cos(np.pi * np.arange(grid_size) / grid_size), 0.0)
        self._uniform = to_spectrum(np.append(np.full(grid_size, 1 / grid_size), 0.0))
        self._open = np.append(np.zeros(grid_size), 1.0)
        self._links = links
        self._scale = (grid_size / 100) ** 2
        self.pace = 1.0
        self._ticks = 0
        self._last: float | None = None
        self._fit = Ascent(
            start=[np.log(E("D0", 20)), np.log(E("J0", 0.05)), -2.0],
            bounds=[(np.log(0.05), np.log(1e4)), (np.log(E("JMIN", 0.005)), np.log(3)), (-5, 3)],
            steps=[E("SD", 0.7), E("SJ", 0.7), 1.0],
        )

    @property
    def round(self) -> float:
        return self.pace * max(self._links, 30)

    @property
    def drift(self) -> float:
        """Variance per second, in grid steps squared."""
        return float(np.exp(self._fit.values[0])) * self._scale / self.round

    @property
    def jump(self) -> float:
        """Jumps per link and second."""
        return float(np.exp(self._fit.values[1])) / self.round

    @property
    def open_share(self) -> float:
        return float(1 / (1 + np.exp(-self._fit.values[2])))

    @property
    def prior(self) -> Floats:
        return self._uniform + self.open_share * (self._open - self._uniform)

    def tick(self, time: float) -> None:
        if self._last is not None and (self._ticks or time > self._last):
            gap = time - self._last
            if self._ticks:
                gap = min(gap, 100 * self.pace)
            self._ticks += 1
            self.pace += (gap - self.pace) / self._ticks
        self._last = time

    def predict(self, spectra: Floats, ages: Floats) -> Floats:
        """`spectra` (..., states) after `ages` (...) seconds."""
        ages = ages[..., None]
        stayed = np.exp(-self.jump * ages)
        return spectra * (stayed * self._blur(ages)) + (1 - stayed) * self.prior

    def _blur(self, ages: Floats) -> Floats:
        return np.exp(np.maximum(-self.drift * ages * self._modes, -60))

    def predict_with_tangents(self, spectra: Floats, ages: Floats) -> Floats:
        ages = ages[:, None]
        stayed = np.exp(-self.jump * ages)
        moved = spectra * (stayed * self._blur(ages))[:, None]
        prior, share = self.prior, self.open_share
        moved[:, 1] -= self.drift * ages * self._modes * moved[:, 0]
        moved[:, 2] += self.jump * ages * (stayed * prior - moved[:, 0])
        moved[:, 3] += (1 - stayed) * share * (1 - share) * (self._open - self._uniform)
        moved[:, 0] += (1 - stayed) * prior
        return moved

    def learn(self, score: Floats) -> None:
        self._fit.climb(score)
