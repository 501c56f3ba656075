"""The probe that fits a path: its packets, rates and length."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pab_plugins.spare.character import CROSS_PACKET, SHALLOW_QUEUE, Character
from pab_plugins.spare.learning import outlasting
from pabtool import Probe
from pabtool.inference import packet_shape, steady_flow

MOST_QUEUE = 0.02
"""Seconds of queue that a probe may add."""

SETTLED = 0.015
"""A path that is known within this share is probed for changes, not for precision."""

LIMITER_READ = 0.08
"""A limiter's bucket is emptied again and again until its rate is known within this share."""

# The first burst is the fewest packets that give a rate, at a size that suits 0.5 Mbit/s.
_FIRST_BITS, _FEWEST_IN_BURST = 0.0192, 6
_SMALLEST, _GAPS_IN_QUEUE = 200, 3
# A lead is this many times as fast as the link, so that hardly any cross traffic gets into it.
_LEAD_SPEED, _SEARCH_SPEED = 20, 40
# On a fast link the sender may not manage that.
_SLOW_LEAD, _SLOWEST_LEAD = 2.5, 1.4
# A lead outlasts the swings that cross traffic gives a queue, and the noise of timestamps.
_LEAD_BITS, _LEAD_SECONDS, _FEWEST_IN_LEAD = 22 * CROSS_PACKET, (0.002, 0.009), 4
_TRAIN_SECONDS, _FEWEST_IN_TRAIN = (0.005, 0.1), 8
# The error that one train aims for under cross traffic, and the least cross traffic it can miss.
_FIRST_AIM, _AIM, _FINEST = 0.08, 0.04, 0.008
# Emptying a deep bucket costs far more than a train, which is then made for this share of cross
# traffic at least.
_DEEP_CROSS = 0.5
# How far chance, or doubt about the rate, may move the queue during a train.
_SWING = 0.006
# On a link whose capacity wobbles, a train lasts through a fade or two.
_FADES = 0.05
# A sender at its limit for this long has shown nine tenths of it.
_LONGEST_BURST = 0.036
# A flow that empties a bucket sends this many buckets beyond the limiter's rate, and then the
# packets that read a shaper, or a policer.
_KNOWN_BUCKET, _SHAPER_PACKETS, _POLICER_PACKETS = 1.1, 15, 150
# It keeps to this share of the link in front, but goes at least so much faster than the limiter.
_PEAK_SHARE, _SLOWEST_EMPTYING = 0.93, 1.3
# With a larger error than this, a limiter's rate has yet to be read.
_UNREAD = 0.5
# A bucket that holds more seconds than this is emptied by a flow that the receiver can stop.
_SHALLOW, _EMPTYING_SPEED = 0.15, 4
# Every other flow takes this many times as long to empty a policer: a deep one, or a shallow one.
_SLOWLY = (3, 6)
# It is longer by this factor, since an error in the policer's rate counts the more.
_SLOW_DOUBT = 1.25


@dataclass(frozen=True)
class Outlook:
    """What is believed of a path: four quantiles of its spare rate, and its traits in Mbit or 0."""

    path: int
    low: float
    median: float
    high: float
    upper: float
    capacity: float
    verified: float
    safe: float

    @property
    def error(self) -> float:
        return min(math.log(self.upper / self.low) / 3, 1.0)


QUANTILES = (0.1, 0.5, 0.7, 0.95)


def design(outlook: Outlook, character: Character, time: float, top: float, bits: float) -> Probe:
    """A path's next probe. It looks no higher than `top`, and aims for `bits` or fewer."""
    if character.bucket:
        tokens = character.tokens(time)
        if character.full and not character.policed and tokens < _SHALLOW * character.capacity:
            return _primed(outlook, character, bits, tokens)
        return _emptying(outlook, character, tokens if character.full else character.bucket)
    if character.full or (not character.reach and outlook.error < 0.3):
        return _primed(outlook, character, bits, character.slack)
    if character.reach >= 0.9 * top:
        return burst(outlook.path, character, top * MOST_QUEUE * 2, top)
    # What has passed a link in a tick cannot take it long, so the next burst may be that much more.
    bits = character.reach * min(MOST_QUEUE + character.lead_seconds, _LONGEST_BURST)
    bits = max(bits or outlook.low * MOST_QUEUE / 2, _FIRST_BITS)
    return burst(outlook.path, character, bits, top)


def burst(path: int, character: Character, bits: float, top: float) -> Probe:
    """All lead: it finds the range of a path, or that the path is still there."""
    rate, known = (
        bits / MOST_QUEUE,
        character.capacity and max(character.capacity, character.reach),
    )
    size, batch = (
        packet_shape(4 * rate)[0],
        packet_shape(min(2 * rate, 1.5 * known or np.inf))[1],
    )
    size = max(_SMALLEST, min(size, int(bits * 125_000 / _FEWEST_IN_BURST)))
    packets = math.ceil(bits * 125_000 / (size * batch)) * batch
    high = min(_SEARCH_SPEED * rate, 2 * top, character.receiver_limit or np.inf)
    return Probe(path, high, high, packets, size, "primed", packets, batch, None, character.loss)


