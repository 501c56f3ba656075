"""The probes that a path could use now, each with its worth and the account that would pay."""

from dataclasses import dataclass

import numpy as np

from pab_plugins.spare.assurance import RECENT
from pab_plugins.spare.beliefs import quantiles
from pab_plugins.spare.candidates import Candidates
from pab_plugins.spare.character import Character
from pab_plugins.spare.design import QUANTILES, SETTLED, Outlook, burst, design
from pab_plugins.spare.evidence import CLEARLY_FASTER
from pab_plugins.spare.learning import outlasting
from pab_plugins.spare.purse import CHECK_SHARE, MINUTE, Account, Courtesy, Purse
from pabtool import Estimator, Floats, Ints, Measurement, Probe, Settings
from pabtool.inference import steady_flow

# Seconds between the probes of a path that has settled.
_INTERVAL = 1.0
# A path that waits for a dear probe gets a small one this often, in case it has collapsed.
_WATCH_SECONDS = 10.0
# A path that yields no sample in this many probes must not take the others' turns for ever.
_SEARCH_PROBES = 8
# One probe takes at most this share of what its link allows in a minute, and one check that.
_PROBE_ROOM, _CHECK_ROOM = 0.05, 0.6
# Checks in Mbit. All before one cost about a third of it. People choose round numbers of bytes
# for buckets, so the first are a little over 0.5 and 2 MB.
_CHECKS = (4.8, 21.0, *(64.0 * 4**step for step in range(7)))
# They wait until a path is known within the first error; after a minute, within the second.
_READY = (0.06, 0.3)
# A check is repeated this long after it failed, and before what it verified runs out.
_RETRY_CHECK, _RENEW_CHECK = 30.0, 0.7 * RECENT
# A bucket is at first often read half empty, so a trial goes on for this many Mbit, or seconds.
_CHEAP_TRIAL = (10.0, 0.2)
# A trial that passed and proved nothing was slowed by its sender. The next is this much longer.
_LONGER_TRIAL = 2.0


@dataclass(frozen=True)
class Offer:
    """`capacity` is that of the path, and 0 while no share of it applies. An `urgent` one
    need not wait for its turn on a link.
    """

    probe: Probe
    account: Account
    value: float
    capacity: float
    outlook: Outlook
    urgent: bool = False

    @property
    def bits(self) -> float:
        return self.probe.bytes * 8e-6

    @property
    def seconds(self) -> float:
        return self.bits / self.probe.low


def outlooks(estimator: Estimator, paths: Ints, rates: Floats, time: float) -> list[Outlook]:
    """From any estimator. One without `traits` gets no checks."""
    columns = quantiles(estimator.beliefs(paths, time), rates, *QUANTILES)
    more = np.zeros((3, len(paths)))
    if traits := estimator.traits(paths, time):
        safe = estimator.estimate(paths, time).safe_rate
        more = np.nan_to_num([traits.capacity, traits.verified_bytes * 8e-6, safe])
    rows = np.vstack([columns, more]).T.tolist()
    return [Outlook(path, *row) for path, row in zip(paths.tolist(), rows, strict=True)]


