"""How a link's PAB moves: drift and jumps in elapsed time, at rates learned from the data.

A link has one *state* for each rate on the grid and a last one, *open*, for a PAB above the range.
Drift is a random walk over the grid, reflected at its ends; an open link does not drift. A jump
redraws the link from the prior. Both are diagonal in the cosine basis, so a belief is stored as
its *spectrum* and moves over any length of time in one step.
"""

import numpy as np
from scipy.fft import dct, idct

from pab_plugins.estimators.bp_grid.learning import Ascent
from pabtool import Floats

FLOOR = 1e-12
"""No state is ever less likely than this, which is far above the transforms' rounding errors."""

# Per round. The least jump rate still lets three probes overturn a belief that has long stood.
_DRIFTS = (0.05, 1e4)
_JUMPS = (0.005, 3.0)
_OPEN_ODDS = (0.005, 20.0)
# Drift comes in Laplace steps of this variance, in hundredths of the grid. Over a long time they
# add up to a Gaussian walk; over a short one they have the heavy tails of real loads.
STEP_VARIANCE = 9.0
_SHORTEST_ROUND = 30
_LEARNING_RATES = (0.7, 0.7, 1.0)


def to_spectrum(values: Floats) -> Floats:
    spectrum = values.copy()
    spectrum[..., :-1] = dct(values[..., :-1], norm="ortho")
    return spectrum


def from_spectrum(spectrum: Floats) -> Floats:
    values = spectrum.copy()
    values[..., :-1] = idct(spectrum[..., :-1], norm="ortho")
    return values


class Clock:
    """The time scale of a run, so that one prior on the rates serves fast and slow probing alike.

    `pace` is the mean number of seconds between measurements, and a `round` the time in which
    there is one for each link.
    """

    def __init__(self, links: int) -> None:
        self.pace = 1.0
        self.time = 0.0
        self._per_round = max(links, _SHORTEST_ROUND)
        self._gaps = 0
        self._started = False

    @property
    def round(self) -> float:
        return self.pace * self._per_round

    def tick(self, time: float) -> None:
        gap = time - self.time
        if self._started and (self._gaps or gap > 0):
            self._gaps += 1
            # A pause, as before a run is resumed, is not the pace of the run.
            usual = min(gap, 100 * self.pace) if self._gaps > _SHORTEST_ROUND else gap
            self.pace += (usual - self.pace) / self._gaps
        self.time, self._started = time, True


class Dynamics:
    """Three parameters: the drift rate, the jump rate, and the odds that a link is open.

    They start at `drift` (variance per round, in hundredths of the grid), `jumps` (per link and
    round) and `open_share`.
    """

    def __init__(
        self,
        grid_size: int,
        clock: Clock,
        drift: float = 20.0,
        jumps: float = 0.05,
        open_share: float = 0.12,
    ) -> None:
        self._clock = clock
        self._cells = (grid_size / 100) ** 2
        modes = 1 - np.cos(np.pi * np.arange(grid_size) / grid_size)
        self._modes = np.append(modes / (1 + STEP_VARIANCE * self._cells * modes), 0.0)
        self._uniform = to_spectrum(np.append(np.full(grid_size, 1 / grid_size), 0.0))
        self._opening = np.append(np.zeros(grid_size), 1.0) - self._uniform
        self.fit = Ascent(
            start=[drift, jumps, open_share / (1 - open_share)],
            bounds=[_DRIFTS, _JUMPS, _OPEN_ODDS],
            steps=_LEARNING_RATES,
        )

    @property
    def drift(self) -> float:
        """Variance per second, in grid steps squared."""
        return self.fit.values[0] * self._cells / self._clock.round

    @property
    def jumps(self) -> float:
        """Jumps per link and second."""
        return self.fit.values[1] / self._clock.round

    @property
    def open_share(self) -> float:
        return self.fit.values[2] / (1 + self.fit.values[2])

    @property
    def prior(self) -> Floats:
        """(states,): the spectrum of a link that nothing is known about."""
        return self._uniform + self.open_share * self._opening

    def predict(self, spectra: Floats, ages: Floats, volatility: Floats) -> Floats:
        """Beliefs from `spectra` (..., states) that are `ages` (...) seconds old.

        With s = exp(-jumps·age), a spectrum c becomes s·c·exp(-drift·age·mode) + (1 - s)·prior.
        `volatility` (...) multiplies the drift.
        """
        stayed, blur = self._factors(ages, volatility)
        moved = spectra * (stayed * np.exp(blur)) + (1 - stayed) * self.prior
        return np.maximum(from_spectrum(moved), FLOOR)

    def predict_with_tangents(self, spectra: Floats, ages: Floats, volatility: Floats) -> Floats:
        """The same for (links, 4, states): a belief, and its derivatives by the three parameters'
        logarithms. They carry the effect of the parameters through all earlier measurements."""
        stayed, blur = self._factors(ages, volatility)
        prior, share = self.prior, self.open_share
        moved = spectra * (stayed * np.exp(blur))[:, None]
        moved[:, 1] += blur * moved[:, 0]
        moved[:, 2] += self.jumps * ages[:, None] * (stayed * prior - moved[:, 0])
        moved[:, 3] += (1 - stayed) * share * (1 - share) * self._opening
        moved[:, 0] += (1 - stayed) * prior
        values = from_spectrum(moved)
        values[:, 0] = np.maximum(values[:, 0], FLOOR)
        return values

    def _factors(self, ages: Floats, volatility: Floats) -> tuple[Floats, Floats]:
        # Exponents are cut off because subnormal numbers are slow.
        stayed = np.exp(np.maximum(-self.jumps * ages, -60))[..., None]
        return stayed, np.maximum((-self.drift * ages * volatility)[..., None] * self._modes, -60)
