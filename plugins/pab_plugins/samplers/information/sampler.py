"""The choice of path, rates and chirp length."""

from collections import deque

import numpy as np
from pydantic import Field

from pab_plugins.estimators.bp_grid import BpGrid
from pab_plugins.estimators.bp_grid.links import View
from pab_plugins.estimators.bp_grid.outcomes import OutcomeModel
from pab_plugins.estimators.bp_grid.senders import Senders
from pab_plugins.samplers.information.doubt import Doubt, Reach
from pab_plugins.samplers.information.trains import Trains
from pabtool.arrays import Bools, Floats, Ints
from pabtool.plugin.base import Context, Estimator, Sampler
from pabtool.probing.records import Failure, Kind, Measurement, Probe
from pabtool.settings import Options
from pabtool.topology.model import Topology

_A, _B, _C = 2, 1, 1
_CANDIDATES = 96
# No path waits longer than this many turns of a round robin.
_PATIENCE = 10
# A chirp leaves out this much of the belief on either side.
_TAIL = 0.1
# Output rates tell most above the PAB: the least range of a chirp, as multiples of the median.
_BELOW, _ABOVE, _HEADROOM = 0.95, (1.3, 1.9), 1.5
# The share of chirps that look this many times as high, for a jump up or a faster sender.
_SCOUTS, _SCOUT_HEIGHT = 0.05, 1.5
_TRAIN_HEADROOM = 0.85
_MEAN_ERROR = np.sqrt(2 / np.pi)


class InformationOptions(Options):
    overhead: float = Field(30.0, ge=0, description="What any probe costs, counted in packets")
    calibrate: bool = Field(True, description="Send calibration trains")


