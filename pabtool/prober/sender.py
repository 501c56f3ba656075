"""Sending a probe on schedule, and learning when each packet really left."""

from __future__ import annotations

import bisect
import contextlib
import errno
import itertools
import os
import statistics
import time
from dataclasses import dataclass
from typing import Callable, Iterator, Sequence

from .clock import Waiting, WallClock, pace
from .port import Address, Port
from .protocol import (
    CLOCK_WRAP,
    DATA,
    ECHO,
    END,
    HEAD,
    KNOCK,
    LOW_BYTES,
    START,
    TIMED_HEAD,
    Message,
    Refusal,
)

_LEAD_NS = 200_000
# Send times wait in the receive buffer, each in a buffer of about this size.
_STAMP_BYTES = 1024
# A tunnel that was idle for a second may drop its first five packets while it wakes.
_COLD_SECONDS, _WARMING_PACKETS = 0.5, 6
_BRAKE_CHECK_NS = 1_000_000
# Linux refuses a batch with EIO under IPsec or, in older versions, without checksum offload; and
# with EINVAL where its packets are too large or too many.
_NO_BATCHES = errno.EIO, errno.EINVAL


@dataclass(frozen=True)
class Flow:
    """Sends of `batch` packets each, with `gaps` nanoseconds between them.

    With `repeats`, each gap stands for that many. One time is kept for each `row` packets. After
    `longest` seconds the flow ends with the row that it is in.
    """

    token: bytes
    size: int
    gaps: Sequence[int]
    repeats: Sequence[int] | None = None
    steady: bool = False
    batch: int = 1
    row: int = 1
    longest: float = float("inf")

    @property
    def packets(self) -> int:
        return (1 + (sum(self.repeats) if self.repeats else len(self.gaps))) * self.batch

    def moments(self, idle: Callable[[], object], waiting: Waiting) -> Iterator[int]:
        if not self.repeats:
            return pace([_LEAD_NS, *self.gaps], self.steady, idle, waiting)
        # Each stage is paced afresh: what a lead fell behind must not speed up the rest.
        stages = [[_LEAD_NS], *map(itertools.repeat, self.gaps, self.repeats)]
        return itertools.chain(*(pace(gaps, self.steady, idle, waiting) for gaps in stages))


class Sender:
    def __init__(self, port: Port) -> None:
        self._port = port
        self._waiting = Waiting()
        self._warm_until: dict[Address, float] = {}

    def send(self, flow: Flow, target: Address, braked: Callable[[], bool] | None) -> Message:
        """Send `flow`, until `braked()`. Row times are nanoseconds from the first.

        Small packets go before and after it. The first warm the way and the last tells the receiver
        not to wait; if only these arrive, the others were too large.
        """
        port, sending = self._port, _Sending(self._port, flow)
        with port.lock:
            clock = WallClock()
            try:
                self._warm(flow.token, target)
                with port.batching(flow.size - port.overhead if flow.batch > 1 else 0):
                    sending.run(target, self._waiting, braked)
                port.send(HEAD.pack(flow.token, END, sending.packets), target)
            except OSError as error:
                raise _cannot_send(error, flow, target) from None
            finally:
                port.stamp_sends(False)
                sending.stamps += port.read_errors()
        self._warm_until[target] = time.monotonic() + _COLD_SECONDS
        if clock.stepped():
            raise Refusal("void", "its clock was stepped during the probe")
        times = match_stamps(sending.calls, [stamp - clock.lead for stamp in sending.stamps])
        sent = [moment - times[0] for moment in times]
        return {"sent": sent, "packets": sending.packets, "pushed_back": sending.pushed_back}

    def _warm(self, token: bytes, target: Address) -> None:
        cold = time.monotonic() > self._warm_until.get(target, 0.0)
        for _ in pace([_LEAD_NS] * (_WARMING_PACKETS - 1) if cold else ()):
            self._port.send(HEAD.pack(token, START, 0), target)
        self._port.send(HEAD.pack(token, START, 0), target)

    def signal(self, target: Address, token: bytes, kind: int, number: int, size: int = 0) -> None:
        """Send one packet. What cannot be sent does not arrive, and that is the answer."""
        payload = HEAD.pack(token, kind, number).ljust(size - self._port.overhead, b"\0")
        with self._port.lock, contextlib.suppress(OSError):
            self._port.send(payload, target)

    def knock(self, target: Address, token: bytes, number: int, size: int, pause: float) -> None:
        """A knock's arrival shows that the path is open to its size, and how long it is."""
        self.signal(target, token, KNOCK, number, size)
        time.sleep(pause)

    def echo(self, target: Address, token: bytes, number: int, deadline: float) -> bool:
        """Send a packet with the time, unless a probe is being sent until past `deadline`."""
        if not self._port.lock.acquire(timeout=max(0.0, deadline - time.monotonic())):
            return False
        try:
            with contextlib.suppress(OSError):
                clock = time.time_ns() // 1000 % CLOCK_WRAP
                self._port.send(TIMED_HEAD.pack(token, ECHO, number, clock), target)
        finally:
            self._port.lock.release()
        return True


