"""What a path is like, apart from its spare rate: learned from its own readings alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pabtool import Floats, Measurement, Reading

CROSS_PACKET = 0.012
"""Mbit. Cross traffic is at least as noisy as Poisson packets of 1,500 bytes."""

TICK = 0.004
"""Any shaper may let this many seconds of its rate through at once: tc advises a timer tick."""

SHALLOW_QUEUE = 0.002
"""A queue of fewer seconds cannot be kept from running empty without overflowing."""

# Readings that are kept, and how many of the latest give the capacity.
_KEPT, _FOR_CAPACITY = 16, 5
# Bursts through a steady link scatter by up to this share, with cross traffic or slots.
_STEADY_CAPACITY = 0.15
_MOST_SCATTER = 0.8
# In `wan`, random arrivals lose this many times as much as an even train to a limit just exceeded.
_CROSS_LOSES = 2.2
# They also keep about this share of their rate while a fast flow empties a policer's bucket.
_CROSS_SHARE = 0.4
# Cross traffic comes in bursts of up to this many packets; a radio link fades over this long.
_BURSTIEST, _FADING_SECONDS = 8, 0.05
# A bucket is a rate limiter's if it holds ten full packets, and this many seconds of its rate.
_LEAST_BUCKET, _LEAST_BUCKET_SECONDS = 10 * CROSS_PACKET, 0.01
# Background loss is counted over about this many packets: enough to tell 1% from 0 and 3%.
_LOSS_MEMORY = 5000
_BLUR_MEMORY, _DEPTH_RELAX = 0.8, 1.01
# The median of |x| for a standard normal x.
_QUARTILE = 0.6745


@dataclass(frozen=True)
class Sample:
    """One reading of the spare rate, at the capacity that was used for it, over `seconds`."""

    spare: float
    capacity: float
    seconds: float


@dataclass(frozen=True)
class Character:
    """Rates are Mbit/s, `bucket` is Mbit, and zero stands for none or unknown.

    `full` is whether the latest probe filled a link. If not, it showed that `carried` passes, with
    a lead that took `lead_seconds`. Leads have lately gone at `lead_rate`. `depth` is the delay at
    which the queue overflows, and `slack` the Mbit that a shaper lets through before it queues.

    A rate limiter with a `bucket` was last `emptied` at that time, and has shown itself in
    `sightings` probes. `history` (readings, 4) holds the latest samples, each with its noise,
    and `fruitless` counts the probes since the last.
    """

    time: float = -np.inf
    full: bool = False
    carried: float = 0.0
    lead_seconds: float = 0.0
    lead_rate: float = np.inf
    sender_bound: bool = False
    receiver_limit: float = 0.0
    blur: float = 0.0
    depth: float = 0.0
    slack: float = 0.0
    sent: float = 0.0
    lost: float = 0.0
    bucket: float = 0.0
    policed: bool = False
    emptied: float = -np.inf
    sightings: int = 0
    fruitless: int = 0
    capacities: Floats = field(default_factory=lambda: np.empty(0))
    history: Floats = field(default_factory=lambda: np.empty((0, 4)))

    @cached_property
    def capacity(self) -> float:
        return float(np.median(self.capacities[-_FOR_CAPACITY:])) if len(self.capacities) else 0.0

    @property
    def loss(self) -> float:
        return self.lost / self.sent if self.sent else 0.0

    @cached_property
    def cross(self) -> float:
        """The cross traffic at the tight link."""
        spare, capacity, seconds, _ = self.history.T
        return max(0.0, float((capacity - spare) @ seconds / seconds.sum())) if len(spare) else 0.0

    @cached_property
    def excess_noise(self) -> float:
        """The variance of a one-second sample beyond that of Poisson packets."""
        noise = self.history[:, 3][~np.isnan(self.history[:, 3])]
        if not len(noise):
            return 0.0
        # One stall would otherwise set it for long. A few samples may just have met few bursts.
        usual = np.minimum(noise, 8 * np.median(noise)).mean() * (1 + 1 / len(noise))
        return max(0.0, float(usual) - CROSS_PACKET * self.cross)

    @cached_property
    def wobble(self) -> float:
        """The share by which the capacity varies from probe to probe, as on a radio link."""
        if len(self.capacities) < 3:
            return 0.0
        steps = np.sort(np.abs(np.diff(np.log(self.capacities))))
        return _unexplained(steps[[(len(steps) - 1) // 2]], np.full(1, _STEADY_CAPACITY))

    @cached_property
    def scatter(self) -> float:
        """The same for the spare rate, beyond what counting explains."""
        spare, capacity, seconds, _ = self.history.T
        # Noise within a probe that no cross traffic could make is the link's own.
        own = max(self.excess_noise - _BURSTIEST * CROSS_PACKET * self.cross, 0)
        least = min(np.sqrt(own / _FADING_SECONDS) / self.capacity, _MOST_SCATTER) if own else 0
        if len(spare) < 4:
            return max(self.wobble, least)
        variance = (CROSS_PACKET * self.cross + self.excess_noise) / seconds
        level = np.maximum((spare[1:] + spare[:-1]) / 2, 0.1 * capacity[1:])
        expected = np.sqrt((variance[1:] + variance[:-1]) / 2) * (1 + 2.5 / np.sqrt(len(level)))
        return max(self.wobble, least, _unexplained(np.diff(spare) / level, expected / level))

    def tokens(self, time: float) -> float:
        """What the limiter's bucket holds, if nobody else has drawn on it."""
        return min(self.bucket, self.capacity * (time - self.emptied)) if self.bucket else 0.0


