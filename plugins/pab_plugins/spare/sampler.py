"""The sampler for spare rates: which path next, and whether its probe can go yet."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from pydantic import Field

from pab_plugins.spare.assurance import Assurance
from pab_plugins.spare.candidates import Candidates
from pab_plugins.spare.character import Character, from_arrays, to_arrays
from pab_plugins.spare.design import LIMITER_READ
from pab_plugins.spare.evidence import variance
from pab_plugins.spare.filter import MOST_PATHS
from pab_plugins.spare.learning import learn
from pab_plugins.spare.offers import Offer, Offers, outlooks
from pab_plugins.spare.purse import MINUTE, Courtesy, Pace, Purse
from pab_plugins.spare.sides import Sides
from pabtool import (
    Bools,
    Context,
    Estimator,
    Failure,
    Ints,
    Measurement,
    Options,
    Probe,
    Sampler,
    Topology,
)

# After finding nothing to send, the paths are looked at again only this much later.
_REST = 0.25
# What a probe is given beyond its own time to be clear of the network.
_CLEARING = 0.25
# Sightings in which a policer is usually timed: two to find it, and three to spare.
_MOST_UNTIMED = 5
# A budget that needs this many seconds to go round the fast links is worth a word.
_SLOW_REFRESH = 30.0


class SpareSamplerOptions(Options):
    pace: bool = Field(True, description="Spread the probes of a path over time")


class SpareSampler(Sampler):
    """Probes where the doubt is greatest, within the budget and a small share of each link."""

    name = "information"
    questions = ("spare",)
    Options = SpareSamplerOptions

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        settings = self.settings
        self.characters: dict[int, Character] = {}
        self._purse = Purse(settings.budget_rate)
        # Probes may run ahead of an even pace, but a budget is a cap from the first second on.
        share = min(settings.link_share, settings.budget_share or 1)
        ahead = MINUTE if not self.options.pace else 1.0 if settings.budget_share else MINUTE / 6
        self._courtesy = Courtesy(share, ahead)
        self._offers = Offers(settings, self._purse, self._courtesy, self.options.pace)
        self._candidates = Candidates(self.topology, self.rng)
        self._sides = Sides(self.topology)
        self._assurance = Assurance(len(self.topology.links))
        self._flying: dict[int, tuple[Offer, float]] = {}
        self._start = np.inf
        self._resting: dict[tuple[int, int], float] = {}

    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe | None:
        self._purse.earn(time)
        # The loop asks about lost paths apart from the others, and one no must not stand for both.
        asked = int(np.count_nonzero(allowed)), int(allowed.argmax())
        if time < self._resting.get(asked, -np.inf) or not self._purse.may_afford():
            return None
        self._sides.refresh(estimator, time)
        paths = self._candidates.pick(allowed, time)
        paths = paths[[not self._may_collide(path, time) for path in paths.tolist()]]
        offers = self._offers_for(estimator, paths, time) if len(paths) else []
        for account in ("checks", "dear", "cheap"):
            # An offer that must wait for its links can be saved up for meanwhile.
            own = [(self._polite(o, time), o) for o in offers if o.account == account]
            polite, best = max(own, key=lambda x: (x[0], x[1].value), default=(False, None))
            if best is None:
                self._purse.release(account)
            elif self._purse.affords(account, best.bits) and polite:
                return self._send(best, time)
            elif account != "cheap":
                self._candidates.hold(account, best.probe.path)
        self._resting[asked] = time + (_CLEARING / 10 if self._flying else _REST)
        return None

    def _offers_for(self, estimator: Estimator, paths: Ints, time: float) -> list[Offer]:
        self._start = min(self._start, time)
        offers = []
        for outlook in outlooks(estimator, paths, self.rates, time):
            character = self._character(outlook.path)
            offers += self._offers.probes(outlook, character, self._candidates, time)
            links = self.topology.path_links[outlook.path]
            if (limiter := self._assurance.suspected(links[None])[0]).any():
                offers += self._offers.trial(outlook, character, limiter[0], limiter[1], time)
            offers += self._offers.check(outlook, character, time, time - self._start)
        return offers

    def _character(self, path: int) -> Character:
        return self.characters.get(path) or Character()

    def _links(self, path: int) -> list[Hashable]:
        names = self.topology.links
        traced = [names[link] for link in self.topology.path_links[path].tolist()]
        return [path, *traced, *self._sides.links(path)]

    def _polite(self, offer: Offer, time: float) -> bool:
        path, check = offer.probe.path, offer.account == "checks"
        character = self._character(path)
        known = character.sightings > 1 and offer.outlook.error < LIMITER_READ
        again = known and offer.probe.kind == "sustained"
        if character.policed and (again or len(character.history)):
            # Only a full bucket can be timed, but other probes must not put this off for ever.
            full_at = self._assurance.full_at(self.topology.path_links[path], character)
            if time < min(full_at, character.time + MINUTE):
                return False
            # The first pair of flows tells whether others share it, and does not wait its turn.
            again = bool(len(character.history)) or character.sightings > _MOST_UNTIMED
        urgent = self._candidates.is_urgent(path) and not (check or again)
        # Just after a bucket was emptied is the one time at which its limiter is cheap to read.
        if not offer.capacity or (urgent and character.bucket):
            return True
        pace: Pace = "urgent" if urgent or offer.urgent else "check" if check else "even"
        return self._courtesy.allows(self._links(path), offer.bits, offer.capacity, pace, time)

    def _may_collide(self, path: int, time: float) -> bool:
        """A reading that has surprised is repeated alone, to rule a collision out."""
        urgent = self._candidates.is_urgent
        return self._sides.unseen(path) and any(
            urgent(other) or urgent(path) or self._sides.may_share(path, other)
            for other, (offer, start) in self._flying.items()
            if time < start + offer.seconds + _CLEARING and self._sides.unseen(other)
        )

    def _send(self, offer: Offer, time: float) -> Probe:
        probe = offer.probe
        self._purse.spend(offer.account, offer.bits)
        self._candidates.sent(probe.path, time, offer.account)
        self._flying[probe.path] = offer, time
        return probe

    def _settle(self, path: int, size: int, capacity: float, time: float) -> Offer | None:
        """Count what was really sent."""
        self._resting.clear()
        if path not in self._flying:
            return None
        offer, start = self._flying.pop(path)
        self._purse.spend(offer.account, size * 8e-6 - offer.bits)
        if offer.capacity:
            check = offer.account == "checks"
            self._courtesy.spend(
                self._links(path),
                size * 8e-6,
                max(capacity, offer.capacity),
                check,
                min(time, start + offer.seconds + _CLEARING),
            )
        return offer

    def observe(self, measurement: Measurement) -> None:
        path = measurement.path
        old = self.characters.pop(path, Character())
        links = self.topology.path_links[path]
        new, sample = learn(old, measurement, self._assurance.full_at(links, old))
        self.characters[path] = new
        if measurement.reading:
            self._assurance.judge(links, old, new, measurement.reading)
            self._assurance.note_flow(links, measurement.reading, measurement.time)
        if len(self.characters) > MOST_PATHS:
            self._offers.checks.pop(oldest := next(iter(self.characters)), None)
            del self.characters[oldest]
        if new.bucket and path in self._flying and measurement.reading:
            took = measurement.time - self._flying[path][1] - measurement.reading.seconds
            self._offers.lags[path] = max(took, 0)
        offer = self._settle(path, measurement.bytes, new.capacity or new.carried, measurement.time)
        if offer is None:
            return
        if offer.account == "checks":
            self._offers.checked(measurement)
        if sample is not None:
            expected = offer.outlook
            noise = 3 * np.sqrt(variance(np.array(expected.median), sample, new))
            surprise = not expected.low - noise < sample.spare < expected.upper + noise
        else:
            stopped = offer.account == "checks" and not measurement.z[0]
            surprise = stopped or new.full != old.full or new.capacity != old.capacity
        confirmed = new.bucket and new.sightings > 1 and new.full
        emptied = new.full and offer.probe.kind == "sustained" and bool(new.bucket)
        if emptied and confirmed and not new.policed:
            # Only a train that finds a shaper's bucket empty shows who else uses it.
            self._candidates.calm(path)
            self._purse.advance()
        self._candidates.arrived(
            path, (surprise and not confirmed) or emptied, not len(new.history)
        )

    def failed(self, probe: Probe, failure: Failure) -> None:
        self._settle(probe.path, failure.bytes, 0.0, np.inf)
        self._candidates.arrived(probe.path, False, False)

    def notes(self) -> Sequence[str]:
        """A link needs a probe, and a mesh has about two for each host that matter."""
        rate = self._purse.rate
        seconds = (
            self._offers.dearest
            * min(len(self.topology.paths), 2 * len(self.topology.hosts))
            / rate
        )
        if seconds < _SLOW_REFRESH:
            return ()
        return (
            f"At budget={rate:g} Mbit/s, a probe of the fastest path takes "
            f"{self._offers.dearest / rate:.0f} s to pay for, so fast paths refresh slowly. "
            '--set budget="0.5%" gives each path a share of its own capacity.',
        )

    def reroute(self, topology: Topology) -> None:
        probed = np.array(list(self.characters), np.int64)
        for path in probed[topology.moved(self.topology, probed)].tolist():
            del self.characters[path]
        self._assurance.carry(self.topology, topology)
        super().reroute(topology)
        self._candidates, self._sides = self._candidates.on(topology), Sides(topology)

    def extend(self, topology: Topology) -> bool:
        self.reroute(topology)
        return True

    def checkpoint(self) -> Mapping[str, np.ndarray]:
        learned = to_arrays(self.characters) | self._assurance.to_arrays()
        return learned | {"crossed": self._candidates.crossed.copy()}

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        self.characters = from_arrays(checkpoint)
        self._assurance.restore(checkpoint)
        self._candidates.crossed = checkpoint["crossed"].copy()
