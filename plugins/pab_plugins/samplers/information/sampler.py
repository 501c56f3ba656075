"""The choice of path, rates and chirp length."""

import numpy as np
from pydantic import Field

from pab_plugins.checkpoints import Learner
from pab_plugins.samplers.information.candidates import Candidates
from pab_plugins.samplers.information.doubt import Doubt, Reach
from pab_plugins.samplers.information.trains import Trains
from pab_plugins.spare import SpareSampler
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
from pabtool.inference import Calibratable, Outlook, SenderLimits, Steerable, outcome_variance

# A path known better than this share of its PAB is probed for changes, not for precision. Tuned.
_LEAST_DOUBT = 0.03
# More doubt than this does not shorten a chirp with output rates: a short one may miss every burst
# of cross traffic, and take a loaded link for an idle one. Tuned in the lab.
_MOST_DOUBT = 0.07
# A chirp leaves out this much of the belief on either side. Tuned on the `paper` scenario.
_TAIL = 0.15
# Output rates tell most above the PAB. As multiples of the median, a chirp starts below the first
# and ends beyond a draw from the second: the slope tells an idle link from a loaded one. For the
# same reason it may go `_HEADROOM` times as high as the range. Tuned in the lab.
_START, _END, _HEADROOM = 0.95, (1.3, 1.9), 1.5
# A chirp starts no lower than these shares of the median, with output rates, and of its own end,
# without. Windows are spaced by ratio, so a start near zero would leave few for the rest. Tuned.
_LOWEST_RATED, _LOWEST_UNRATED = 1 / 2, 1 / 8
# The share of chirps that look this many times as high, for a jump up or a faster sender. Tuned.
_SCOUTS, _SCOUT_HEIGHT = 0.05, 1.5
# A train stays this far below the sender's best rate, which varies by about a tenth.
_STEADY = 0.9
# The yield is flat near its best, so a few lengths of chirp are enough to choose from.
_LENGTHS = 6


class InformationOptions(Options):
    overhead: float = Field(45.0, ge=0, description="What any probe costs, counted in packets")
    calibrate: bool = Field(True, description="Send calibration trains")


