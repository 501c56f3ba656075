"""The estimator of spare rates: it joins characters, evidence, the link filter and the groups."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from pab_plugins.spare import answers, evidence
from pab_plugins.spare.assurance import Assurance
from pab_plugins.spare.beliefs import blurred, quantiles
from pab_plugins.spare.character import Character, from_arrays, to_arrays
from pab_plugins.spare.filter import MOST_PATHS, LinkFilter
from pab_plugins.spare.groups import Groups
from pab_plugins.spare.learning import behind_bucket, learn
from pab_plugins.spare.structure import Own, Structure, inferred_links, rebuilt
from pabtool import (
    Context,
    Estimates,
    Estimator,
    Floats,
    InferredLink,
    Ints,
    Measurement,
    Options,
    Topology,
    Traits,
)

# A link whose rate scatters by a third from probe to probe is taken to move once in 3 s.
_RESTLESSNESS = 3.0
_PIECE = 256

T = TypeVar("T")


class SpareOptions(Options):
    share: bool = Field(True, description="Let a probe of one path inform those that share a link")
    hidden_links: bool = Field(
        True, description="Allow for links that no trace shows, and find them"
    )


class SpareGrid(Estimator):
    """A filter for each link's spare rate, from the queues that probes build."""

    name = "bp-grid"
    default_sampler = "information"
    questions = ("spare",)
    Options = SpareOptions

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        model = self._model(self.topology)
        hidden = self.options.hidden_links and self.options.share
        groups = Groups.of_sites(model) if hidden else Groups(np.full(len(model.hosts), -1))
        self.filter = LinkFilter(model, self.rates, groups, hidden)
        self.assurance = Assurance(len(model.links))
        self.structure = Structure(int(self.rng.integers(2**32)))
        self.characters: dict[int, Character] = {}
        self._time = 0.0
        self._recent: dict[str, tuple[object, Any]] = {}

    def _model(self, topology: Topology) -> Topology:
        if self.options.share:
            return topology
        return Topology.of((p.src, p.dst, [f"{p.src} -> {p.dst}"]) for p in topology.paths)

    def update(self, measurement: Measurement) -> None:
        path, reading, self._time = measurement.path, measurement.reading, measurement.time
        self._recent.clear()
        if reading is None:
            return
        links, old = self.filter.topology.path_links[path], self.characters.pop(path, Character())
        new, sample = learn(old, measurement, self.assurance.full_at(links, old))
        self.characters[path] = new
        self.assurance.judge(links, old, new, reading)

        bucket, limit = self.assurance.suspected(links[None])[0]
        masked = not new.bucket and behind_bucket(bucket, limit, reading)
        found = evidence.weigh(self.rates, old, new, sample, reading)
        found = evidence.maybe_limited(found, self.rates, limit) if masked else found
        if measurement.overlapped and not self.filter.topology.seen(np.array([path]))[0]:
            found = evidence.collided(found, self.rates) if len(old.history) else found
        visit = self.filter.visit(path, self._time, found.doubt)
        likelihood = found.likelihood
        if sample is not None and not len(old.history):
            likelihood = evidence.maybe_idle(likelihood, visit.belief, self.rates, sample)
        posterior = self.filter.condition(visit, likelihood, _RESTLESSNESS * new.scatter**2)

        median = quantiles(posterior[None], self.rates, 0.5)[0, 0]
        self.assurance.note(
            path, links, reading, self._time, median if found.spread else found.rate
        )
        if found.rate:
            self.structure.note(path, Own(found.rate, found.spread, self._time))
        if len(new.history) and not len(old.history):
            self.filter.count_rate(path)
            self.filter.count_private(path)
        if self.filter.hidden_links:
            self.filter = self.structure.revised(self.filter, self.rates, self._time)
        if len(self.characters) > MOST_PATHS:
            self._forget([next(iter(self.characters))])

    def _forget(self, paths: list[int]) -> None:
        for path in paths:
            for table in (self.characters, self.assurance.own, self.structure.paths):
                table.pop(path, None)

    def _characters(self, paths: Ints) -> list[Character]:
        blank = Character()
        return [self.characters.get(path, blank) for path in paths.tolist()]

    def beliefs(self, paths: Ints, time: float) -> Floats:
        return self._recalled(self._beliefs, paths, time).copy()

    def _recalled(self, work: Callable[[Ints, float], T], paths: Ints, time: float) -> T:
        """Estimates, traits and the sampler ask about the same paths in a row."""
        question = paths.tobytes(), time
        if self._recent.get(work.__name__, (None,))[0] != question:
            self._recent[work.__name__] = question, work(paths, time)
        return self._recent[work.__name__][1]

    def _beliefs(self, paths: Ints, time: float) -> Floats:
        found = np.empty((len(paths), len(self.rates)))
        for start in range(0, len(paths), _PIECE):
            piece = paths[start : start + _PIECE]
            spreads = np.array([answers.model_error(c) for c in self._characters(piece)])
            found[start : start + _PIECE] = blurred(
                self.filter.view(piece, time), spreads, self.filter.step
            )
        return found

    def link_beliefs(self, time: float) -> Floats | None:
        if not self.options.share:
            return None
        return self.filter.links(np.arange(len(self.topology.links)), time)

    def inferred_links(self, time: float) -> Sequence[InferredLink]:
        return inferred_links(self.filter, self.structure, self.rates, time)

    def _ceilings(self, paths: Ints) -> Floats:
        """No rate is vouched for unless it has been seen on each link, or on the path."""
        topology = self.filter.topology
        ceilings = self.assurance.fastest[topology.links_of(paths)].min(axis=1)
        own = np.array([self.structure.ceiling(path) for path in paths.tolist()])
        return np.where(topology.seen(paths), ceilings, np.minimum(own, ceilings))

    def flow_success(self, paths: Ints, beliefs: Floats) -> Floats:
        success = answers.success(beliefs, self._characters(paths), self.rates)
        return success * (self.rates <= self._ceilings(paths)[:, None])

    def predict(self, path: int, rates: Floats, time: float) -> Floats:
        paths = np.array([path])
        return np.interp(rates, self.rates, self.flow_success(paths, self.beliefs(paths, time))[0])

    def estimate(self, paths: Ints, time: float) -> Estimates:
        return copy.deepcopy(self._recalled(self._estimate, paths, time))

    def _estimate(self, paths: Ints, time: float) -> Estimates:
        beliefs = self._recalled(self._beliefs, paths, time)
        characters = self._characters(paths)
        full = np.array([c.full for c in characters], bool)
        success, ceilings = self.flow_success(paths, beliefs), self._ceilings(paths)
        found = answers.estimates(beliefs, success, ceilings, full, self.rates, self.settings)
        # A neighbour's limiter may be on a link that this path avoids. Only a trial can tell.
        own = np.array([c.speed for c in characters]) * (self._borrowed(paths, found) > 0)
        return replace(found, upper=np.maximum(found.upper, own))

    def _borrowed(self, paths: Ints, found: Estimates) -> Floats:
        """The bucket of a suspected limiter that each path's estimate goes by, or 0."""
        bucket, limit = self.assurance.suspected(self.filter.topology.links_of(paths)).T
        return bucket * (np.abs(found.median - limit) < 0.2 * limit)

    def traits(self, paths: Ints, time: float) -> Traits:
        topology, found = self.filter.topology, self.estimate(paths, time)
        links, seen = topology.links_of(paths), topology.seen(paths)
        verified = self.assurance.verified(paths, links, seen, found.safe_rate, time)
        traits = answers.traits(self._characters(paths), found, self.rates)
        borrowed = self._borrowed(paths, found) * 125_000
        return replace(
            traits,
            verified_bytes=np.where(verified * found.safe_rate > 0, verified * 125_000, np.nan),
            bucket_bytes=np.fmax(traits.bucket_bytes, np.where(borrowed, borrowed, np.nan)),
            unseen=~seen & (self._ceilings(paths) == 0),
        )

    def flags(self) -> Mapping[int, str]:
        limited = ((path, c) for path, c in self.characters.items() if c.sightings > 1)
        return {path: "policed" if c.policed else "shaped" for path, c in limited}

    def reroute(self, topology: Topology) -> bool:
        old, model = self.filter.topology, self._model(topology)
        probed = np.array(list(self.characters), np.int64)
        self._forget(probed[model.moved(old, probed)].tolist())
        self.assurance.carry(old, model)
        groups = self.filter.groups.on(old, model)
        self.filter = rebuilt(self.filter, model, groups, self.structure, self.rates)
        self.topology, self._recent = topology, {}
        return True

    extend = reroute

    def checkpoint(self) -> Mapping[str, np.ndarray]:
        groups = self.filter.groups
        return {
            **self.filter.to_arrays(),
            **self.assurance.to_arrays(),
            **self.structure.to_arrays(),
            **to_arrays(self.characters),
            "group": groups.of,
            "time": np.array(self._time),
        }

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        groups = Groups(checkpoint["group"])
        self.filter = LinkFilter(self.filter.topology, self.rates, groups, self.filter.hidden_links)
        for part in (self.filter, self.assurance, self.structure):
            part.restore(checkpoint)
        self.characters, self._time = from_arrays(checkpoint), float(checkpoint["time"])
        self._recent.clear()