class Information(Sampler):
    """Picks path, range and chirp length for the most information per byte."""

    name = "information"
    Options = InformationOptions

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        paths, settings = len(self.topology.paths), self.settings
        self._turn = 0
        self._asked = np.zeros(paths, np.int64)
        self._scores = np.zeros(paths)
        self._failures = np.zeros(paths)
        self._recent: deque[int] = deque(maxlen=settings.concurrency)
        self._senders = Senders(self.topology)
        self._reach = Reach(self.topology)
        self._trains = Trains()
        shortest = min(2 * settings.window + 1, settings.chirp_packets)
        self._lengths = np.unique(np.geomspace(shortest, settings.chirp_packets, 6).round())
        self._lengths = self._lengths.astype(np.int64)
        self._paper_model = OutcomeModel(self.rates, settings)

    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe:
        self._turn += 1
        paths = self._candidates(allowed)
        ceilings = np.minimum(self._senders.limits(paths), self.rates[-1])
        view, reach = None, np.ones(len(paths))
        if isinstance(estimator, BpGrid):
            view = estimator.filter.view(paths, time)
            doubt = Doubt.of(view.beliefs, estimator.states, ceilings)
            reach = self._reach.of(paths, view, doubt)
        else:
            doubt = Doubt.of(estimator.beliefs(paths, time), self.rates, ceilings)
        yields = self._yields(estimator, view, doubt)
        self._scores[paths] = (
            yields.max(axis=1) ** _C * doubt.errors**_A * reach**_B * 0.5 ** self._failures[paths]
        )

        if isinstance(estimator, BpGrid) and self._calibrates(estimator):
            assert view is not None
            if train := self._trains.plan(estimator, paths, view, doubt, reach, time):
                return self._calibration(int(paths[train[0]]), train[1])
        row = self._best(paths)
        path = int(paths[row])
        self._asked[path], self._scores[path] = self._turn, 0
        low, high = self._range(estimator, path, doubt, row)
        if self.settings.mode == "train":
            rate = self._paceable(path, float(np.sqrt(low * high)))
            return self._probe(path, rate, rate, self.settings.chirp_packets, "train")
        return self._probe(path, low, high, int(self._lengths[yields[row].argmax()]), "chirp")

    def observe(self, measurement: Measurement) -> None:
        self._senders.observe(measurement)
        self._failures[measurement.path] = 0
        if measurement.kind == "calibration":
            self._trains.unchecked = measurement.path
        self._recent.append(measurement.path)

    def failed(self, probe: Probe, failure: Failure) -> None:
        self._failures[probe.path] = min(self._failures[probe.path] + 1, 30)
        if failure.sender_limit is not None:
            self._senders.fell_behind(probe.path, failure.sender_limit)

    def reroute(self, topology: Topology) -> None:
        super().reroute(topology)
        self._reach = Reach(topology)

    def _calibrates(self, estimator: BpGrid) -> bool:
        # Without an output rate, a train buys one bit for the bytes of a dozen chirps.
        return self.options.calibrate and estimator.has_output_rates

    def _candidates(self, allowed: Bools) -> Ints:
        """All allowed paths; or those that scored best when last looked at, some at random, the one
        that has waited longest, and those whose latest results have yet to be looked at."""
        paths = np.flatnonzero(allowed)
        if len(paths) <= _CANDIDATES:
            return paths
        best = np.argpartition(self._scores[paths], -_CANDIDATES // 3)[-_CANDIDATES // 3 :]
        drawn = self.rng.integers(len(paths), size=_CANDIDATES - len(best))
        chosen = paths[np.concatenate((best, drawn, [self._asked[paths].argmin()]))]
        chosen = np.union1d(chosen, np.array(self._recent, np.int64))
        return chosen[allowed[chosen]]

    def _best(self, paths: Ints) -> int:
        oldest = int(self._asked[paths].argmin())
        if self._turn - self._asked[paths[oldest]] > _PATIENCE * len(self._asked):
            return oldest
        return int(self._scores[paths].argmax())

    def _range(
        self, estimator: Estimator, path: int, doubt: Doubt, row: int
    ) -> tuple[float, float]:
        low, high = doubt.quantiles(row, _TAIL, 1 - _TAIL)
        median, top = doubt.medians[row], self.rates[-1]
        if isinstance(estimator, BpGrid) and estimator.has_output_rates:
            # An output rate places a PAB far below the chirp, so the chirp need not go down to it.
            low = np.clip(low, median / 2, _BELOW * median)
            high, top = max(high, self.rng.uniform(*_ABOVE) * median), _HEADROOM * top
        else:
            # Windows are spaced by ratio, so a start near zero would leave few for the rest.
            low, high = low + self.settings.offset, high + self.settings.offset
            low = max(low, high / 8)
        height = _SCOUT_HEIGHT if self.rng.random() < _SCOUTS else 1.0
        high = min(height * min(high, self._senders.limits(np.array([path]))[0]), top)
        high = max(high, self.rates[0])
        return float(np.clip(low, self.rates[0], high)), float(high)

    def _yields(self, estimator: Estimator, view: View | None, doubt: Doubt) -> Floats:
        """(paths, lengths): the share of the error that a chirp removes, for each packet."""
        windows = self._lengths - self.settings.window
        if not isinstance(estimator, BpGrid):
            noise = self._paper_model.variance(doubt.medians, windows)
        elif estimator.has_output_rates:
            noise = estimator.dispersion.variance(view.narrowest(), doubt.medians, self._lengths)
        else:
            noise = estimator.outcomes.variance(doubt.medians, windows)
        variance = (doubt.errors[:, None] / _MEAN_ERROR) ** 2
        return (1 - np.sqrt(noise / (noise + variance))) / (self._lengths + self.options.overhead)

    def _paceable(self, path: int, rate: float) -> float:
        """A train must hold its rate for long, and fails if it cannot."""
        limit = _TRAIN_HEADROOM * self._senders.limits(np.array([path]))[0]
        return float(min(rate, limit))

    def _calibration(self, path: int, rate: float) -> Probe:
        rate = self._paceable(path, rate)
        return self._probe(path, rate, rate, self.settings.train_packets, "calibration")

    def _probe(self, path: int, low: float, high: float, packets: int, kind: Kind) -> Probe:
        return Probe(path, low, high, packets, self.settings.packet_size, kind)