class Information(Learner, Sampler):
    """Picks path, range and chirp length for the most information per byte."""

    name = "information"
    Options = InformationOptions
    # `_reach` is left out, as a few turns bring it up to date.
    learned = ("_candidates", "_senders", "_trains")

    @classmethod
    def answering(cls, question: Question) -> "type[Sampler] | None":
        if question == "spare" and cls is Information:
            return SpareSampler
        return cls if question in cls.questions else None

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        settings = self.settings
        self._candidates = Candidates(settings.concurrency, self.rng)
        self._senders = SenderLimits(self.topology)
        self._reach = Reach(self.topology)
        self._trains = Trains(len(self.topology.paths), self.rates, settings, self._senders)
        shortest = min(2 * settings.window + 1, settings.chirp_packets)
        lengths = np.geomspace(shortest, settings.chirp_packets, _LENGTHS)
        self._lengths = np.unique(lengths.round().astype(np.int64))

    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe:
        paths, settings = self._candidates.next_turn(allowed), self.settings
        packets = np.append(self._lengths, settings.train_packets)
        outlook = self._outlook(estimator, paths, time, packets)
        doubt = Doubt.of(paths, outlook.beliefs, self.rates, self._senders.flow_limits(paths))
        failures = self._candidates.failures(paths)
        # Without an output rate, a train buys one bit for the bytes of a dozen chirps.
        if self.options.calibrate and outlook.output_rates and isinstance(estimator, Calibratable):
            noise = np.sqrt(outlook.variance[:, -1])
            if train := self._trains.plan(estimator, doubt, noise, failures == 0, time):
                path, rate = train
                rate = float(np.minimum(rate, _STEADY * self._senders.chirp_limits(path)))
                return Probe(
                    path, rate, rate, settings.train_packets, settings.packet_size, "calibration"
                )
        reach = 1 if outlook.blame is None else self._reach.of(paths, outlook.blame)
        weights = reach * 0.5**failures
        return self._best_chirp(doubt, outlook.variance[:, :-1], weights, outlook.output_rates)

    def observe(self, measurement: Measurement) -> None:
        self._senders.observe(measurement)
        self._candidates.measured(measurement.path)
        if measurement.kind == "calibration":
            self._trains.arrived(measurement)

    def failed(self, probe: Probe, failure: Failure) -> None:
        self._candidates.failed(probe.path)
        if failure.sender_limit is not None:
            self._senders.fell_behind(probe.path, probe.kind, failure.sender_limit)
        if probe.kind == "calibration":
            self._trains.back_off()

    def reroute(self, topology: Topology) -> None:
        super().reroute(topology)
        self._senders.extend(topology)
        self._reach = Reach(topology)

    def extend(self, topology: Topology) -> bool:
        self.reroute(topology)
        return True

    def _outlook(self, estimator: Estimator, paths: Ints, time: float, packets: Ints) -> Outlook:
        """An estimator that gives none is taken to read outcomes by the paper's likelihood."""
        if isinstance(estimator, Steerable):
            return estimator.outlook(paths, time, packets)
        slopes, windows = np.full(len(paths), self.settings.alpha), packets - self.settings.window
        return Outlook(estimator.beliefs(paths, time), outcome_variance(slopes, windows.clip(1)))

    def _best_chirp(self, doubt: Doubt, noise: Floats, weights: Floats, rated: bool) -> Probe:
        """`noise` (paths, lengths) is the variance with which a chirp would measure the PAB."""
        settings = self.settings
        # A Gaussian's variance is π/2 times the square of its mean absolute error.
        variances = np.pi / 2 * doubt.errors**2 + (_LEAST_DOUBT * doubt.medians) ** 2
        # The error counts twice: the longer it took to build up, the longer the gain will last.
        scores = self._yields(noise, variances[:, None]).max(axis=1) * doubt.errors**2 * weights
        row = self._candidates.pick(doubt.paths, scores, len(self.topology.paths))
        path, (low, high) = int(doubt.paths[row]), self._range(doubt, row, rated)
        if settings.mode == "train":
            rate = float(np.sqrt(low * high))
            return Probe(path, rate, rate, settings.chirp_packets, settings.packet_size, "train")
        most = (_MOST_DOUBT * doubt.medians[row]) ** 2 if rated else np.inf
        best = self._yields(noise[row], np.minimum(variances[row], most)).argmax()
        return Probe(path, low, high, int(self._lengths[best]), settings.packet_size)

    def _yields(self, noise: Floats, variance: Floats) -> Floats:
        """The share of an error that a chirp of each length removes, for each packet that it costs.

        A Gaussian update leaves √(noise / (noise + variance)) of it.
        """
        return (1 - np.sqrt(noise / (noise + variance))) / (self._lengths + self.options.overhead)

    def _range(self, doubt: Doubt, row: int, rated: bool) -> tuple[float, float]:
        low, high = doubt.quantiles(row, _TAIL, 1 - _TAIL)
        median, bottom, top = doubt.medians[row], self.rates[0], self.rates[-1]
        if rated:
            # An output rate places a PAB far below the chirp, so the chirp need not go down to it.
            low = np.clip(low, _LOWEST_RATED * median, _START * median)
            high, top = max(high, self.rng.uniform(*_END) * median), _HEADROOM * top
        else:
            high += self.settings.offset
            low = max(low + self.settings.offset, _LOWEST_UNRATED * high)
        high = min(high, self._senders.chirp_limits(doubt.paths[row]))
        if self.rng.random() < _SCOUTS:
            high *= _SCOUT_HEIGHT
        high = np.clip(high, bottom, top)
        return float(np.clip(low, bottom, high)), float(high)