def _unexplained(steps: Floats, expected: Floats) -> float:
    """The spread beyond `expected`, from the median step, which a lasting change hardly moves."""
    variance = np.median((steps / _QUARTILE) ** 2 / 2 - expected**2)
    return min(float(np.sqrt(max(variance, 0))), _MOST_SCATTER)


def learn(old: Character, measurement: Measurement) -> tuple[Character, Sample | None]:
    """The character after a measurement, and the spare rate that this read, if it read one."""
    reading = measurement.reading or Reading()
    new = replace(
        old,
        time=measurement.time,
        full=old.full and not old.bucket and not _could_fill(old, reading),
        carried=reading.bits / (reading.seconds + max(TICK, old.blur)),
        lead_seconds=reading.lead_seconds,
        lead_rate=_lead_rate(old, reading),
        fruitless=old.fruitless + 1,
        sender_bound=measurement.sender_limit is not None or reading.lead_seconds > 4 * TICK,
        receiver_limit=measurement.receiver_limit or 0.0,
        blur=_blur(old, reading),
        depth=_depth(old, reading),
        **_background(old, reading),
    )
    burst, filled = _burst_rate(reading), bool(reading.policed_seconds or reading.burst_out)
    new = _with_limiter(new, reading, burst)
    if behind_bucket(new.bucket, old.capacity, reading) and new.emptied < new.time:
        return replace(new, carried=0.0), None
    if filled:
        new = replace(new, capacities=np.append(new.capacities, burst)[-_KEPT:], full=True)
        # One stall can pass for a bucket, so the slack rises slowly once there is a sample.
        slack = max(reading.bucket - reading.send_bits, 0) * (not new.bucket and not new.blur)
        new = replace(
            new, slack=min(slack, old.slack + CROSS_PACKET) if len(old.history) else slack
        )
    # A moment of delay on a link that was never full shows how fast a host catches up, no more.
    if not (reading.busy_in > (0 if filled or reading.overflowed else reading.seconds / 4)):
        return new, None
    sample = _sample(new, reading, burst)
    row = sample.spare, sample.capacity, sample.seconds, reading.noise
    capacities = new.capacities if len(new.capacities) else np.array([sample.capacity])
    history = np.vstack([new.history, row])[-_KEPT:]
    return replace(new, full=True, capacities=capacities, history=history, fruitless=0), sample


def behind_bucket(bucket: float, rate: float, reading: Reading) -> bool:
    """Whether a limiter of this depth and rate may have let the whole probe through unhindered."""
    burst = _burst_rate(reading)
    return bool(bucket and not 0 < burst < 1.5 * rate and not outlasts(bucket, rate, reading))


def outlasts(bucket: float, rate: float, reading: Reading) -> bool:
    """Whether more arrived than such a limiter allows. Its depth may have been read half short."""
    return reading.bits > 2 * bucket + 1.2 * rate * reading.seconds


def _background(old: Character, reading: Reading) -> dict[str, Any]:
    """Packets sent and lost, leaving out those that a full queue may have dropped."""
    sent, lost = reading.calm_sent, reading.calm_lost
    if not (reading.overflowed or reading.queue > 0.8 * old.depth > 0):
        sent, lost = sent + reading.full_sent, lost + reading.full_lost
    fading = np.exp(-sent / _LOSS_MEMORY)
    return (
        {} if old.policed else {"sent": old.sent * fading + sent, "lost": old.lost * fading + lost}
    )


def _lead_rate(old: Character, reading: Reading) -> float:
    """It falls at once and rises slowly. The first bursts, slow on purpose, do not count."""
    if not (reading.lead_seconds and (len(old.capacities) or reading.burst_out)):
        return old.lead_rate
    return min(reading.lead_bits / reading.lead_seconds, 1.3 * old.lead_rate)


def _could_fill(old: Character, reading: Reading) -> bool:
    """A flow at the safe rate, or a tiny burst, passes a link without showing that it has grown."""
    return reading.lead_seconds > 0 and reading.bits > old.capacity * (TICK + old.blur)


def _blur(old: Character, reading: Reading) -> float:
    # A stall can make one probe look bunched, and a short one can fit into a slot.
    memory = _BLUR_MEMORY if len(old.history) > 2 or reading.blur < old.blur else 0.0
    return memory * old.blur + (1 - memory) * reading.blur


