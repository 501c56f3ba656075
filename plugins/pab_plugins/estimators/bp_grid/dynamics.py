"""The rates at which the mesh's links drift and jump, learned from the measurements."""

import numpy as np

from pab_plugins.checkpoints import Learner
from pab_plugins.estimators.bp_grid.learning import Ascent
from pab_plugins.estimators.bp_grid.motion import Motion, decay_rates, to_spectrum

# Bounds for each round. Drift goes from a link that stands still to one that crosses the grid.
# The least jump rate is tuned to let three probes overturn a belief that has long stood.
_DRIFTS = (0.05, 1e4)
_JUMPS = (0.005, 3.0)
# The odds that a link is open, from a mesh with hardly any to one in which most are.
_OPEN_ODDS = (0.005, 20.0)
# The largest steps of those three, in logarithms: about a doubling. Tuned.
_STEPS = (0.7, 0.7, 1.0)
# A tiny mesh is probed far more often than its links change. Tuned.
_SHORTEST_ROUND = 30
# A gap of more than so many usual ones is a pause, as before a run is resumed.
_LONGEST_GAP = 100


class Clock(Learner):
    """The time scale of a run, so that one prior on the rates serves fast and slow probing alike.

    `pace` is the mean number of seconds between measurements, and a `round` the time in which
    there is one for each of the `links`.
    """

    learned = ("pace", "time", "_gaps", "_started")

    def __init__(self, links: int) -> None:
        self.links = links
        self.pace = 1.0
        self.time = 0.0
        self._gaps = 0
        self._started = False

    @property
    def round(self) -> float:
        return self.pace * max(self.links, _SHORTEST_ROUND)

    def tick(self, time: float) -> None:
        gap = time - self.time
        if self._started and (self._gaps or gap > 0):
            self._gaps += 1
            usual = min(gap, _LONGEST_GAP * self.pace) if self._gaps > _SHORTEST_ROUND else gap
            self.pace += (usual - self.pace) / self._gaps
        self.time, self._started = time, True


class Dynamics(Learner):
    """The rates start at `drift` (variance per round, in hundredths of the grid) and `jumps` (per
    link and round). The prior is uniform over the grid, but for a share of open links, which
    starts at `open_share`."""

    learned = ("fit",)

    def __init__(
        self, grid_size: int, clock: Clock, drift: float, jumps: float, open_share: float
    ) -> None:
        self._clock = clock
        self._cells = (grid_size / 100) ** 2
        self._decay = decay_rates(grid_size)
        self._uniform = to_spectrum(np.append(np.full(grid_size, 1 / grid_size), 0.0))
        self._to_open = np.append(np.zeros(grid_size), 1.0) - self._uniform
        start = drift, jumps, open_share / (1 - open_share)
        self.fit = Ascent(start, [_DRIFTS, _JUMPS, _OPEN_ODDS], _STEPS)

    @property
    def drift(self) -> float:
        """Variance per second, in grid steps squared."""
        return float(self.fit.values[0] * self._cells / self._clock.round)

    @property
    def jumps(self) -> float:
        """Jumps per link and second."""
        return float(self.fit.values[1] / self._clock.round)

    @property
    def motion(self) -> Motion:
        share = self.fit.values[2] / (1 + self.fit.values[2])
        prior, opening = self._uniform + share * self._to_open, share * (1 - share) * self._to_open
        return Motion(self.drift * self._decay, self.jumps, prior, opening)
