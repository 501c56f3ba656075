"""When and where to send a calibration train."""

import numpy as np

from pab_plugins.estimators.bp_grid import BpGrid
from pab_plugins.estimators.bp_grid.links import View
from pab_plugins.samplers.information.doubt import Doubt
from pabtool.arrays import Floats
from pabtool.probing.records import Measurement

# Measurements from train to train. The pause grows while trains find no cap.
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
        self._unchecked: Measurement | None = None

    def arrived(self, train: Measurement) -> None:
        self._unchecked = train

    def back_off(self) -> None:
        self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE)

    def plan(
        self, estimator: BpGrid, view: View, chirps: Doubt, weights: Floats, time: float
    ) -> tuple[int, float] | None:
        """The path and rate of a train, if the next probe should be one."""
        self._waited += 1
        paths, calibration, train = chirps.paths, estimator.calibration, self._unchecked
        latest = np.flatnonzero(paths == (train.path if train else -1))
        if not latest.size and self._waited < self._pause:
            return None
        # With the chirps' PAB taken as known, what is left is the doubt that only a train removes.
        caps = calibration.caps.view(paths, time).beliefs
        flows = Doubt.of(paths, caps, calibration.states, chirps.medians)
        if train and latest.size:
            return self._follow_up(train, flows, int(latest[0]), chirps.medians[latest[0]])
        errors = flows.errors + flows.medians * calibration.bias_error(view)
        # A sender that held flows back may have been busy, so it gets another try in its turn.
        held_back = estimator.senders.flow_limits(paths) < estimator.senders.chirp_limits(paths)
        errors += held_back * 2 * _WORTH * flows.medians
        ready = (chirps.errors < _SETTLED * chirps.medians) & (errors > _WORTH * flows.medians)
        values = ready * errors * weights
        if not values.any():
            self._waited = int(self._pause / 2)
            return None
        row = int(values.argmax())
        self._waited, self._follow_ups = 0, _MOST_FOLLOW_UPS
        return int(paths[row]), _OVERSHOOT * flows.medians[row]

    def _follow_up(
        self, train: Measurement, flows: Doubt, row: int, uncapped: float
    ) -> tuple[int, float] | None:
        self._unchecked = None
        if train.sender_limit is not None and self._follow_ups == _MOST_FOLLOW_UPS:
            self._follow_ups -= 1
            return train.path, _OVERSHOOT * uncapped
        if self._follow_ups and flows.errors[row] > _URGENT * flows.medians[row]:
            self._follow_ups -= 1
            return int(flows.paths[row]), _OVERSHOOT * flows.quantiles(row, 0.7)[0]
        if flows.medians[row] < uncapped:
            self._pause = _PAUSE_IF_CAPPED
        else:
            self.back_off()
        return None
