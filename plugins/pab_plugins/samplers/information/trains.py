"""When and where to send a calibration train."""

import numpy as np

from pab_plugins.estimators.bp_grid import BpGrid
from pab_plugins.estimators.bp_grid.links import View, mass
from pab_plugins.samplers.information.doubt import Doubt
from pabtool.arrays import Floats, Ints
from pabtool.inference.minfactor import survival

# Measurements from train to train. The pause grows while trains find nothing.
_FIRST_PAUSE, _LONGEST_PAUSE, _PAUSE_GROWTH = 6.0, 100.0, 1.4
_PAUSE_IF_CAPPED = 12.0
_MOST_FOLLOW_UPS = 3
# Errors, as shares of the PAB: that of chirps on a path that is ready for a train, the least that
# is worth a train, and one that needs another at once.
_SETTLED, _WORTH, _URGENT = 0.15, 0.01, 0.04
# A train tells most just above the PAB, where its output rate shows how much got through.
_OVERSHOOT = 1.1


class Trains:
    """Plans calibration trains for bp-grid."""

    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE
        self._waited = 0
        self._follow_ups = 0
        self.unchecked: int | None = None
        """The path of the latest train, until its result has been looked at."""

    def plan(
        self, estimator: BpGrid, paths: Ints, view: View, chirps: Doubt, reach: Floats, time: float
    ) -> tuple[int, float] | None:
        """The row in `paths` and the rate of a train, if the next probe should be one."""
        self._waited += 1
        latest = np.flatnonzero(paths == self.unchecked)
        if not latest.size and self._waited < self._pause:
            return None
        # With the chirps' PAB taken as known, what is left is the doubt that only a train removes.
        caps = estimator.calibration.caps.view(paths, time).beliefs
        flows = Doubt.of(mass(survival(caps)), estimator.states, chirps.medians)
        if latest.size:
            row = int(latest[0])
            self.unchecked = None
            if flows.errors[row] > _URGENT * flows.medians[row] and self._follow_ups:
                self._follow_ups -= 1
                return row, _OVERSHOOT * min(flows.quantiles(row, 0.7)[0], chirps.medians[row])
            capped = flows.medians[row] < chirps.medians[row]
            self._pause = _PAUSE_IF_CAPPED if capped else self._longer_pause()
            return None
        in_range = chirps.medians < estimator.rates[-1]
        errors = (
            flows.errors + in_range * flows.medians * estimator.calibration.bias_spread(view) / 2
        )
        ready = (chirps.errors < _SETTLED * chirps.medians) & (errors > _WORTH * flows.medians)
        if not ready.any():
            self._waited = int(self._pause / 2)
            return None
        row = int((ready * errors * np.sqrt(reach)).argmax())
        self._waited, self._follow_ups = 0, _MOST_FOLLOW_UPS
        return row, _OVERSHOOT * flows.medians[row]

    def _longer_pause(self) -> float:
        return min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE)
