"""A path's character after one more reading. It is learned from that path's readings alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from pab_plugins.spare.character import CROSS_PACKET, SHALLOW_QUEUE, Character, Sample
from pabtool import Floats, Measurement, Reading

TICK = 0.004
"""Any shaper may let this many seconds of its rate through at once: tc advises a timer tick."""

# Enough samples to tell a link's own scatter from that of counting.
_KEPT = 16
# In `wan`, random arrivals lose this many times as much as an even train to a limit just exceeded.
_CROSS_LOSES = 2.2
# A flow that takes this many times as long to empty a bucket can be set against a quick one.
_SLOWER = 1.8
# A bucket is a rate limiter's if it holds ten full packets, and this many seconds of its rate.
_LEAST_BUCKET, _LEAST_BUCKET_SECONDS = 10 * CROSS_PACKET, 0.01
_DEEP_SECONDS = 0.25
# A limiter's depth and rate may be this many times what was read.
_DEPTH_DOUBT, _RATE_DOUBT = 2.0, 1.1
# A sender that stalls now and then keeps this share of a flow's rate.
_KEPT_SPEED = 0.96
# Rates that differ by less than this share are of the same limiter.
_SAME_RATE = 0.3
# A limiter whose bucket fails to show in so many probes in a row has become a plain link.
_MOST_CREDIT = 4
# Background loss is counted over about this many packets: enough to tell 1% from 0 and 3%.
_LOSS_MEMORY = 5000
# Blur is averaged over about five probes, and a depth doubles in seventy that do not meet it.
_BLUR_MEMORY, _DEPTH_RELAX = 0.8, 1.01


def learn(
    old: Character, measurement: Measurement, full_at: float = -np.inf
) -> tuple[Character, Sample | None]:
    """The character after a measurement, and the spare rate that this read, if it read one.

    `full_at` is when its limiter's bucket had made up for earlier probes.
    """
    reading = measurement.reading or Reading()
    new = replace(
        old,
        time=measurement.time,
        full=old.full and not old.bucket and not _could_fill(old, reading),
        carried=reading.bits / (reading.seconds + max(TICK, old.blur)),
        bits=reading.bits,
        lead_seconds=reading.lead_seconds,
        lead_rate=_lead_rate(old, reading),
        fruitless=old.fruitless + 1,
        sender_bound=measurement.sender_limit is not None or reading.lead_seconds > 4 * TICK,
        receiver_limit=measurement.receiver_limit or 0.0,
        blur=_blur(old, reading),
        depth=_depth(old, reading),
        unread=not reading.policed_bits if reading.policed_seconds else old.unread and old.policed,
        **_background(old, reading),
    )
    burst, filled = _burst_rate(reading), bool(reading.policed_seconds or reading.burst_out)
    rested = new.time - reading.seconds >= full_at
    new = _with_limiter(_searched(old, new, filled), reading, rested)
    if new.bucket and not old.bucket:
        # The probe before this one had drawn on the bucket too.
        drawn = max(old.bits - new.capacity * (new.time - old.time), 0)
        new = replace(new, bucket=new.bucket + drawn, peak=_peak(new, old.capacity))
    if behind_bucket(new.bucket, old.capacity, reading) and new.emptied < new.time:
        return replace(new, carried=0.0, peak=_peak(new, _full_rate(reading))), None
    if filled:
        # A policer's rate is read the better the slower the flow, so the latest is the best.
        earlier = new.capacities[:0] if reading.policed_seconds else new.capacities
        new = replace(new, capacities=np.append(earlier, burst)[-_KEPT:], full=True)
        # One stall can pass for a bucket, so the slack rises slowly once there is a sample.
        slack = max(reading.bucket - reading.send_bits, 0) * (not new.bucket and not new.blur)
        new = replace(
            new, slack=min(slack, old.slack + CROSS_PACKET) if len(old.history) else slack
        )
    sample = None
    if reading.policed_seconds:
        if rested and new.sightings > 1 and not new.unread:
            new, sample = _timed(old, new, reading)
    elif _lasted(reading) or (filled and reading.busy_out):
        sample = _sample(new, reading, burst)
    if sample is None:
        return new, None
    row = sample.spare, sample.capacity, sample.seconds, reading.noise
    capacities = new.capacities if len(new.capacities) else np.array([sample.capacity])
    history = np.vstack([new.history, row])[-_KEPT:]
    return replace(new, full=True, capacities=capacities, history=history, fruitless=0), sample


def behind_bucket(bucket: float, rate: float, reading: Reading) -> bool:
    """Whether a limiter of this depth and rate may have let the whole probe through unhindered."""
    hindered = 0 < _burst_rate(reading) < (1 + _SAME_RATE) * rate
    return bool(bucket and not hindered and not outlasts(bucket, rate, reading))


def outlasts(bucket: float, rate: float, reading: Reading) -> bool:
    """Whether more arrived than such a limiter allows."""
    return bool(reading.bits > most_bits(bucket, rate, reading.seconds))


def most_bits(bucket: float, rate: float, seconds: Floats | float) -> Floats | float:
    return _DEPTH_DOUBT * bucket + _RATE_DOUBT * rate * seconds


def outlasting(bucket: float, rate: float, speed: float) -> float:
    """The seconds in which a flow at `speed` `outlasts` such a limiter, with some to spare."""
    return 1.15 * _DEPTH_DOUBT * bucket / (_KEPT_SPEED * speed - _RATE_DOUBT * rate)


def _searched(old: Character, new: Character, filled: bool) -> Character:
    """A small burst that is sent while a large one is saved up for does not set the search back."""
    if filled or old.full or new.carried > old.reach / 2 or new.lead_seconds > old.lead_seconds:
        return replace(new, reach=new.carried)
    return replace(new, lead_seconds=old.lead_seconds, sender_bound=old.sender_bound)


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
        # The last batch that passed whole may have left tokens for most of another.
        bits = reading.policed_bits - max(reading.send_bits - CROSS_PACKET, 0) / 2
        # A policer in a host's kernel drops a whole batch, or none of it.
        return max(bits, reading.send_bits, CROSS_PACKET) / reading.policed_seconds
    if not reading.burst_out:
        return 0.0
    rate = reading.burst_bits / reading.burst_out
    if not reading.busy_in:
        return rate
    spare = (reading.busy_bits - rate * (reading.busy_out - reading.busy_in)) / reading.busy_in
    bits = reading.burst_bits - min(max(spare, 0), rate) * reading.burst_in
    return min(bits / (reading.burst_out - reading.burst_in), 2 * rate)


def _full_rate(reading: Reading) -> float:
    """What came out while the path was full, or 0."""
    return _burst_rate(reading) or (reading.busy_bits / reading.busy_out if _lasted(reading) else 0)


def _lasted(reading: Reading) -> bool:
    """A moment of delay on a link that was never full shows how fast a host catches up, no more."""
    return reading.busy_out > (0 if reading.overflowed else reading.seconds / 4)


def _peak(limited: Character, rate: float) -> float:
    """A path that is full at a `rate` well above its limiter's shows the link in front of that."""
    return rate if rate > (1 + _SAME_RATE) * limited.capacity else limited.peak