class Offers:
    """`dearest` is the most that any probe had to be saved up for, in Mbit."""

    def __init__(self, settings: Settings, purse: Purse, courtesy: Courtesy, pace: bool) -> None:
        self._settings, self._purse, self._courtesy, self._pace = settings, purse, courtesy, pace
        self.dearest = 0.0
        # What a probe of each limited path takes beyond its packets. Its bucket fills meanwhile.
        self.lags: dict[int, float] = {}
        # When each path's latest check ended, its bits, and its rate if it failed, or else 0.
        self.checks: dict[int, tuple[float, float, float]] = {}

    def _final(self, character: Character) -> bool:
        """A bound that the hosts or the range have set cannot be improved."""
        at_top = character.reach >= 0.9 * self._settings.top_rate
        return not character.full and (character.sender_bound or at_top)

    def _just_failed(self, path: int, time: float) -> float:
        """The rate of a check that failed too recently to be tried again, or 0."""
        then, _, failed = self.checks.get(path, (time, 0.0, 0.0))
        return failed if time < then + _RETRY_CHECK else 0.0

    def probes(
        self, outlook: Outlook, character: Character, candidates: Candidates, time: float
    ) -> list[Offer]:
        top, age = self._settings.top_rate, time - character.time
        urgent = candidates.is_urgent(outlook.path)
        final = self._final(character)
        error = SETTLED if final and not urgent else outlook.error
        pause = _WATCH_SECONDS if final else _INTERVAL * min(1, (SETTLED / error) ** 2)
        if self._pace and not urgent and age < pause:
            return []
        # A search that is left half done has bought next to nothing.
        begun = character.time > -np.inf and not len(character.history) and not final
        value = error + urgent + begun + SETTLED * min(age / candidates.round, 10)
        if character.fruitless > _SEARCH_PROBES:
            value = min(value, SETTLED * (1 + age / candidates.round))

        cheap, limited = self._purse.cheap, character.bucket
        capacity = character.capacity or (character.reach if self._settings.budget_share else 0)
        room = _PROBE_ROOM * self._courtesy.allowance(character.capacity or np.inf)
        probe = design(
            outlook, character, time + self.lags.get(outlook.path, 0), top, min(cheap, room)
        )
        # The receiver stops a sustained flow about halfway, where the bucket runs out.
        cost = probe.bytes * 8e-6 / (2 if probe.kind == "sustained" else 1)
        if cost <= 1.1 * cheap:
            return [Offer(probe, "cheap", value, capacity, outlook)]
        offers = []
        if character.full or limited or cost <= max(self._settings.verify_bytes * 8e-6, 2 * cheap):
            self.dearest = max(self.dearest, cost)
            offers.append(Offer(probe, "dear", value / np.sqrt(cost), capacity, outlook))
        if age > _WATCH_SECONDS and not limited:
            watch = burst(outlook.path, character, cheap / 8, top)
            offers.append(Offer(watch, "cheap", SETTLED * age / _WATCH_SECONDS, capacity, outlook))
        return offers

    def check(
        self, outlook: Outlook, character: Character, time: float, elapsed: float
    ) -> list[Offer]:
        """A flow at the safe rate that is longer than any so far, to look for a rate limiter."""
        ready = outlook.error < _READY[elapsed > MINUTE] and len(character.history)
        if character.bucket or not ((ready or self._final(character)) and outlook.safe):
            return []
        capacity, settings = character.capacity or character.reach, self._settings
        most = min(settings.verify_bytes * 8e-6, _CHECK_ROOM * self._courtesy.allowance(capacity))
        then, last, failed = self.checks.get(outlook.path, (time, 0.0, 0.0))
        bits = self._next_check(outlook.verified, capacity, most)
        if not failed and time > then + _RENEW_CHECK:
            bits = last
        elif outlook.verified >= 0.7 * most or self._just_failed(outlook.path, time):
            return []
        bits = min(bits, most)
        # A budget in % has no account to save in, and must hold from the start all the same.
        if bits > (settings.budget_share or np.inf) * CHECK_SHARE * capacity * (elapsed + 1) / 2:
            return []
        seconds = bits / outlook.safe
        known = character.capacity or None, character.loss
        flow = steady_flow(outlook.path, outlook.safe, seconds, "sustained", *known)
        return [Offer(flow, "checks", 1 / bits, capacity, outlook)]

    def _next_check(self, verified: float, capacity: float, most: float) -> float:
        """A check is skipped if the next is paid for before the link would allow it anyway."""
        bits, longer, *_ = [bits for bits in _CHECKS if bits >= 2 * verified] + [most, most]
        link_wait = bits / (self._courtesy.share * capacity)
        # The way back needs its checks too.
        saving = 2 * min(longer, most) / self._purse.rate
        sooner = saving < link_wait and not self._settings.budget_share
        return max(bits, longer) if sooner and bits > _CHECKS[0] else bits

    def trial(
        self, outlook: Outlook, character: Character, bucket: float, limit: float, time: float
    ) -> list[Offer]:
        """A flow that a limiter on one of the path's links would stop, if the path is faster."""
        speed = character.speed if len(character.history) else character.reach
        rate = min(0.93 * speed, 4 * limit)
        # A flow that failed because the path had slowed down says nothing against a slower one.
        in_vain = rate > 0.8 * self._just_failed(outlook.path, time) > 0
        if character.bucket or speed < 0.95 * CLEARLY_FASTER * limit or in_vain:
            return []
        cheap = min(_CHEAP_TRIAL[0] / rate, _CHEAP_TRIAL[1])
        seconds = max(outlasting(bucket, limit, rate), cheap) / (1 - character.loss)
        then, last, failed = self.checks.get(outlook.path, (-np.inf, 0.0, 0.0))
        if not failed and time < then + _RETRY_CHECK and last > 0.9 * rate * seconds:
            seconds *= _LONGER_TRIAL
        capacity = character.capacity or None
        flow = steady_flow(outlook.path, rate, seconds, "sustained", capacity, character.loss)
        return [Offer(flow, "checks", 1 + outlook.error, character.capacity, outlook, True)]

    def checked(self, flow: Measurement) -> None:
        self.checks[flow.path] = flow.time, flow.bytes * 8e-6, 0.0 if flow.z[0] else flow.rate_in[0]
