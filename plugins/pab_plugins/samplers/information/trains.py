"""When and where to send a calibration train."""

import numpy as np

from pab_plugins.estimators.bp_grid import BpGrid
from pab_plugins.estimators.bp_grid.links import View
from pab_plugins.samplers.information.doubt import Doubt
from pabtool import Bools, Measurement, Settings

# Measurements from train to train. The pause grows while trains agree with chirps.
_FIRST_PAUSE, _LONGEST_PAUSE, _PAUSE_GROWTH = 5.0, 100.0, 1.25
_PAUSE_IF_LOWER = 10.0
_HEAD_START = 10
_MOST_FOLLOW_UPS = 3
# Errors, as shares of the PAB: that of chirps on a path that is ready for a train, the least that
# is worth a train, and one that needs another at once.
_SETTLED, _WORTH, _URGENT = 0.06, 0.01, 0.03
# A train tells most just above the PAB, where its output rate shows how much got through.
_OVERSHOOT = 1.06
_RETRY = 1.5
# A train disagrees with chirps if they put the PAB this many times as high as it allows.
_DISAGREEMENT = 1.05


class Trains:
    """Plans calibration trains for bp-grid."""

    def __init__(self, paths: int, settings: Settings) -> None:
        self._settings = settings
        self._packets = np.array([settings.train_packets])
        self._pause = _FIRST_PAUSE
        # Chirps go first: until they have been round, it is not known where a cap would matter.
        self._waited = -min(paths, _HEAD_START)
        self._follow_ups = 0
        self._unchecked: Measurement | None = None
        self._expected = 0.0
        self._bounds = np.full(paths, np.inf)

    def arrived(self, train: Measurement) -> None:
        self._unchecked = train
        # No flow gets more through than one that failed, so the PAB is at most that and ε.
        self._bounds[train.path] = _DISAGREEMENT * (train.sender_limit or np.inf)
        if train.rate_out is not None and not train.z.all():
            delivered = train.rate_out[0] + self._settings.tolerance(train.rate_in[0])
            self._bounds[train.path] = _DISAGREEMENT * delivered

    def back_off(self) -> None:
        self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE)

    def plan(
        self, estimator: BpGrid, view: View, chirps: Doubt, working: Bools, time: float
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
        noise = np.sqrt(estimator.chirp_variance(view, chirps.medians, self._packets)[:, 0])
        bounds = self._bounds[paths] + 2 * noise
        if train and latest.size:
            row = int(latest[0])
            # Noise is in proportion to the rate, and behind a cap trains go slower than chirps.
            share = flows.medians[row] / chirps.medians[row]
            return self._follow_up(train, flows, row, bounds[row], share * noise[row])
        errors = flows.errors + flows.medians * calibration.bias_error(view)
        errors += np.maximum(flows.medians - bounds, 0)
        # A sender that held flows back may have been busy, so it gets another try in its turn.
        held_back = estimator.senders.flow_limits(paths) < estimator.senders.chirp_limits(paths)
        errors += held_back * 2 * _WORTH * flows.medians
        # Where chirps never settle, waiting for them must end.
        settled = chirps.errors < _SETTLED * chirps.medians * self._waited / self._pause
        values = errors * (working & settled & (errors > _WORTH * flows.medians))
        if not values.any():
            return None
        row = int(values.argmax())
        self._waited, self._follow_ups = 0, _MOST_FOLLOW_UPS
        self._expected = chirps.medians[row]
        return int(paths[row]), (_RETRY if held_back[row] else _OVERSHOOT) * flows.medians[row]

    def _follow_up(
        self, train: Measurement, flows: Doubt, row: int, bound: float, noise: float
    ) -> tuple[int, float] | None:
        self._unchecked = None
        # It takes two trains to prove a sender's limit.
        held_back = train.sender_limit is not None and self._follow_ups == _MOST_FOLLOW_UPS
        held_back = held_back and bound < self._expected
        unclear = flows.errors[row] > max(_URGENT * flows.medians[row], noise)
        if held_back or (self._follow_ups and unclear):
            self._follow_ups -= 1
            pab = self._expected if held_back else flows.quantiles(row, 0.7)[0]
            return train.path, _OVERSHOOT * pab
        if bound < self._expected:
            self._pause = _PAUSE_IF_LOWER
        else:
            self.back_off()
        return None