def _with_limiter(old: Character, reading: Reading, rested: bool) -> Character:
    """A limiter is given up only after a probe that its bucket should have changed."""
    rate = _full_rate(reading)
    least = max(_LEAST_BUCKET, rate * max(_LEAST_BUCKET_SECONDS, 3 * old.blur))
    shown = bool(reading.policed_seconds) or (rate > 0 and reading.bucket > least)
    same = bool(old.bucket) and abs(rate - old.capacity) < _SAME_RATE * old.capacity
    held_back = bool(old.bucket) and (same or 0 < rate < old.capacity)
    rest = old.time - reading.seconds - old.emptied
    refilled = not old.bucket or (rested and min(old.capacity, rate) * rest >= 1.5 * old.bucket)
    if shown or (held_back and not refilled):
        depth = max(reading.bucket, CROSS_PACKET, old.bucket * (0.9 if refilled else 1))
        new = replace(old, bucket=depth, policed=bool(reading.policed_seconds), emptied=old.time)
        if same:
            return replace(new, sightings=old.sightings + 1)
        # What short probes have shown was the link in front of the limiter.
        new = replace(new, sent=0.0, lost=0.0) if new.policed else new
        # A first flood shows a deep bucket well, but hardly its rate.
        again = old.sightings == 1 and old.bucket > _DEEP_SECONDS * rate and not refilled
        history = np.empty((0, 4))
        new = replace(new, fruitless=0, timed_bits=0.0, timed_seconds=0.0, slow_next=False)
        return replace(new, sightings=1 + again, capacities=np.array([rate]), history=history)
    if same and old.peak and old.sightings > 1:
        # Others may have emptied the bucket just before, though not every time.
        return replace(old, emptied=old.time, sightings=min(old.sightings, _MOST_CREDIT) - 1)
    # A sender that stalls may be unable to outlast a limiter that was seen only once.
    unconfirmed = old.sightings == 1 and old.fruitless >= _MOST_CREDIT
    mistaken = unconfirmed and reading.bits > old.bucket + old.capacity * reading.seconds
    if held_back or (old.bucket and (mistaken or outlasts(old.bucket, old.capacity, reading))):
        new = replace(old, bucket=0.0, peak=0.0, policed=False, sightings=0)
        return new if same else replace(new, capacities=np.empty(0), history=np.empty((0, 4)))
    return old