def _emptying(outlook: Outlook, character: Character, bucket: float) -> Probe:
    """The receiver stops it a round trip late, so a known limiter gets no more than it takes.

    One that is in doubt gets a flow that refutes it by passing. A flow that queued at the link in
    front would be stopped before it met the limiter at all.
    """
    limit = character.capacity
    # Flows that are timed against each other keep their speeds, whatever is spare.
    believed = limit if character.timed_seconds else outlook.high
    rate = _EMPTYING_SPEED * min(max(believed, 0.5 * limit), 2 * limit)
    if outlook.error > _UNREAD and character.full and not character.timed_seconds:
        # A flood gives little more than a bound on a policer's rate, and another would do the same.
        limit, bound = min(outlook.median, limit), limit
        rate = max(_EMPTYING_SPEED * limit, _SLOWEST_EMPTYING * bound)
    rate = min(rate, _PEAK_SHARE * (character.peak or np.inf))
    if character.slow_next:
        rate = limit + (rate - limit) / _SLOWLY[bucket < _SHALLOW * limit]
        bucket *= _SLOW_DOUBT
    rate = max(rate, _SLOWEST_EMPTYING * limit)
    known = character.full and character.sightings > 1
    seconds = _KNOWN_BUCKET * bucket / (rate - limit) if known else outlasting(bucket, limit, rate)
    packets = _SHAPER_PACKETS if known and not character.policed else _POLICER_PACKETS
    seconds = (seconds + packets * CROSS_PACKET / rate) / (1 - character.loss)
    flow = steady_flow(outlook.path, rate, seconds, "sustained", character.capacity, character.loss)
    return replace(flow, depth=0.0) if character.policed else flow


def _primed(outlook: Outlook, character: Character, bits: float, tokens: float) -> Probe:
    """A lead that builds a queue, and a train near the spare rate that keeps it."""
    capacity = character.capacity or max(outlook.capacity, outlook.upper)
    capacity = max(capacity, outlook.median * bool(character.wobble))
    spare = min(outlook.high, 1.02 * capacity)
    queue = np.clip(_LEAD_BITS / capacity, *_LEAD_SECONDS) + 2.5 * character.blur
    queue = min(queue, 0.75 * MOST_QUEUE, 0.5 * (character.depth or np.inf) + character.blur)

    cross = character.cross if len(character.history) else capacity - outlook.median
    deep = character.bucket > _SHALLOW * capacity
    noise = CROSS_PACKET * max(cross, deep * _DEEP_CROSS * capacity) + character.excess_noise + 1e-9
    # In a mesh, rough samples of many paths tell more than fine ones of a few.
    aim = _AIM if len(character.history) else _FIRST_AIM
    finest = _FINEST if outlook.error > SETTLED and len(character.history) else _AIM
    wanted = max(noise / (aim * spare) ** 2, CROSS_PACKET / (finest * spare))
    unsure = max(outlook.upper - outlook.low, 1e-3) / 2
    seconds = min(wanted, (_SWING * capacity) ** 2 / noise, _SWING * capacity / unsure)
    seconds = min(seconds, (bits - queue * capacity) / spare, _TRAIN_SECONDS[1])
    seconds = max(seconds, _TRAIN_SECONDS[0], 6 * character.blur, _FADES * bool(character.wobble))

    # A bucket is emptied gently, or the link in front of it would overflow.
    planned = _EMPTYING_SPEED if character.bucket else _LEAD_SPEED
    speed = min(character.lead_rate / capacity, planned)
    if 0 < character.depth < SHALLOW_QUEUE or speed < _SLOW_LEAD:
        # The queue is too shallow, or the lead too slow to fill it: it would be empty at once.
        rate = 1.04 * min(outlook.upper, 1.02 * capacity)
    else:
        # Lead and train together go at the spare rate, so the queue ends where it began. The
        # reading then hardly depends on C, which is of another link if a wider one is the fuller.
        rate = max(spare - queue * capacity / seconds, spare / 2)
    # A gap must be well within the queue, for the link to be certainly busy in it.
    size, batch = packet_shape(capacity)
    size = min(size, max(_SMALLEST, int(rate * 125_000 * queue / _GAPS_IN_QUEUE / batch)))
    send = size * batch * 8e-6
    rate = max(rate, min(_GAPS_IN_QUEUE * send / queue, capacity))
    # The link sends on while the lead arrives.
    filling = 1.05 * tokens / send + max(queue * capacity / send, _FEWEST_IN_LEAD - 0.5)
    lead = math.ceil(filling / (1 - 1 / max(speed, _SLOWEST_LEAD)))
    train = max(math.ceil(rate * seconds / send), _FEWEST_IN_TRAIN)
    packets, high = (lead + train) * batch, max(planned * capacity, rate)
    known = character.loss, character.depth or None
    return Probe(
        outlook.path, rate, high, packets, size, "primed", lead * batch, batch, capacity, *known
    )
