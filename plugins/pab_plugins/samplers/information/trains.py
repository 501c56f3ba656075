"""When and where to send a calibration train. The constants are tuned in the lab."""

import numpy as np

from pab_plugins.checkpoints import Learner
from pab_plugins.samplers.information.candidates import looked_up
from pab_plugins.samplers.information.doubt import Doubt
from pabtool import Bools, Floats, Measurement, Settings
from pabtool.inference import Calibratable, SenderLimits

# Measurements from train to train. The pause grows while trains agree with chirps. At its longest,
# trains take about a tenth of the bytes.
_FIRST_PAUSE, _LONGEST_PAUSE, _PAUSE_GROWTH = 5.0, 100.0, 1.25
_PAUSE_IF_LOWER = 10.0
# Chirps go first: until they have been round, it is not known where a cap would matter.
_HEAD_START = 10
# An unclear train gets so many more at once, each above this quantile of the belief.
_MOST_FOLLOW_UPS, _FOLLOW_UP_QUANTILE = 3, 0.7
# Errors, as shares of the PAB: that of chirps on a path that is ready for a train, the least that
# is worth a train, and one that needs another at once.
_SETTLED, _WORTH, _URGENT = 0.06, 0.01, 0.03
# As multiples of the PAB. A train tells most just above it, where its output rate shows how much
# got through. One that asks whether a slow sender has recovered goes well beyond.
_OVERSHOOT, _RETRY = 1.06, 1.5
# A train disagrees with chirps if they put the PAB this many times as high as it allows.
_DISAGREEMENT = 1.05
_NO_PATH = -1


class Trains(Learner):
    """Plans calibration trains. `senders` is kept up to date by the sampler."""

    learned = ("_pause", "_waited", "_follow_ups", "_unchecked", "_slow", "_expected", "_bounds")

    def __init__(
        self, paths: int, rates: Floats, settings: Settings, senders: SenderLimits
    ) -> None:
        self._rates, self._settings, self._senders = rates, settings, senders
        self._pause = _FIRST_PAUSE
        self._waited = -min(paths, _HEAD_START)
        self._follow_ups = 0
        # Of the latest train: its path until it has been followed up, whether its sender fell
        # behind, and the PAB that chirps had found there.
        self._unchecked, self._slow, self._expected = _NO_PATH, False, 0.0
        self._bounds: dict[int, float] = {}

    def arrived(self, train: Measurement) -> None:
        self._unchecked, self._slow = train.path, train.sender_limit is not None
        # No flow gets more through than one that failed, so the PAB is at most that and ε.
        most = train.sender_limit or np.inf
        if train.rate_out is not None and not train.z.all():
            most = train.rate_out[0] + self._settings.tolerance(train.rate_in[0])
        self._bounds[train.path] = _DISAGREEMENT * most

    def back_off(self) -> None:
        self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE)

    def plan(
        self, estimator: Calibratable, chirps: Doubt, noise: Floats, working: Bools, time: float
    ) -> tuple[int, float] | None:
        """The path and rate of a train, if the next probe should be one.

        `noise` is the standard deviation with which a train would measure each path.
        """
        self._waited += 1
        paths = chirps.paths
        latest = np.flatnonzero(paths == self._unchecked)
        if not latest.size and self._waited < self._pause:
            return None
        # With the chirps' PAB taken as known, what is left is the doubt that only a train removes.
        outlook = estimator.flow_outlook(paths, time)
        flows = Doubt.of(paths, outlook.caps, self._rates, chirps.medians)
        bounds = looked_up(self._bounds, paths, np.inf) + 2 * noise
        if latest.size:
            row = int(latest[0])
            # Noise is in proportion to the rate, and behind a cap trains go slower than chirps.
            share = flows.medians[row] / chirps.medians[row]
            return self._follow_up(flows, row, bounds[row], share * noise[row])
        errors = flows.errors + flows.medians * outlook.bias + np.maximum(flows.medians - bounds, 0)
        # A sender that held flows back may have been busy, so it gets another try in its turn.
        held_back = self._senders.flow_limits(paths) < self._senders.chirp_limits(paths)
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
        self, flows: Doubt, row: int, bound: float, noise: float
    ) -> tuple[int, float] | None:
        self._unchecked, lower = _NO_PATH, bound < self._expected
        # It takes two trains to prove a sender's limit.
        held_back = self._slow and lower and self._follow_ups == _MOST_FOLLOW_UPS
        unclear = flows.errors[row] > max(_URGENT * flows.medians[row], noise)
        if held_back or (self._follow_ups and unclear):
            self._follow_ups -= 1
            pab = self._expected if held_back else flows.quantiles(row, _FOLLOW_UP_QUANTILE)[0]
            return int(flows.paths[row]), _OVERSHOOT * pab
        if lower:
            self._pause = _PAUSE_IF_LOWER
        else:
            self.back_off()
        return None