def _depth(old: Character, reading: Reading) -> float:
    if reading.overflowed:
        return reading.queue
    # Random loss can pass for an overflow, so a depth that is not met again is slowly given up.
    return old.depth * _DEPTH_RELAX if reading.queue < 1.5 * old.depth else 0.0


def _burst_rate(reading: Reading) -> float:
    """C from bits = C·(out - in) + A·in for the burst, with A from the rest of the probe."""
    if reading.policed_seconds:
        return max(reading.policed_bits, CROSS_PACKET) / reading.policed_seconds
    if not reading.burst_out:
        return 0.0
    rate = reading.burst_bits / reading.burst_out
    if not reading.busy_in:
        return rate
    spare = (reading.busy_bits - rate * (reading.busy_out - reading.busy_in)) / reading.busy_in
    bits = reading.burst_bits - min(max(spare, 0), rate) * reading.burst_in
    return min(bits / (reading.burst_out - reading.burst_in), 2 * rate)


def _with_limiter(old: Character, reading: Reading, burst: float) -> Character:
    if old.policed and reading.overflowed and not reading.queue:
        return replace(old, emptied=old.time, sightings=old.sightings + 1)
    rate = burst or (reading.busy_bits / reading.busy_out if reading.busy_out else 0.0)
    least = max(_LEAST_BUCKET, rate * max(_LEAST_BUCKET_SECONDS, 3 * old.blur))
    shown = bool(reading.policed_seconds) or reading.bucket > least
    same = bool(old.bucket) and abs(rate - old.capacity) < 0.3 * old.capacity
    refilled = old.tokens(old.time) >= old.bucket
    if shown or (same and not refilled):
        depth = max(reading.bucket, CROSS_PACKET, 0 if refilled else old.bucket)
        new = replace(old, bucket=depth, policed=bool(reading.policed_seconds), emptied=old.time)
        if same:
            return replace(new, sightings=old.sightings + 1)
        # What short probes have shown was the link in front of the limiter.
        new = replace(new, sent=0.0, lost=0.0) if new.policed else new
        return replace(new, sightings=1, capacities=np.array([rate]), history=np.empty((0, 4)))
    if old.bucket and (
        0 < rate < 1.5 * old.capacity or outlasts(old.bucket, old.capacity, reading)
    ):
        new = replace(old, bucket=0.0, policed=False, sightings=0)
        return new if same else replace(new, capacities=np.empty(0), history=np.empty((0, 4)))
    return old


def _sample(character: Character, reading: Reading, burst: float) -> Sample:
    """A = (bits - C·(out - in)) / in, less the cross traffic that a full queue dropped."""
    capacity = character.capacity
    if character.wobble:
        # With no capacity to reckon by, what comes out of a train near the spare rate has to do.
        rate = reading.busy_bits / reading.busy_out
        return Sample(rate, rate, reading.busy_in)
    if burst and abs(burst - capacity) > 0.25 * capacity:
        capacity = burst  # The link has changed.
    if character.policed:
        capacity += _CROSS_SHARE * character.cross
    capacity = max(capacity, reading.busy_bits / reading.busy_out)
    spare = (reading.busy_bits - capacity * (reading.busy_out - reading.busy_in)) / reading.busy_in
    if character.policed or 0 < character.depth < SHALLOW_QUEUE:
        dropped = max(reading.full_lost - character.loss * reading.full_sent, 0)
        share = min(_CROSS_LOSES * dropped / max(reading.full_sent + reading.calm_sent, 1), 0.7)
        spare -= (capacity - spare) * share / (1 - share)
    return Sample(spare, capacity, reading.busy_in)


_SCALARS = [f for f in fields(Character) if f.name not in ("capacities", "history")]
_TYPES: dict[str, Any] = {f.name: f.type for f in _SCALARS}


def to_arrays(characters: Mapping[int, Character]) -> dict[str, np.ndarray]:
    """For a checkpoint."""
    rows = characters.values()
    return {
        "characters": np.array(list(characters), np.int64),
        "scalars": np.array([[getattr(c, f.name) for f in _SCALARS] for c in rows], float),
        "lengths": np.array([(len(c.capacities), len(c.history)) for c in rows], np.int64),
        "capacities": np.concatenate([np.empty(0), *(c.capacities for c in rows)]),
        "history": np.concatenate([np.empty((0, 4)), *(c.history for c in rows)]),
    }


def from_arrays(arrays: Mapping[str, np.ndarray]) -> dict[int, Character]:
    ends = arrays["lengths"].reshape(-1, 2).cumsum(axis=0)
    parts = np.split(arrays["capacities"], ends[:, 0]), np.split(arrays["history"], ends[:, 1])
    return {
        path: Character(
            **{f.name: _TYPES[f.name](x) for f, x in zip(_SCALARS, row, strict=True)},
            capacities=capacities,
            history=history,
        )
        for path, row, capacities, history in zip(
            arrays["characters"].tolist(), arrays["scalars"], *parts, strict=False
        )
    }
