"""The estimator of spare rates: it joins characters, evidence, the link filter and the groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from pab_plugins.spare import answers, evidence
from pab_plugins.spare.assurance import Assurance
from pab_plugins.spare.beliefs import blurred, quantiles
from pab_plugins.spare.character import Character, behind_bucket, from_arrays, learn, to_arrays
from pab_plugins.spare.filter import LinkFilter
from pab_plugins.spare.groups import Groups
from pab_plugins.spare.structure import Structure, inferred_links, rebuilt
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

# Moves that are allowed for when a probe shows that earlier ones misled, or a new capacity.
_MISLED, _NEW_CAPACITY = 3.0, 0.02
# How likely a low reading is to come from another probe on a link that no trace shows.
_COLLISION = 0.1
# A link whose rate scatters by a third from probe to probe is taken to move once in 5 s.
_RESTLESSNESS = 2.0
_PIECE = 256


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
        self.filter = LinkFilter(model, self.rates, Groups.of_sites(model))
        if not (self.options.hidden_links and self.options.share):
            self.filter.private[:] = 1e-9, 1e9
        self.assurance = Assurance(len(model.links))
        self.structure = Structure(int(self.rng.integers(2**32)))
        self.characters: dict[int, Character] = {}
        self._time = 0.0
        self._last: tuple[object, Floats] | None = None

    def _model(self, topology: Topology) -> Topology:
        if self.options.share:
            return topology
        return Topology.of((p.src, p.dst, [f"{p.src} -> {p.dst}"]) for p in topology.paths)

    def update(self, measurement: Measurement) -> None:
        path, reading, self._time = measurement.path, measurement.reading, measurement.time
        self._last = None
        if reading is None:
            return
        links, old = self.filter.topology.path_links[path], self.characters.get(path, Character())
        new, sample = learn(old, measurement)
        self.characters[path] = new
        self.assurance.acquit(links, reading)
        if new.sightings > 1:
            self.assurance.suspect(links, new, self._time)
        elif old.bucket and not new.bucket:
            self.assurance.limiters[links] = 0

        filled = new.full and bool(sample or reading.burst_out or reading.policed_seconds)
        doubt, placed = 0.0, bool(len(old.capacities))
        bucket, rate, _ = self.assurance.suspected(links[None])[0]
        masked = not new.bucket and behind_bucket(bucket, rate, reading)
        if filled and masked:
            likelihood = evidence.of_capacity(self.rates, new, first=False)
        elif sample is not None:
            likelihood = evidence.of_sample(self.rates, sample, new)
            doubt = _NEW_CAPACITY * (abs(sample.capacity - old.capacity) > 0.25 * old.capacity)
        elif filled and new.bucket:
            likelihood = evidence.of_limiter(self.rates, measurement, new)
        elif filled:
            likelihood = evidence.of_capacity(self.rates, new, first=not placed)
        elif new.carried and not masked:
            likelihood = evidence.of_bound(self.rates, new.carried, new)
        else:
            likelihood = np.ones(len(self.rates))
        gone_quiet = reading.policed_seconds and not reading.policed_bits
        if filled and new.sightings == 1 and not gone_quiet:
            doubt = _MISLED
        elif filled and measurement.overlapped and placed:
            unseen = not self.filter.topology.seen(np.array([path]))[0]
            likelihood += _COLLISION * unseen * (self.rates > self.rates[likelihood.argmax()])

        visit = self.filter.visit(path, self._time, doubt * (placed or bool(new.bucket)))
        restless = _RESTLESSNESS * new.scatter**2
        posterior = self.filter.condition(visit, likelihood, restless)
        low, median, high = quantiles(posterior[None], self.rates, 0.16, 0.5, 0.84)[:, 0]
        known = median if len(new.history) or new.bucket else low if new.full else new.carried
        self.assurance.note(path, links, reading, self._time, known * (not masked))
        self.structure.note(path, known, np.log(high / low) / 2, bool(len(new.capacities)))
        if len(new.history) and not len(old.history):
            self.filter.count_private(path)
        if self.options.hidden_links and self.options.share:
            self.filter = self.structure.revised(self.filter, self.rates, self._time)
        if len(self.characters) > len(self.filter.slots):
            self._keep(list(self.filter.slots))

    def _keep(self, paths: list[int]) -> None:
        for path in self.characters.keys() - paths:
            for table in (self.characters, self.assurance.own, self.structure.paths):
                table.pop(path, None)

    def _characters(self, paths: Ints) -> list[Character]:
        blank = Character()
        return [self.characters.get(path, blank) for path in paths.tolist()]

    def beliefs(self, paths: Ints, time: float) -> Floats:
        # Estimates, traits and the sampler ask for the same paths in a row.
        question = (paths.tobytes(), time)
        if self._last is None or self._last[0] != question:
            self._last = question, self._beliefs(paths, time)
        return self._last[1].copy()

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
        """No rate is vouched for unless it has been seen on each link, be that link unseen."""
        topology = self.filter.topology
        ceilings = self.assurance.fastest[topology.links_of(paths)].min(axis=1)
        own = np.array([self.structure.rate(path) for path in paths.tolist()])
        unplaced = np.array([not len(c.history) for c in self._characters(paths)], bool)
        return np.where(unplaced & ~topology.seen(paths), own, ceilings)

    def flow_success(self, paths: Ints, beliefs: Floats) -> Floats:
        success = answers.success(beliefs, self._characters(paths), self.filter.step)
        return success * (self.rates <= self._ceilings(paths)[:, None])

    def predict(self, path: int, rates: Floats, time: float) -> Floats:
        paths = np.array([path])
        return np.interp(rates, self.rates, self.flow_success(paths, self.beliefs(paths, time))[0])

    def estimate(self, paths: Ints, time: float) -> Estimates:
        beliefs = self.beliefs(paths, time)
        full = np.array([c.full for c in self._characters(paths)], bool)
        success, ceilings = self.flow_success(paths, beliefs), self._ceilings(paths)
        return answers.estimates(beliefs, success, ceilings, full, self.rates, self.settings)

    def traits(self, paths: Ints, time: float) -> Traits:
        topology, found = self.filter.topology, self.estimate(paths, time)
        links, seen = topology.links_of(paths), topology.seen(paths)
        verified = self.assurance.verified(paths, links, seen, found.safe_rate, time)
        traits = answers.traits(self._characters(paths), found, self.rates)
        suspected = self.assurance.suspected(links)[:, 0] * 125_000
        return replace(
            traits,
            verified_bytes=np.where(verified * found.safe_rate > 0, verified * 125_000, np.nan),
            bucket_bytes=np.fmax(traits.bucket_bytes, np.where(suspected, suspected, np.nan)),
            unseen=~seen & traits.unseen,
        )

    def flags(self) -> Mapping[int, str]:
        limited = ((path, c) for path, c in self.characters.items() if c.sightings > 1)
        return {path: "policed" if c.policed else "shaped" for path, c in limited}

    def reroute(self, topology: Topology) -> bool:
        old, model = self.filter.topology, self._model(topology)
        probed = np.array(list(self.characters), np.int64)
        self._keep(probed[~model.moved(old, probed)].tolist())
        origins = [links[0] if links else -1 for links in model.link_origins(old)]
        self.assurance.carry(np.array(origins))
        groups = self.filter.groups.on(old, model)
        self.filter = rebuilt(self.filter, model, groups, self.structure, self.rates, self._time)
        self.topology, self._last = topology, None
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
            "group_sure": groups.sure,
            "time": np.array(self._time),
        }

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        groups = Groups(checkpoint["group"], checkpoint["group_sure"])
        self.filter = LinkFilter(self.filter.topology, self.rates, groups)
        for part in (self.filter, self.assurance, self.structure):
            part.restore(checkpoint)
        self.characters, self._time = from_arrays(checkpoint), float(checkpoint["time"])