def _timed(old: Character, new: Character, reading: Reading) -> tuple[Character, Sample | None]:
    """A full bucket B lets bits = B + A·T pass before its first loss, so two speeds give A.

    Until then it drops nothing of the other traffic either. Afterwards a probe pushes that out.
    """
    bits, seconds = reading.bits - reading.policed_bits, reading.seconds - reading.policed_seconds
    (least, quick), (most, slow) = sorted(
        [(bits, seconds), (new.timed_bits, new.timed_seconds)], key=lambda flow: flow[1]
    )
    new = replace(new, timed_bits=bits, timed_seconds=seconds, slow_next=not new.slow_next)
    if not (quick and slow > _SLOWER * quick + new.blur):
        return new, None
    # Rounding to whole sends, and arrivals that bunch, must not pass for other traffic. Where there
    # is some, it takes the first losses, so a slow flow gets about one send further.
    sends = -1 if old.shared else 0.5
    spare = (most - least + sends * reading.send_bits) / (slow - quick - new.blur / 2)
    # A slow flow leaves more of the policer's rate to others, and reads it too low.
    new = replace(new, capacities=old.capacities) if seconds == slow else new
    spare = float(np.clip(spare, 0, new.capacity))
    new = replace(new, bucket=max(least - spare * quick, CROSS_PACKET), slow_next=seconds == quick)
    # Each flow is part of two samples, so each of these counts half.
    return new, Sample(spare, new.capacity, (slow - quick) ** 2 / (slow + quick) / 2)


def _sample(character: Character, reading: Reading, burst: float) -> Sample:
    """A = (bits - C·(out - in)) / in, less the cross traffic that a full queue dropped."""
    capacity = character.capacity
    if character.wobble:
        # With no capacity to reckon by, what comes out of a train near the spare rate has to do.
        rate = reading.busy_bits / reading.busy_out
        return Sample(rate, rate, reading.busy_in)
    if burst and abs(burst - capacity) > 0.25 * capacity:
        capacity = burst  # The link has changed.
    capacity = max(capacity, reading.busy_bits / reading.busy_out)
    spare = (reading.busy_bits - capacity * (reading.busy_out - reading.busy_in)) / reading.busy_in
    if 0 < character.depth < SHALLOW_QUEUE:
        dropped = max(reading.full_lost - character.loss * reading.full_sent, 0)
        share = min(_CROSS_LOSES * dropped / max(reading.full_sent + reading.calm_sent, 1), 0.7)
        spare -= (capacity - spare) * share / (1 - share)
    return Sample(spare, capacity, reading.busy_in)
