"""The estimator plugin, which puts the filter, the likelihoods and the calibration together."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from importlib import import_module

import numpy as np
from pydantic import Field

from pab_plugins.estimators.bp_grid.calibration import Calibration
from pab_plugins.estimators.bp_grid.dispersion import DispersionModel, QueueCheck
from pab_plugins.estimators.bp_grid.dynamics import Clock, Dynamics
from pab_plugins.estimators.bp_grid.links import LinkFilter, View, Visit, normalised
from pab_plugins.estimators.bp_grid.outcomes import OutcomeModel
from pab_plugins.estimators.bp_grid.senders import Senders
from pabtool import Context, Estimator, Floats, Ints, Measurement, Options, Question, Topology
from pabtool.inference import Estimates, gamma_offset

_OPEN_RATE = 2.0
# The likelihoods compare every pair of windows.
_MOST_WINDOWS = 1000
# Real flows: the share of their failures at the PAB that no lower rate avoids, and the relative
# distances below and above the PAB over which the rest go and success ends.
_STUBBORN_FAILURES = 0.2
_FLOW_WIDTHS = (0.06, 0.02)
# A PAB this close to the fastest rate ever sent cannot be told from a higher one.
_NEAR_LIMIT = 0.9


class GridOptions(Options):
    output_rates: bool = Field(True, description="Use output rates, where a measurement has them")


class BpGrid(Estimator):
    """A grid filter for each link, with drift, jumps and likelihood learned online."""

    name = "bp-grid"
    default_sampler = "information"
    Options = GridOptions

    @classmethod
    def answering(cls, question: Question) -> "type[Estimator] | None":
        if question == "spare" and cls is BpGrid:
            try:
                return import_module("pab_plugins.spare").SpareGrid  # type: ignore[no-any-return]
            except ModuleNotFoundError:
                return None
        return cls if question in cls.questions else None

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        links = len(self.topology.links)
        self.states = np.append(self.rates, _OPEN_RATE * self.rates[-1])
        self.clock = Clock(links)
        self.dynamics = Dynamics(len(self.rates), self.clock)
        self.filter = LinkFilter(self.topology, self.dynamics)
        self.outcomes = OutcomeModel(self.states, self.settings)
        self.dispersion = DispersionModel(self.rates, links, self.settings)
        self.calibration = Calibration(self.topology, self.states, self.clock)
        self.senders = Senders(self.topology)
        self.has_output_rates = False
        self._queue_check = QueueCheck()
        self._calibrated = False

    def update(self, measurement: Measurement) -> None:
        self.clock.tick(measurement.time)
        if not len(measurement.z):
            return
        self.senders.observe(measurement)
        measurement = _thinned(measurement)
        visit = self.filter.visit(measurement.path, measurement.time)
        if measurement.kind == "calibration":
            likelihood = self._weigh_flow(measurement, visit)
        else:
            likelihood = self._weigh_chirp(measurement, visit)
        self.filter.learn(visit.links, self.filter.condition(visit, likelihood))

    def _weigh_chirp(self, chirp: Measurement, visit: Visit) -> Floats:
        rated = self.options.output_rates and chirp.rate_out is not None
        if rated:
            self._queue_check.observe(chirp)
            rated = self.has_output_rates = self._queue_check.passed
        if rated:
            densities = self.dispersion.densities(chirp)
            likelihood = self.dispersion.likelihood(densities, visit)
            self.dispersion.learn(densities, visit)
        else:
            likelihood = self.outcomes.likelihood(chirp)
        posterior = normalised(visit.belief * likelihood)
        if self._calibrated:
            self.calibration.follow(visit, posterior)
        # `predict` needs the model of outcomes even where the filter does not.
        self.outcomes.learn(chirp, posterior, anchored=rated)
        return likelihood

    def _weigh_flow(self, train: Measurement, visit: Visit) -> Floats:
        if self.has_output_rates and train.rate_out is not None:
            likelihood = self.dispersion.likelihood(self.dispersion.densities(train), visit)
        else:
            offset = gamma_offset(self.settings.gamma, self.settings.alpha)
            likelihood = self.outcomes.likelihood(train, offset)
        self._calibrated = True
        return self.calibration.absorb(train, visit, likelihood)

    def beliefs(self, paths: Ints, time: float) -> Floats:
        time = self._mid_slice(time)
        view = self.filter.view(paths, time)
        if self.has_output_rates or self._calibrated:
            spreads = self.dispersion.spread(np.arange(len(self.topology.links)))
            return _on_grid(self.calibration.flow_beliefs(paths, view, time, spreads))
        return _on_grid(view.beliefs)

    def link_beliefs(self, time: float) -> Floats:
        links, time = np.arange(len(self.topology.links)), self._mid_slice(time)
        return _on_grid(self.calibration.capped_links(self.filter.links(links, time), time))

    def flow_success(self, paths: Ints, beliefs: Floats) -> Floats:
        if self.has_output_rates:
            success = beliefs @ self._real_flow_curve
        else:
            success = super().flow_success(paths, beliefs)
        return success * (self.rates <= self.senders.flow_limits(paths)[:, None])

    def predict(self, path: int, rates: Floats, time: float) -> Floats:
        return self.outcomes.pass_probability(rates) @ self.filter.visit(path, time).belief

    def estimate(self, paths: Ints, time: float) -> Estimates:
        found = super().estimate(paths, time)
        limits = self.senders.flow_limits(paths)
        beyond = (found.median >= _NEAR_LIMIT * limits) & (found.upper > limits)
        lower, upper = found.lower, found.upper
        if self.settings.beta is None:
            # A rate on the grid stands for all that are nearer to it than to the next.
            lower = self._edges[np.searchsorted(self.rates, lower)]
            upper = self._edges[np.searchsorted(self.rates, upper) + 1]
        lower = np.where(beyond, np.minimum(lower, np.maximum(limits, self.rates[0])), lower)
        return replace(found, lower=lower, upper=upper, at_least=found.at_least | beyond)

    def flags(self) -> Mapping[int, str]:
        return self.calibration.flags(self.filter, self.clock.time) if self._calibrated else {}

    def reroute(self, topology: Topology) -> bool:
        origins = np.array([old[0] if old else -1 for old in topology.link_origins(self.topology)])
        self.filter = self.filter.rerouted(topology, self.clock.time)
        self.dispersion.carry(origins)
        self.calibration.carry(topology, origins, self.clock.time)
        self.topology = topology
        return True

    def chirp_variance(self, view: View, pabs: Floats, packets: Ints) -> Floats:
        """(paths, packets): how precisely chirps of these lengths would measure the paths."""
        if self.has_output_rates:
            return self.dispersion.variance(view.narrowest(), pabs, packets)
        return self.outcomes.variance(pabs, packets - self.settings.window)

    def _mid_slice(self, time: float) -> float:
        return time + self.clock.pace * (self.settings.slice_length + 1) / 2

    @cached_property
    def _edges(self) -> Floats:
        rates = self.rates
        return np.concatenate((rates[:1], (rates[1:] + rates[:-1]) / 2, rates[-1:]))

    @cached_property
    def _real_flow_curve(self) -> Floats:
        """(PABs, rates): γ at the lowest PAB that a state stands for, then an idle link's cliff."""
        gamma, (below, above) = self.settings.gamma, _FLOW_WIDTHS
        excess = self.rates / self._edges[:-1, None] - 1
        avoidable = (1 - _STUBBORN_FAILURES) * np.exp(excess.clip(max=0) / below)
        cliff = np.exp(-((excess / above).clip(0, 8) ** 2))
        return (1 - (1 - gamma) * (_STUBBORN_FAILURES + avoidable)) * cliff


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


def _on_grid(beliefs: Floats) -> Floats:
    """Count the open state as the top rate."""
    folded = beliefs[:, :-1].copy()
    folded[:, -1] += beliefs[:, -1]
    return normalised(folded)
