"""The estimators of a run, side by side on the same measurements."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pabtool.errors import PabError
from pabtool.inference.intervals import Estimates
from pabtool.plugin.base import Estimator
from pabtool.plugin.registry import describe
from pabtool.records import Measurement
from pabtool.topology.model import Topology
from pabtool.tracking.plan import Plan

# A median this close to what the sender can pace was set by the sender, not by the path.
_NEAR_SENDER_LIMIT = 0.9


class Panel:
    """A shadow estimator that raises is dropped and reported to `on_drop`; the first is fatal."""

    def __init__(
        self, plan: Plan, topology: Topology, repeat: int, on_drop: Callable[[str, str], None]
    ) -> None:
        self._plan, self._topology, self._repeat, self._on_drop = plan, topology, repeat, on_drop
        self.lead = plan.estimators[0]
        self.estimators = {name: self._build(name) for name in plan.estimators}
        self.paths = np.arange(len(topology.paths))
        self._sender_limits = np.full(len(topology.hosts), np.inf)

    def _build(self, name: str) -> Estimator:
        plan = self._plan
        return plan.registry.estimator(name, self._topology, plan.settings, plan.seed, self._repeat)

    @contextmanager
    def guard(self, kind: str, name: str) -> Iterator[None]:
        """Run a plugin's code. An error is put down to the estimator it came from, if any."""
        try:
            yield
        except Exception as error:
            frames = traceback.walk_tb(error.__traceback__)
            inside = {id(frame.f_locals.get("self")) for frame, _ in frames}
            for other, estimator in self.estimators.items():
                if id(estimator) in inside:
                    kind, name = "estimator", other
            if kind != "estimator" and isinstance(error, PabError):
                raise
            message = f"{kind} {name!r} failed: {describe(error)}"
            if kind != "estimator" or name == self.lead:
                raise PabError(message) from error
            del self.estimators[name]
            self._on_drop(name, message)

    def update(self, measurement: Measurement) -> None:
        sender = self._topology.path_hosts[measurement.path, 0]
        if measurement.sender_limit is not None:
            self._sender_limits[sender] = measurement.sender_limit
        elif self._sender_limits[sender] < measurement.rate_in.max():
            self._sender_limits[sender] = np.inf
        for name, estimator in list(self.estimators.items()):
            with self.guard("estimator", name):
                estimator.update(measurement)

    def reroute(self, topology: Topology) -> None:
        self._topology = topology
        for name, estimator in list(self.estimators.items()):
            with self.guard("estimator", name):
                if estimator.reroute(topology):
                    estimator.topology = topology
                else:
                    self.estimators[name] = self._build(name)

    def estimate(self, name: str, time: float) -> Estimates:
        """Of every path. One that outruns its sender is only known to carry what was sent."""
        found = self.estimators[name].estimate(self.paths, time)
        if any(np.shape(values) != self.paths.shape for values in vars(found).values()):
            raise PabError("it must give one row of beliefs for each path that is asked for")
        limit = self._sender_limits[self._topology.path_hosts[:, 0]]
        capped = found.median >= _NEAR_SENDER_LIMIT * limit
        return replace(
            found,
            lower=np.where(capped, np.minimum(found.lower, limit), found.lower),
            safe_rate=np.where(capped, np.minimum(found.safe_rate, limit), found.safe_rate),
            at_least=found.at_least | capped,
        )
