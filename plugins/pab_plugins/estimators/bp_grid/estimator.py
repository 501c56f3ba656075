"""The estimator plugin, which puts the filter, the likelihoods and the calibration together."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from pydantic import Field

from pab_plugins.checkpoints import Learner
from pab_plugins.estimators.bp_grid.beliefs import Visit, median_state, normalised, on_grid
from pab_plugins.estimators.bp_grid.bias import Bias
from pab_plugins.estimators.bp_grid.caps import Caps
from pab_plugins.estimators.bp_grid.dispersion import Kinds, QueueCheck
from pab_plugins.estimators.bp_grid.dynamics import Clock, Dynamics
from pab_plugins.estimators.bp_grid.flows import edges, success_curve
from pab_plugins.estimators.bp_grid.links import LinkFilter
from pab_plugins.estimators.bp_grid.outcomes import OutcomeModel
from pab_plugins.estimators.bp_grid.queueing import Hypotheses, densities
from pab_plugins.spare import SpareGrid
from pabtool import Context, Estimator, Floats, Ints, Measurement, Options, Question, Topology
from pabtool.inference import Estimates, FlowOutlook, Outlook, SenderLimits, gamma_offset

# Where one rate must stand for the open state: this multiple of the top, which no chirp reaches.
_OPEN_RATE = 2.0
# Where the share of open links, and the drift and the jumps of a round, start from. Tuned.
_OPEN_SHARE, _DRIFT, _JUMPS = 0.12, 20.0, 0.05
# The likelihoods compare every pair of windows, which takes 8 MB for so many.
_MOST_WINDOWS = 1000


class GridOptions(Options):
    output_rates: bool = Field(True, description="Use output rates, where a measurement has them")


class BpGrid(Learner, Estimator):
    """A grid filter for each link, with drift, jumps and likelihood learned online."""

    name = "bp-grid"
    default_sampler = "information"
    Options = GridOptions
    learned = (
        *("clock", "filter", "outcomes", "_kinds", "_bias", "_caps", "_senders", "_queue_check"),
        *("has_output_rates", "_calibrated"),
    )

    @classmethod
    def answering(cls, question: Question) -> "type[Estimator] | None":
        if question == "spare" and cls is BpGrid:
            return SpareGrid
        return cls if question in cls.questions else None

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        links = len(self.topology.links)
        self._states = np.append(self.rates, _OPEN_RATE * self.rates[-1])
        self._hypotheses = Hypotheses.of(self.rates, self.settings)
        self.clock = Clock(links)
        self.dynamics = Dynamics(len(self.rates), self.clock, _DRIFT, _JUMPS, _OPEN_SHARE)
        self.filter = LinkFilter(self.topology, self.dynamics)
        self.outcomes = OutcomeModel(self._states, self.settings)
        self._kinds = Kinds(links)
        self._bias = Bias(links, self._states)
        self._caps = Caps(self.topology, self.rates, self.clock)
        self._senders = SenderLimits(self.topology)
        self._queue_check = QueueCheck()
        self.has_output_rates = False
        self._calibrated = False

    def update(self, measurement: Measurement) -> None:
        """Predict the path's links, weigh the measurement, condition on it, and learn the rates."""
        self.clock.tick(measurement.time)
        if not len(measurement.z):
            return
        self._senders.observe(measurement)
        visit = self.filter.visit(measurement.path, measurement.time)
        weigh = self._weigh_flow if measurement.kind == "calibration" else self._weigh_chirp
        scores = self.filter.condition(visit, weigh(_thinned(measurement), visit))
        self.filter.learn(visit.links, scores)

    def _weigh_chirp(self, chirp: Measurement, visit: Visit) -> Floats:
        rated = self.options.output_rates and chirp.rate_out is not None
        if rated:
            self._queue_check.observe(chirp)
            rated = self.has_output_rates = self._queue_check.passed
        if rated:
            by_kind = densities(chirp, self._hypotheses)
            likelihood = self._kinds.likelihood(by_kind, visit)
            self._kinds.learn(by_kind, visit)
        else:
            likelihood = self.outcomes.likelihood(chirp)
        posterior = normalised(visit.belief * likelihood)
        if self._calibrated:
            self._bias.follow(visit, posterior)
        # `predict` needs the model of outcomes even where the filter does not.
        self.outcomes.learn(chirp, posterior, anchored=rated)
        return likelihood

    def _weigh_flow(self, train: Measurement, visit: Visit) -> Floats:
        """A train measures min(the chirps' PAB · e^bias, cap). Each of the three gets its part."""
        if self.has_output_rates and train.rate_out is not None:
            likelihood = self._kinds.likelihood(densities(train, self._hypotheses), visit)
        else:
            offset = gamma_offset(self.settings.gamma, self.settings.alpha)
            likelihood = self.outcomes.likelihood(train, offset)
        self._calibrated = True
        uncapped = self._caps.absorb(train, visit, self._bias.flow_belief(visit), likelihood)
        return self._bias.absorb(visit, uncapped)

    def beliefs(self, paths: Ints, time: float) -> Floats:
        time = self._mid_slice(time)
        view = self.filter.view(paths, time)
        beliefs = view.beliefs
        if self.has_output_rates or self._calibrated:
            uncapped = self._bias.flow_beliefs(view, self._kinds.spread(view.narrowest()))
            beliefs = self._caps.lower_paths(uncapped, paths, time)
        return on_grid(self.filter.widened(beliefs, paths))

    def link_beliefs(self, time: float) -> Floats:
        links, time = np.arange(len(self.topology.links)), self._mid_slice(time)
        return on_grid(self._caps.lower_links(self.filter.links(links, time), time))

    def flow_success(self, paths: Ints, beliefs: Floats) -> Floats:
        if self.has_output_rates:
            success = beliefs @ self._success_curve
        else:
            success = super().flow_success(paths, beliefs)
        return success * (self.rates <= self._senders.flow_limits(paths)[:, None])

    def predict(self, path: int, rates: Floats, time: float) -> Floats:
        return self.outcomes.pass_probability(rates) @ self.filter.visit(path, time).belief

    def estimate(self, paths: Ints, time: float) -> Estimates:
        found = super().estimate(paths, time)
        if self.settings.beta is None:
            bounds = edges(self.rates)
            first, last = np.searchsorted(self.rates, [found.lower, found.upper])
            found = replace(found, lower=bounds[first], upper=bounds[last + 1])
        return self._senders.bound(found, paths)

    def flags(self) -> Mapping[int, str]:
        return self._caps.flags(self.filter, self.clock.time)

    def outlook(self, paths: Ints, time: float, packets: Ints) -> Outlook:
        view = self.filter.view(paths, time)
        # No probe tells rates apart that lie above the range or beyond the sender.
        ceilings = np.minimum(self._senders.flow_limits(paths), self.rates[-1])
        medians = np.minimum(self._states[median_state(view.beliefs)], ceilings)
        errors = np.abs(np.minimum(self._states, ceilings[:, None]) - medians[:, None])
        if self.has_output_rates:
            variance = self._kinds.variance(view.narrowest(), medians, packets)
        else:
            variance = self.outcomes.variance(medians, (packets - self.settings.window).clip(1))
        blame = view.blame(view.beliefs * errors + 1e-12)
        return Outlook(on_grid(view.beliefs), variance, blame, self.has_output_rates)

    def flow_outlook(self, paths: Ints, time: float) -> FlowOutlook:
        caps = on_grid(self._caps.filter.view(paths, time).beliefs)
        return FlowOutlook(caps, self._bias.error(self.filter.view(paths, time)))

    def reroute(self, topology: Topology) -> bool:
        origins, time = topology.link_origins(self.topology), self.clock.time
        self.filter = self.filter.rerouted(topology, origins, time)
        self._kinds.carry(origins)
        self._bias.carry(origins)
        self._caps.carry(topology, origins, time)
        self._senders.extend(topology)
        # A round of more links is longer, and links move no slower for that.
        before, self.clock.links = self.clock.round, len(topology.links)
        self.dynamics.fit.values[:2] *= self.clock.round / before
        self.topology = topology
        return True

    def extend(self, topology: Topology) -> bool:
        return self.reroute(topology)

    def _mid_slice(self, time: float) -> float:
        return time + self.clock.pace * (self.settings.slice_length + 1) / 2

    @cached_property
    def _success_curve(self) -> Floats:
        return success_curve(self.rates, self.settings.gamma)


def _thinned(measurement: Measurement) -> Measurement:
    if len(measurement.z) <= _MOST_WINDOWS:
        return measurement
    kept = np.linspace(0, len(measurement.z) - 1, _MOST_WINDOWS).astype(np.int64)
    return replace(
        measurement,
        rate_in=measurement.rate_in[kept],
        rate_out=None if measurement.rate_out is None else measurement.rate_out[kept],
        z=measurement.z[kept],
        position=measurement.position[kept],
    )