class _Sending:
    """One flow on its way out. `calls` and `stamps` time the last send of each row."""

    def __init__(self, port: Port, flow: Flow) -> None:
        self._port = port
        self._flow = flow
        self._stamp_room = port.buffer_bytes // 2 // _STAMP_BYTES
        self._stamps_read = 0
        self.calls: list[int] = []
        self.stamps: list[int] = []
        self.packets = self.pushed_back = 0

    def run(self, target: Address, waiting: Waiting, braked: Callable[[], bool] | None) -> None:
        flow, port, calls = self._flow, self._port, self.calls
        batch, row, total = flow.batch, flow.row, flow.packets
        payload = _Payload(flow.token, flow.size - port.overhead, batch)
        deadline = time.monotonic_ns() + flow.longest * 1e9
        merged, next_check = row > batch, 0
        port.stamp_sends(not merged)
        for moment in flow.moments(self._make_room, waiting):
            packets = self.packets = self.packets + batch
            ends_row = not packets % row or packets == total
            if braked:
                payload.set_clock(moment // 1000 % CLOCK_WRAP)
            if merged and ends_row:
                port.stamp_sends(True)
            if not port.send(payload.data, target):
                self.pushed_back += batch
            payload.set_numbers(packets)
            if not ends_row:
                continue
            calls.append(moment)
            if merged:
                port.stamp_sends(False)
            if flow.repeats:  # A chirp's shortest gaps leave no time for this.
                self._make_room(2)
            if len(calls) > 1 and moment > deadline:
                return
            if braked and moment > next_check:
                if braked():
                    return
                next_check = moment + _BRAKE_CHECK_NS

    def _make_room(self, most: int = 4) -> None:
        if len(self.calls) - self._stamps_read > self._stamp_room:
            stamps = self._port.read_errors(most)
            self.stamps += stamps
            # A send that was pushed back has no stamp, so fewer may wait than were counted.
            self._stamps_read = self._stamps_read + most if len(stamps) == most else len(self.calls)


class _Payload:
    """The bytes of one send, in which every packet has a head of its own."""

    def __init__(self, token: bytes, step: int, batch: int) -> None:
        self.data = bytearray(os.urandom(step * batch))  # random, so no link can compress it
        self._step, self._batch = step, batch
        self._first = 0
        for number in range(batch):
            HEAD.pack_into(self.data, number * step, token, DATA, number)

    def set_numbers(self, first: int) -> None:
        """Number the packets from `first` on. Strided copies cost less than a write for each."""
        data, step, batch, lowest = self.data, self._step, self._batch, HEAD.size - 1
        if batch == 1:
            data[lowest - 3 : lowest + 1] = first.to_bytes(4, "big")
            return
        low, last = first & 255, first + batch - 1
        data[lowest::step] = LOW_BYTES[low : low + batch]
        before_carry = min(batch, 256 - low)
        for byte in (1, 2, 3):
            shift = 8 * byte
            if self._first >> shift == last >> shift:
                break  # Every packet has these higher bytes already.
            early, late = bytes([first >> shift & 255]), bytes([last >> shift & 255])
            data[lowest - byte :: step] = early * before_carry + late * (batch - before_carry)
        self._first = first

    def set_clock(self, clock: int) -> None:
        word = clock.to_bytes(4, "big")
        for byte in range(4):
            self.data[HEAD.size + byte :: self._step] = word[byte : byte + 1] * self._batch


def _cannot_send(error: OSError, flow: Flow, target: Address) -> Refusal:
    code = "too_big" if error.errno == errno.EMSGSIZE else "no_route"
    if flow.batch > 1 and error.errno in _NO_BATCHES:
        code = "no_batches"
    return Refusal(code, f"cannot send to {target[0]}: {error.strerror}")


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
