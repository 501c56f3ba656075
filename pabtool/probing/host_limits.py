"""Telling a slow sender and a slow receiver from a full link, and what would lift each."""

import numpy as np

from pabtool.probing.carrying import Carried
from pabtool.probing.chirp import megabits
from pabtool.probing.control import Connection
from pabtool.probing.fitting import Order
from pabtool.records import PacketTimes

# Fewer rows cannot tell a stall from a slow host.
_LEAST_ROWS = 5
# A steady sender makes up delays with gaps a tenth shorter, so a typical gap is not late at all.
_SLOW = 1.05
# A path that delivers less than this share of the rate, beyond its usual loss, is the limit itself.
_CARRIED = 0.97
_WANTED_BUFFER = 8 << 20


def sender_limit(order: Order, carried: Carried) -> float | None:
    """The rate that was seen to arrive, if after the lead the sender alone held the flow to it."""
    times, probe = carried.times, order.probe
    count, _ = times.counts()
    start = max(0, -(-probe.lead // order.row) - 1)
    real, planned = np.diff(times.sent[start:]), np.diff(times.planned[start:])
    slow = real.size >= _LEAST_ROWS and np.median(real / planned) > _SLOW
    if carried.pushed_back or not (slow or order.cap) or real.sum() <= 0:
        return None
    rate_in = float(count[start + 1 :].sum() * megabits(probe.size) / real.sum())
    rate_out = _arrival_rate(times, probe.size, start)
    if rate_out is None or rate_out < _CARRIED * (1 - probe.loss) * rate_in:
        return None
    return min(rate_in, rate_out, order.cap or rate_in)


def receiver_limit(order: Order, carried: Carried) -> float | None:
    """The rate that the receiver took in, if its socket had no room for the rest."""
    return _arrival_rate(carried.times, order.probe.size) if carried.overflowed else None


def _arrival_rate(times: PacketTimes, size: int, start: int = 0) -> float | None:
    """From row `start` on. Rows that were lost at either end count with their send times."""
    _, delivered = times.counts()
    arrived = start + np.flatnonzero(delivered[start:])
    if arrived.size < 2:
        return None
    delays = (times.received - times.sent)[arrived]
    seconds = times.sent[-1] - times.sent[start] + delays[-1] - delays[0]
    return float(delivered[start + 1 :].sum() * megabits(size) / seconds) if seconds > 0 else None


def sender_advice(sender: Connection, order: Order, batches: bool) -> str:
    if order.cap:
        remedy = f"it is capped at {order.cap:g} Mbit/s; deploy with a higher pab_max_rate"
    elif not sender.hello.get("sends_batches"):
        remedy = "it sends single packets; Linux 4.18 or later can send them in batches"
    elif not batches:
        remedy = "it sends single packets where IPsec or a lack of checksum offload bars batches"
    else:
        remedy = "its processor cannot send faster; give its prober a free or a faster core"
    return f"{sender.node.name} is the limit as a sender, not the network: {remedy}"


def receiver_advice(receiver: Connection) -> str:
    if receiver.hello.get("buffer", 0) < _WANTED_BUFFER:
        remedy = f"set net.core.rmem_max={_WANTED_BUFFER} there and restart its prober"
    elif not receiver.hello.get("takes_batches"):
        remedy = "Linux 5.0 or later can take packets in batches"
    else:
        remedy = "give its prober a free or a faster core"
    return f"{receiver.node.name} drops packets that reach it, as it reads too slowly: {remedy}"
