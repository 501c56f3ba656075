"""The choice of path, rates and chirp length."""

from collections import deque
from importlib import import_module

import numpy as np
from pydantic import Field

from pab_plugins.estimators.bp_grid import BpGrid
from pab_plugins.estimators.bp_grid.outcomes import OutcomeModel
from pab_plugins.estimators.bp_grid.senders import Senders
from pab_plugins.samplers.information.doubt import Doubt, Reach
from pab_plugins.samplers.information.trains import Trains
from pabtool import (
    Bools,
    Context,
    Estimator,
    Failure,
    Floats,
    Ints,
    Measurement,
    Options,
    Probe,
    Question,
    Sampler,
    Topology,
)

_CANDIDATES = 96
# No path waits longer than this many turns of a round robin.
_PATIENCE = 10
# A path known better than this share of its PAB is probed for changes, not for precision.
_LEAST_DOUBT = 0.03
# More doubt than this does not shorten a chirp with output rates: a short one may miss every burst
# of cross traffic, and take a loaded link for an idle one.
_MOST_DOUBT = 0.07
# A chirp leaves out this much of the belief on either side.
_TAIL = 0.15
# Output rates tell most above the PAB. As multiples of the median, a chirp starts below the first
# and ends beyond a draw from the second: the slope tells an idle link from a loaded one.
_START, _END = 0.95, (1.3, 1.9)
# For the same reason it may go this many times as high as the range.
_HEADROOM = 1.5
# The share of chirps that look this many times as high, for a jump up or a faster sender.
_SCOUTS, _SCOUT_HEIGHT = 0.05, 1.5
# A train must hold its rate for long, so it stays this far below the sender's best.
_STEADY = 0.9


class InformationOptions(Options):
    overhead: float = Field(45.0, ge=0, description="What any probe costs, counted in packets")
    calibrate: bool = Field(True, description="Send calibration trains")


