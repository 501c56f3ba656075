"""Sending a probe on schedule, and learning when each packet really left."""

from __future__ import annotations

import bisect
import contextlib
import errno
import os
import statistics
import time
from functools import partial
from typing import Callable, Iterator, Sequence

from .clock import Waiting, WallClock, pace
from .port import Address, Port
from .protocol import DATA, END, HEAD, KNOCK, START, Refusal

_LEAD_NS = 200_000
# Send times wait in the receive buffer, each in a buffer of about this size.
_STAMP_BYTES = 1024


def send_probe(
    port: Port,
    target: Address,
    token: bytes,
    size: int,
    gaps: list[int],
    steady: bool,
    waiting: Waiting | None = None,
) -> list[int]:
    """Send `len(gaps) + 1` packets; return their send times, in nanoseconds from the first.

    Small packets go before and after them. The first warms the caches on the way and the last
    tells the receiver not to wait; if only these two arrive, the others were too large.
    """
    schedule = partial(pace, [_LEAD_NS, *gaps], steady, waiting=waiting)
    with port.lock:
        clock = WallClock()
        try:
            port.send(HEAD.pack(token, START, 0), target)
            calls, stamps = _send_data(port, target, token, size, schedule)
            port.send(HEAD.pack(token, END, 0), target)
        except OSError as error:
            code = "too_big" if error.errno == errno.EMSGSIZE else "no_route"
            raise Refusal(code, f"cannot send to {target[0]}: {error.strerror}") from None
        stamps += port.read_errors()
    if clock.stepped():
        raise Refusal("void", "its clock was stepped during the probe")
    times = match_stamps(calls, [stamp - clock.lead for stamp in stamps])
    return [moment - times[0] for moment in times]


def _send_data(
    port: Port, target: Address, token: bytes, size: int, schedule: Callable[..., Iterator[int]]
) -> tuple[list[int], list[int]]:
    payload = bytearray(os.urandom(size - port.overhead))  # random, so no link can compress it
    calls: list[int] = []
    stamps: list[int] = []

    def make_room() -> None:
        if (len(calls) - len(stamps)) * _STAMP_BYTES > port.buffer_bytes // 2:
            stamps.extend(port.read_errors(4))

    port.stamp_sends(True)
    try:
        HEAD.pack_into(payload, 0, token, DATA, 0)
        for moment in schedule(idle=make_room):
            port.send(payload, target)
            calls.append(moment)
            HEAD.pack_into(payload, 0, token, DATA, len(calls))
    finally:
        port.stamp_sends(False)
    return calls, stamps


def match_stamps(calls: Sequence[int], stamps: Sequence[int]) -> list[int]:
    """For each call to send, the first kernel stamp that fell before the next call.

    Stacked interfaces stamp a packet several times, and a full buffer loses stamps. A packet with
    none is taken to have left the usual time after its call.
    """
    lags: dict[int, int] = {}
    for stamp in sorted(stamps):
        packet = bisect.bisect_right(calls, stamp) - 1
        if packet >= 0:
            lags.setdefault(packet, stamp - calls[packet])
    usual = statistics.median_low(lags.values()) if lags else 0
    return [call + lags.get(packet, usual) for packet, call in enumerate(calls)]


def knock(port: Port, target: Address, token: bytes, number: int, size: int, pause: float) -> None:
    """Send one packet, whose arrival shows that the path is open to its size, and how long."""
    payload = HEAD.pack(token, KNOCK, number).ljust(size - port.overhead, b"\0")
    # What cannot be sent does not arrive, and that is the answer.
    with port.lock, contextlib.suppress(OSError):
        port.send(payload, target)
    time.sleep(pause)
