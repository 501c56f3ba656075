"""The sampler for spare rates: which path next, and whether its probe can go yet."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from pab_plugins.spare.beliefs import quantiles
from pab_plugins.spare.candidates import Candidates
from pab_plugins.spare.character import Character, from_arrays, learn, to_arrays
from pab_plugins.spare.design import QUANTILES, SETTLED, Outlook, burst, design
from pab_plugins.spare.evidence import variance
from pab_plugins.spare.filter import MOST_PATHS
from pab_plugins.spare.purse import CHECK_SHARE, MINUTE, Account, Courtesy, Pace, Purse
from pab_plugins.spare.sides import Sides
from pabtool import (
    Bools,
    Context,
    Estimator,
    Failure,
    Measurement,
    Options,
    Probe,
    Sampler,
    Topology,
)
from pabtool.inference import steady_flow

# Seconds between the probes of a path that has settled.
_INTERVAL = 1.0
# A path that waits for a dear probe gets a small one this often, in case it has collapsed.
_WATCH_SECONDS = 10.0
# Checks begin with this many Mbit, grow by this factor, and take at most this share of a minute's
# allowance, on paths that are known within this error or have been probed for a minute.
_FIRST_CHECK, _CHECK_GROWTH, _CHECK_ROOM, _READY = 4.0, 4.0, 0.6, 0.06
_RETRY_CHECK = 30.0
# A path that yields no sample in this many probes must not take the others' turns for ever.
_SEARCH_PROBES = 8
# After finding nothing to send, the paths are looked at again only this much later.
_REST = 0.25
# What a probe is given beyond its own time to be clear of the network.
_CLEARING = 0.25
_SLOW_REFRESH = 120.0


class SpareSamplerOptions(Options):
    pace: bool = Field(True, description="Spread the probes of a path over time")


@dataclass(frozen=True)
class _Offer:
    """A probe that is worth sending. `capacity` is 0 until its path has been placed."""

    probe: Probe
    account: Account
    value: float
    capacity: float
    outlook: Outlook

    @property
    def bits(self) -> float:
        return self.probe.bytes * 8e-6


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
        share = min(settings.link_share, settings.budget_share or 1)
        ahead = MINUTE if not self.options.pace else 1.0 if settings.budget_share else MINUTE / 6
        self._courtesy = Courtesy(share, ahead)
        self._candidates = Candidates(self.topology, self.rng)
        self._sides = Sides(self.topology)
        self._flying: dict[int, tuple[_Offer, float]] = {}
        self._checked: dict[int, float] = {}
        self._start: float | None = None
        self._rest_until = -np.inf
        self._dearest = 0.0

    def choose(self, estimator: Estimator, allowed: Bools, time: float) -> Probe | None:
        self._start = time if self._start is None else self._start
        self._purse.earn(time)
        if time < self._rest_until or not self._purse.may_afford():
            return None
        self._sides.refresh(estimator, time)
        paths = self._candidates.pick(allowed, time)
        paths = paths[[not self._may_collide(path, time) for path in paths.tolist()]]
        offers = self._offers(estimator, paths, time) if len(paths) else []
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
        self._rest_until = time + (_CLEARING / 10 if self._flying else _REST)
        return None

    def _offers(self, estimator: Estimator, paths: np.ndarray, time: float) -> list[_Offer]:
        beliefs = estimator.beliefs(paths, time)
        rates = quantiles(beliefs, self.rates, *QUANTILES).T.tolist()
        traits, nothing = estimator.traits(paths, time), np.zeros(len(paths))
        capacity, bucket, verified = np.nan_to_num(
            (traits.capacity, traits.bucket_bytes * 8e-6, traits.verified_bytes * 8e-6)
            if traits
            else (nothing,) * 3
        ).tolist()
        offers = []
        for row, path in enumerate(paths.tolist()):
            outlook = Outlook(path, *rates[row], capacity[row], bucket[row])  # type: ignore[call-arg]
            character = self.characters.get(path, Character())
            offers += self._probes(outlook, character, time)
            if traits and (
                check := self._check(estimator, outlook, character, verified[row], time)
            ):
                offers.append(check)
        return offers

    def _probes(self, outlook: Outlook, character: Character, time: float) -> list[_Offer]:
        age, top = time - character.time, self.rates[-1]
        urgent = self._candidates.is_urgent(outlook.path)
        # A bound that the hosts or the range have set cannot be improved.
        final = not character.full and (character.sender_bound or character.carried >= 0.9 * top)
        error = SETTLED if final and not urgent else outlook.error
        pause = _INTERVAL * (_WATCH_SECONDS if final else min(1, (SETTLED / error) ** 2))
        if self.options.pace and not urgent and age < pause:
            return []
        # A search that is left half done has bought next to nothing.
        begun = character.time > -np.inf and not len(character.history) and not final
        value = error + urgent + begun + SETTLED * min(age / self._candidates.round, 10)
        if character.fruitless > _SEARCH_PROBES:
            value = min(value, SETTLED * (1 + age / self._candidates.round))
        capacity = character.capacity or (character.carried if self.settings.budget_share else 0)
        room = self._courtesy.allowance(character.capacity or np.inf) / 20
        probe = design(outlook, character, time, top, min(self._purse.cheap, room))
        cost = probe.bytes * 8e-6
        if probe.kind == "sustained":
            cost /= 2  # The receiver stops it where the bucket runs out.
        if cost <= 1.1 * self._purse.cheap:
            return [_Offer(probe, "cheap", value, capacity, outlook)]
        offers = []
        if cost <= self._purse.most(self.settings.verify_bytes * 8e-6) or character.full:
            self._dearest = max(self._dearest, cost)
            offers.append(_Offer(probe, "dear", value / np.sqrt(cost), capacity, outlook))
        if age > _WATCH_SECONDS and not (character.bucket or outlook.bucket):
            watch = burst(outlook.path, character, self._purse.cheap / 8, top)
            offers.append(_Offer(watch, "cheap", SETTLED * age / _WATCH_SECONDS, capacity, outlook))
        return offers

    def _check(
        self,
        estimator: Estimator,
        outlook: Outlook,
        character: Character,
        verified: float,
        time: float,
    ) -> _Offer | None:
        """A flow at the safe rate that is longer than any so far, to look for a rate limiter."""
        assert self._start is not None
        path, capacity = outlook.path, character.capacity
        ready = outlook.error < _READY or (time - self._start > MINUTE and outlook.error < 0.3)
        if character.bucket or outlook.bucket or not (ready and len(character.history)):
            return None
        most = min(
            self.settings.verify_bytes * 8e-6, _CHECK_ROOM * self._courtesy.allowance(capacity)
        )
        if verified >= 0.7 * most or time < self._checked.get(path, -np.inf):
            return None
        bits = _FIRST_CHECK
        while bits < 2 * verified:
            bits *= _CHECK_GROWTH
        bits = min(bits, most)
        if (share := self.settings.budget_share) and (
            bits > share * CHECK_SHARE * capacity * (time - self._start) / 2
        ):
            return None
        if not (rate := float(estimator.estimate(np.array([path]), time).safe_rate[0])):
            return None
        flow = steady_flow(path, rate, bits / rate, "sustained", capacity, character.loss)
        return _Offer(flow, "checks", 1 / bits, capacity, outlook)

    def _links(self, path: int) -> list[Hashable]:
        names = self.topology.links
        traced = [names[link] for link in self.topology.path_links[path].tolist()]
        return [path, *traced, *self._sides.links(path)]

    def _polite(self, offer: _Offer, time: float) -> bool:
        path, check = offer.probe.path, offer.account == "checks"
        urgent = self._candidates.is_urgent(path) and not check
        # Just after a bucket was emptied is the one time at which its limiter is cheap to read.
        if not offer.capacity or (urgent and self.characters[path].bucket):
            return True
        pace: Pace = "check" if check else "urgent" if urgent else "even"
        return self._courtesy.allows(self._links(path), offer.bits, offer.capacity, pace, time)

    def _may_collide(self, path: int, time: float) -> bool:
        """A reading that has surprised is repeated alone, to rule a collision out."""
        urgent = self._candidates.is_urgent
        return any(
            urgent(other) or urgent(path) or self._sides.may_share(path, other)
            for other, (_, clear) in self._flying.items()
            if time < clear and self._sides.unseen(path) and self._sides.unseen(other)
        )

    def _send(self, offer: _Offer, time: float) -> Probe:
        probe = offer.probe
        self._purse.spend(offer.account, offer.bits)
        self._candidates.sent(probe.path, time, offer.account)
        self._flying[probe.path] = offer, time + offer.bits / probe.low + _CLEARING
        return probe

    def _settle(self, path: int, size: int, capacity: float, time: float) -> _Offer | None:
        """Count what was really sent."""
        self._rest_until = -np.inf
        if path not in self._flying:
            return None
        offer, clear = self._flying.pop(path)
        self._purse.spend(offer.account, size * 8e-6 - offer.bits)
        if offer.capacity:
            check = offer.account == "checks"
            self._courtesy.spend(
                self._links(path),
                size * 8e-6,
                max(capacity, offer.capacity),
                check,
                min(time, clear),
            )
        return offer

    def observe(self, measurement: Measurement) -> None:
        path = measurement.path
        old = self.characters.pop(path, Character())
        new, sample = learn(old, measurement)
        self.characters[path] = new
        if len(self.characters) > MOST_PATHS:
            self._checked.pop(oldest := next(iter(self.characters)), None)
            del self.characters[oldest]
        offer = self._settle(path, measurement.bytes, new.capacity or new.carried, measurement.time)
        if offer is None:
            return
        if offer.account == "checks" and not measurement.z[0]:
            self._checked[path] = measurement.time + _RETRY_CHECK
        if sample is not None:
            expected = offer.outlook
            noise = 3 * np.sqrt(variance(np.array(expected.median), sample, new))
            surprise = not expected.low - noise < sample.spare < expected.upper + noise
        else:
            stopped = offer.account == "checks" and not measurement.z[0]
            surprise = stopped or new.full != old.full or new.capacity != old.capacity
        confirmed = new.bucket and new.sightings > 1 and new.full
        emptied = new.full and offer.probe.kind == "sustained" and bool(new.bucket)
        self._candidates.arrived(
            path, (surprise and not confirmed) or emptied, not len(new.history)
        )

    def failed(self, probe: Probe, failure: Failure) -> None:
        self._settle(probe.path, failure.bytes, 0.0, np.inf)
        self._candidates.arrived(probe.path, False, False)

    def notes(self) -> Sequence[str]:
        """A link needs a probe, and a mesh has about two for each host that matter."""
        rate = self._purse.rate
        seconds = self._dearest * min(len(self.topology.paths), 2 * len(self.topology.hosts)) / rate
        if seconds < _SLOW_REFRESH / 4:
            return ()
        return (
            f"At budget={rate:g} Mbit/s, a probe of the fastest path takes "
            f"{self._dearest / rate:.0f} s to pay for, so fast paths refresh slowly. "
            '--set budget="0.5%" gives each path a share of its own capacity.',
        )

    def reroute(self, topology: Topology) -> None:
        probed = np.array(list(self.characters), np.int64)
        for path in probed[topology.moved(self.topology, probed)].tolist():
            del self.characters[path]
        super().reroute(topology)
        self._candidates, self._sides = self._candidates.on(topology), Sides(topology)

    def extend(self, topology: Topology) -> bool:
        self.reroute(topology)
        return True

    def checkpoint(self) -> Mapping[str, np.ndarray]:
        return {**to_arrays(self.characters), "crossed": self._candidates.crossed.copy()}

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        self.characters = from_arrays(checkpoint)
        self._candidates.crossed = checkpoint["crossed"].copy()