class Information(Sampler):
    """Picks path, range and chirp length for the most information per byte."""

    name = "information"
    Options = InformationOptions

    @classmethod
    def answering(cls, question: Question) -> "type[Sampler] | None":
        if question == "spare" and cls is Information:
            try:
                return import_module("pab_plugins.spare").SpareSampler  # type: ignore[no-any-return]
            except ModuleNotFoundError:
                return None
        return cls if question in cls.questions else None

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
        self._trains = Trains(paths, settings)
        self._paper_model = OutcomeModel(self.rates, settings)
        shortest = min(2 * settings.window + 1, settings.chirp_packets)
        lengths = np.geomspace(shortest, settings.chirp_packets, 6)
        self._lengths = np.unique(lengths.round().astype(np.int64))

    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe:
        self._turn += 1
        paths = self._candidates(allowed)
        ceilings = np.minimum(self._senders.flow_limits(paths), self.rates[-1])
        if not isinstance(estimator, BpGrid):
            doubt = Doubt.of(paths, estimator.beliefs(paths, time), self.rates, ceilings)
            noise = self._paper_model.variance(doubt.medians, self._lengths - self.settings.window)
            return self._best_probe(doubt, noise, np.ones(len(paths)), output_rates=False)

        view = estimator.filter.view(paths, time)
        doubt = Doubt.of(paths, view.beliefs, estimator.states, ceilings)
        reach = self._reach.of(view, doubt)
        # Without an output rate, a train buys one bit for the bytes of a dozen chirps.
        if self.options.calibrate and estimator.has_output_rates:
            working = self._failures[paths] == 0
            if train := self._trains.plan(estimator, view, doubt, working, time):
                path, rate = train[0], self._steady(*train)
                packets, size = self.settings.train_packets, self.settings.packet_size
                return Probe(path, rate, rate, packets, size, "calibration")
        noise = estimator.chirp_variance(view, doubt.medians, self._lengths)
        return self._best_probe(doubt, noise, reach, estimator.has_output_rates)

    def observe(self, measurement: Measurement) -> None:
        self._senders.observe(measurement)
        self._failures[measurement.path] = 0
        self._recent.append(measurement.path)
        if measurement.kind == "calibration":
            self._trains.arrived(measurement)

    def failed(self, probe: Probe, failure: Failure) -> None:
        self._failures[probe.path] += 1
        if failure.sender_limit is not None:
            self._senders.fell_behind(probe.path, probe.kind, failure.sender_limit)
        if probe.kind == "calibration":
            self._trains.back_off()

    def reroute(self, topology: Topology) -> None:
        super().reroute(topology)
        self._reach = Reach(topology)

    def _candidates(self, allowed: Bools) -> Ints:
        """The allowed paths. Of a large mesh: those that scored best when last looked at, some at
        random, the one that has waited longest, and those just measured, in case of a surprise."""
        paths = np.flatnonzero(allowed)
        if len(paths) <= _CANDIDATES:
            return paths
        best = np.argpartition(-self._scores[paths], _CANDIDATES // 3)[: _CANDIDATES // 3]
        drawn = self.rng.integers(len(paths), size=_CANDIDATES - len(best))
        chosen = paths[np.concatenate((best, drawn, [self._asked[paths].argmin()]))]
        chosen = np.union1d(chosen, np.array(self._recent, np.int64))
        return chosen[allowed[chosen]]

    def _best_probe(self, doubt: Doubt, noise: Floats, reach: Floats, output_rates: bool) -> Probe:
        """`noise` (paths, lengths) is the variance with which a chirp would measure the PAB."""
        paths, settings = doubt.paths, self.settings
        variances = np.pi / 2 * doubt.errors**2 + (_LEAST_DOUBT * doubt.medians) ** 2
        yields = self._yields(noise, variances[:, None])
        # The error counts twice: the longer it took to build up, the longer the gain will last.
        scores = yields.max(axis=1) * doubt.errors**2 * reach * 0.5 ** self._failures[paths]
        row = int(self._asked[paths].argmin())
        if self._turn - self._asked[paths[row]] <= _PATIENCE * len(self._asked):
            row = int(scores.argmax())
        path = int(paths[row])
        self._scores[paths] = scores
        self._asked[path], self._scores[path] = self._turn, 0

        low, high = self._range(doubt, row, output_rates)
        if settings.mode == "train":
            rate = float(np.sqrt(low * high))
            return Probe(path, rate, rate, settings.chirp_packets, settings.packet_size, "train")
        most = (_MOST_DOUBT * doubt.medians[row]) ** 2 if output_rates else np.inf
        packets = int(
            self._lengths[self._yields(noise[row], np.minimum(variances[row], most)).argmax()]
        )
        return Probe(path, low, high, packets, settings.packet_size)

    def _yields(self, noise: Floats, variance: Floats) -> Floats:
        """The share of an error that a chirp of each length removes, for each packet."""
        return (1 - np.sqrt(noise / (noise + variance))) / (self._lengths + self.options.overhead)

    def _range(self, doubt: Doubt, row: int, output_rates: bool) -> tuple[float, float]:
        low, high = doubt.quantiles(row, _TAIL, 1 - _TAIL)
        median, bottom, top = doubt.medians[row], self.rates[0], self.rates[-1]
        if output_rates:
            # An output rate places a PAB far below the chirp, so the chirp need not go down to it.
            low = np.clip(low, median / 2, _START * median)
            high, top = max(high, self.rng.uniform(*_END) * median), _HEADROOM * top
        else:
            # Windows are spaced by ratio, so a start near zero would leave few for the rest.
            high += self.settings.offset
            low = max(low + self.settings.offset, high / 8)
        high = min(high, self._senders.chirp_limits(doubt.paths[row]))
        if self.rng.random() < _SCOUTS:
            high *= _SCOUT_HEIGHT
        high = np.clip(high, bottom, top)
        return float(np.clip(low, bottom, high)), float(high)

    def _steady(self, path: int, rate: float) -> float:
        return float(np.minimum(rate, _STEADY * self._senders.chirp_limits(path)))
