"""What is noted of the packets that carry a token which the controller announced."""

from __future__ import annotations

import time
from typing import Protocol

from .guard import Guard
from .port import Arrival
from .protocol import (
    DATA,
    ECHO,
    END,
    KNOCK,
    KNOCK_TTL,
    MAX_ECHOES,
    MAX_NODES,
    MAX_ROWS,
    START,
    STOP,
    Message,
    clock_difference,
)

_ALL = -1  # as a set of bits; it takes no memory, however long the row


class Listener(Protocol):
    def note(self, arrival: Arrival) -> None: ...


class Reception:
    """One probe's packets, in rows of `row`: how many of each arrived, and when the last did."""

    def __init__(
        self, token: bytes, packets: int, size: int, row: int = 1, guard: Guard | None = None
    ) -> None:
        self.token = token
        self.size = size
        self.guard = guard
        self.packets = packets
        """Lowered when the sender says that it stopped early."""
        self.latest = time.monotonic()
        self._row = row
        rows = -(-packets // row)
        self._times: list[int | None] = [None] * rows
        self._delivered = [0] * rows
        self._seen = [0] * rows
        self._arrived = self._reached = self.drops = 0
        self._overflowed: set[int] = set()
        self._markers: set[int] = set()

    def note(self, arrival: Arrival) -> None:
        end = arrival.number + arrival.packets
        if arrival.kind in (START, END):
            if arrival.kind not in self._markers:
                self._markers.add(arrival.kind)
                self.latest = time.monotonic()
            if arrival.kind == END and arrival.number:
                self.packets = min(self.packets, arrival.number)
        elif arrival.kind == DATA and arrival.size >= self.size and end <= self.packets:
            if arrival.drops != self.drops:
                self._overflow(arrival.drops, arrival.number)
            if self._add(arrival.number, end, arrival.time):
                self.latest = time.monotonic()
                self._reached = max(self._reached, end)
                if self.guard:
                    self.guard.note(arrival, self._reached)

    def _add(self, number: int, end: int, moment: int) -> bool:
        """Whether any of these packets is no duplicate."""
        before = self._arrived
        while number < end:
            row, offset = divmod(number, self._row)
            packets = min(end - number, self._row - offset)
            number += packets
            bits, seen = ((1 << packets) - 1) << offset, self._seen[row]
            if bits & seen:
                packets = bin(bits & ~seen).count("1")
            if packets:
                self._arrived += packets
                self._delivered[row] += packets
                self._times[row] = moment
                self._seen[row] = _ALL if self._delivered[row] == self._row else seen | bits
        return self._arrived > before

    def _overflow(self, drops: int, before: int) -> None:
        """The socket dropped packets since the last one read, and before number `before`."""
        self.drops = drops
        self._overflowed.update(range(self._reached // self._row, -(-before // self._row)))
        if self.guard:
            self.guard.excuse(max(0, before - self._reached))

    @property
    def complete(self) -> bool:
        return self._arrived >= self.packets

    @property
    def ended(self) -> bool:
        """Whether the path's queues hold nothing more of it."""
        return END in self._markers or self._reached >= self.packets

    def report(self, drops: int) -> Message:
        if drops != self.drops:
            self._overflow(drops, self.packets)
        first = min((moment for moment in self._times if moment is not None), default=0)
        report = {
            "received": [None if moment is None else moment - first for moment in self._times],
            "markers": len(self._markers),
            "overflowed": sorted(self._overflowed),
        }
        return {**report, "delivered": self._delivered} if self._row > 1 else report


class Forerunners:
    """Packets that came before the request to expect them. Their token was agreed beforehand."""

    def __init__(self) -> None:
        self.arrivals: list[Arrival] = []

    def note(self, arrival: Arrival) -> None:
        if len(self.arrivals) < 2 * MAX_ROWS:
            self.arrivals.append(arrival)


class Brake:
    """Whether the receiver of a flow has asked for its end."""

    pulled = False

    def note(self, arrival: Arrival) -> None:
        self.pulled |= arrival.kind == STOP


class Watch:
    """Knocks and echoes, by the number of their source.

    `seen` has the largest knock and the routers that it passed, and `origins` the address that it
    came from. `delays` has each echo's one-way delay in microseconds, which includes the offset
    between the two hosts' clocks.
    """

    def __init__(self, drops: int) -> None:
        self.drops = drops
        self.seen: dict[int, tuple[int, int]] = {}
        self.origins: dict[int, str] = {}
        self.delays: dict[int, dict[int, int]] = {}

    def note(self, arrival: Arrival) -> None:
        if arrival.kind == KNOCK and arrival.number < MAX_NODES:
            knock = arrival.size, KNOCK_TTL - arrival.ttl
            self.seen[arrival.number] = max(knock, self.seen.get(arrival.number, knock))
            self.origins[arrival.number] = arrival.origin
        elif arrival.kind == ECHO and arrival.number < MAX_NODES * MAX_ECHOES:
            source, turn = divmod(arrival.number, MAX_ECHOES)
            delay = clock_difference(arrival.time // 1000 - arrival.clock)
            self.delays.setdefault(source, {}).setdefault(turn, delay)
