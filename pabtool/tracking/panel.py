"""The estimators of a run, side by side on the same measurements."""

import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.errors import PabError
from pabtool.inference.intervals import Estimates, summarise
from pabtool.inference.senders import SenderLimits
from pabtool.plugin.base import Estimator
from pabtool.plugin.registry import describe
from pabtool.records import Measurement
from pabtool.topology.model import Topology
from pabtool.tracking.answers import Answers, joined, pieces
from pabtool.tracking.packing import Arrays, filed, plugin_state, restore_plugin, under
from pabtool.tracking.plan import Plan

RELEARNED = 1000
"""When hosts come or go, a plugin that cannot follow starts afresh from this many measurements."""


class Panel:
    """A shadow estimator that raises is dropped and reported to `on_drop`; the first is fatal."""

    def __init__(
        self, plan: Plan, topology: Topology, repeat: int, on_drop: Callable[[str, str], None]
    ) -> None:
        self._plan, self._topology, self._repeat, self._on_drop = plan, topology, repeat, on_drop
        self.lead = plan.estimators[0]
        self.estimators = {name: self._build(name) for name in plan.estimators}
        self.paths = np.arange(len(topology.paths))
        self.recent: deque[Measurement] = deque(maxlen=RELEARNED)
        self._senders = SenderLimits(topology)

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
        self.recent.append(replace(measurement, times=None))
        # An estimator of the spare rate tells a slow host from a slow link by itself.
        if self._plan.settings.question == "paper":
            self._senders.observe(measurement)
        for name, estimator in list(self.estimators.items()):
            with self.guard("estimator", name):
                estimator.update(measurement)

    def reroute(self, topology: Topology) -> None:
        """Move to new routes, and perhaps to more paths or to fewer active ones."""
        old, self._topology = self._topology, topology
        self.paths = np.arange(len(topology.paths))
        self._senders.extend(topology)
        moved = topology.moved(old, np.array([m.path for m in self.recent], np.int64))
        self.recent = deque(compress(self.recent, ~moved), RELEARNED)
        grew = len(topology.paths) > len(old.paths)
        for name, estimator in list(self.estimators.items()):
            with self.guard("estimator", name):
                if estimator.extend(topology) if grew else estimator.reroute(topology):
                    estimator.topology = topology
                    continue
                self.estimators[name] = self._build(name)
                for measurement in self.recent if grew or topology.retired != old.retired else ():
                    self.estimators[name].update(measurement)

    def estimate(self, name: str, time: float, paths: Ints | None = None) -> Estimates:
        """By default of every path. One that outruns its sender only carries what was sent."""
        paths = self.paths if paths is None else paths
        found: Estimates = joined([self.estimators[name].estimate(p, time) for p in pieces(paths)])
        if any(np.shape(values) != paths.shape for values in vars(found).values()):
            raise PabError("it must give one row of beliefs for each path that is asked for")
        return self._senders.bound(found, paths)

    def answers(self, name: str, time: float, piece: Ints) -> Answers:
        """For one piece of the paths, as an estimator may reuse the beliefs that it gave last."""
        found, traits = self.estimate(name, time, piece), self.estimators[name].traits(piece, time)
        return Answers(piece, np.full(len(piece), time), found, traits)

    def success(self, time: float, piece: Ints) -> Floats:
        """The lead's probability that a flow succeeds, on each path at each rate."""
        lead = self.estimators[self.lead]
        success = lead.flow_success(piece, lead.beliefs(piece, time))
        return success * (lead.rates <= self._senders.flow_limits(piece)[:, None])

    def link_estimates(self, name: str, time: float) -> tuple[list[str], Estimates] | None:
        """The topology's links and then the inferred ones, each as a path of its own."""
        estimator = self.estimators[name]
        if (beliefs := estimator.link_beliefs(time)) is None:
            return None
        inferred = estimator.inferred_links(time)
        beliefs = np.vstack([beliefs, *(link.belief for link in inferred)])
        # A flow gets through a link that has at least its rate.
        success = beliefs[:, ::-1].cumsum(axis=1)[:, ::-1]
        names = [*self._topology.links, *(link.name for link in inferred)]
        return names, summarise(beliefs, success, estimator.rates, self._plan.settings)

    def checkpoint(self) -> Arrays | None:
        arrays = {"names": np.array(list(self.estimators), str)}
        for number, (name, estimator) in enumerate(list(self.estimators.items())):
            state = None
            with self.guard("estimator", name):
                state = plugin_state(estimator)
            if state is None:
                return None
            arrays |= filed(str(number), state)
        return arrays | filed("senders", self._senders.checkpoint())

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        names = checkpoint["names"].tolist()
        self.estimators = {name: self.estimators[name] for name in names}
        for number, name in enumerate(names):
            with self.guard("estimator", name):
                restore_plugin(self.estimators[name], under(str(number), checkpoint))
        self._senders.restore(under("senders", checkpoint))
