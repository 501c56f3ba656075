"""The base classes of estimators, samplers and validators."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.inference.intervals import Estimates, summarise
from pabtool.inference.likelihood import gamma_offset, pass_probability
from pabtool.records import Failure, InferredLink, Measurement, Probe, Traits
from pabtool.settings import Options, Question, Settings
from pabtool.topology.model import Topology


@dataclass(frozen=True)
class Context:
    """All that a plugin is given. `rng` is its own, and `options` an instance of its `Options`."""

    topology: Topology
    settings: Settings
    rates: Floats
    rng: np.random.Generator
    options: Any


class Plugin:
    """What the three kinds share. The first line of the docstring shows in `pabtool plugins`."""

    name: ClassVar[str]
    Options: ClassVar[type[Options]] = Options
    """The plugin's own settings, which users give as `--set NAME.KEY=VALUE`."""
    questions: ClassVar[tuple[Question, ...]] = ("paper",)
    """What the class can work on. `track` asks the paper's question if a plugin needs it."""

    def __init__(self, context: Context) -> None:
        self.topology = context.topology
        self.settings = context.settings
        self.rates = context.rates
        self.rng = context.rng
        self.options = context.options

    @classmethod
    def answering(cls, question: Question) -> "type[Plugin] | None":
        """The class that does this plugin's work for `question`, if any does."""
        return cls if question in cls.questions else None

    def extend(self, topology: Topology) -> bool:
        """Move to a topology with more paths after the present ones, and perhaps new routes.

        Return False, the default, to be replaced by a fresh instance.
        """
        return False

    def checkpoint(self) -> Mapping[str, np.ndarray] | None:
        """All that has been learned, as arrays of numbers or text, or None (the default).

        Without it, a resumed run gives a fresh instance the latest measurements again.
        """
        return None

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        """Take up `checkpoint`, on a fresh instance with the same topology and settings."""
        raise NotImplementedError


class Estimator(Plugin, ABC):
    """Turns measurements into a belief about each path's PAB.

    An estimator is pure: no sockets, files or clocks, and no randomness but `self.rng`. Only
    `update` and `reroute` may change later answers, because a replay asks other questions than
    the live run did and must still end with the same estimates.
    """

    default_sampler: ClassVar[str] = "width"
    """For the spare rate, "information" takes the place of "width"."""

    @abstractmethod
    def update(self, measurement: Measurement) -> None:
        """Take in the next measurement. Times never decrease."""

    @abstractmethod
    def beliefs(self, paths: Ints, time: float) -> Floats:
        """(paths, grid): Pr(PAB = rate) over the slice that begins at `time`. Rows sum to 1."""

    def link_beliefs(self, time: float) -> Floats | None:
        """(links, grid): the same for links, if the estimator has a notion of them."""
        return None

    def flow_success(self, paths: Ints, beliefs: Floats) -> Floats:
        """(paths, grid): Pr(a flow of `train_packets` succeeds) at each rate, given `beliefs`."""
        return beliefs @ self._flow_curve

    def predict(self, path: int, rates: Floats, time: float) -> Floats:
        """Pr(z = 1) for a chirp window at each of `rates`."""
        belief = self.beliefs(np.array([path]), time)[0]
        return pass_probability(rates[:, None], self.rates, self.settings) @ belief

    def estimate(self, paths: Ints, time: float) -> Estimates:
        beliefs = self.beliefs(paths, time)
        return summarise(beliefs, self.flow_success(paths, beliefs), self.rates, self.settings)

    def traits(self, paths: Ints, time: float) -> Traits | None:
        """Capacity, loss and the like, if the estimator knows them."""
        return None

    def inferred_links(self, time: float) -> Sequence[InferredLink]:
        """Links that the measurements show and the topology does not."""
        return ()

    def flags(self) -> Mapping[int, str]:
        """A word for each path that behaves oddly, such as "shaped" or "policed"."""
        return {}

    def reroute(self, topology: Topology) -> bool:
        """Move to new routes for the same paths; see `Topology.link_origins`.

        Return False, the default, to be replaced by a fresh instance.
        """
        return False

    @cached_property
    def _flow_curve(self) -> Floats:
        # By the definition of PAB, a flow sent at it succeeds with probability γ.
        offset = gamma_offset(self.settings.gamma, self.settings.alpha)
        settings = self.settings.model_copy(update={"offset": offset})
        return pass_probability(self.rates, self.rates[:, None], settings)


class Sampler(Plugin, ABC):
    """Chooses the next probe."""

    @abstractmethod
    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe | None:
        """A probe on one of the `allowed` paths, of which there is at least one.

        This is called again, with fewer paths allowed, while earlier probes are under way. Each
        probe that it returns is sent, and ends in `observe` or `failed`. With None, nothing is to
        go now, and it is asked again in a moment.
        """

    def observe(self, measurement: Measurement) -> None:
        """Called after the estimators have taken `measurement` in."""

    def failed(self, probe: Probe, failure: Failure) -> None:
        """Called when a chosen probe gave no measurement. The loop does the backing off."""

    def notes(self) -> Sequence[str]:
        """Advice for people, a sentence each, such as that the budget is too small."""
        return ()

    def reroute(self, topology: Topology) -> None:
        """Called when the same paths have taken new routes."""
        self.topology = topology


class Session(Protocol):
    """A validator's view of the run."""

    @property
    def seq(self) -> int:
        """The number of measurements that the estimators have seen."""

    @property
    def planned(self) -> int | None:
        """The `seq` at which the repeat will end, if that is known."""

    @property
    def topology(self) -> Topology: ...

    @property
    def time(self) -> float:
        """When the latest measurement was taken."""

    @property
    def estimators(self) -> Mapping[str, Estimator]: ...

    @property
    def published(self) -> Mapping[str, Estimates]:
        """Each estimator's latest stored estimates of every path; empty before the first."""

    @property
    def published_seq(self) -> int: ...

    @property
    def reachable(self) -> Bools: ...

    def send_train(
        self, path: int, rate: float, seconds: float | None = None
    ) -> Measurement | Failure:
        """Send a test train, alone and within the budget. Estimators never see it.

        For the spare rate it is a steady flow of `seconds`, by default up to one.
        """

    def write(self, table: str, /, **columns: Any) -> None:
        """Add rows: each column is a scalar or a sequence. The loop adds `repeat`."""


class Validator(Plugin):
    """Judges estimators, and writes its findings to tables of the run."""

    sends_trains: ClassVar[bool] = False
    """Such a validator needs a network, so a replay refuses it."""
    tables: ClassVar[Mapping[str, Sequence[tuple[str, str]]]] = {}
    """Tables of its own, as (column, Arrow type name) pairs such as ("loss", "float64")."""

    def before_update(
        self, session: Session, measurement: Measurement, truth: Floats | None
    ) -> None:
        """Called before estimators see `measurement`. `truth` is every path's PAB, or NaN."""

    def after_slice(self, session: Session) -> None:
        """Called each time estimates have been published."""

    def finish(self, session: Session) -> None:
        """Called once, at the end of a repeat."""
