"""Receiving: packets with a token that the controller announced are noted, and none is answered."""

from __future__ import annotations

import select
import threading
import time

from .clock import WallClock
from .port import Arrival, Port
from .protocol import DATA, END, KNOCK, KNOCK_TTL, MAX_NODES, START, Message, Refusal

_POLL_SECONDS = 0.001
_LONGEST_NAP = 0.1
# How long packets that the last one overtook are waited for.
_REORDER_SECONDS = 0.01


class Reception:
    """The arrival times of one probe's packets."""

    def __init__(self, token: bytes, packets: int, size: int) -> None:
        self.token = token
        self.size = size
        self.times: list[int | None] = [None] * packets
        self.missing = packets
        self.markers: set[int] = set()
        self.latest = time.monotonic()

    def note(self, arrival: Arrival) -> None:
        if arrival.kind in (START, END) and arrival.kind not in self.markers:
            self.markers.add(arrival.kind)
        elif arrival.kind != DATA or arrival.size < self.size or arrival.number >= len(self.times):
            return
        elif self.times[arrival.number] is not None:
            return  # a duplicate
        else:
            self.times[arrival.number] = arrival.time
            self.missing -= 1
        self.latest = time.monotonic()

    @property
    def ended(self) -> bool:
        return END in self.markers or self.times[-1] is not None


class Watch:
    """For each source that knocked: the largest packet that arrived, and the routers passed."""

    def __init__(self) -> None:
        self.seen: dict[int, tuple[int, int]] = {}

    def note(self, arrival: Arrival) -> None:
        if arrival.kind == KNOCK and arrival.number < MAX_NODES:
            knock = arrival.size, KNOCK_TTL - arrival.ttl
            self.seen[arrival.number] = max(knock, self.seen.get(arrival.number, knock))


class Receiver:
    """Reads the port. The kernel keeps the times, so it reads late and leaves the CPU to others."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.watches: dict[bytes, Watch] = {}
        self.reception: Reception | None = None
        self._clock = WallClock()
        self._drops = 0
        self._nap = _POLL_SECONDS
        self._wake = threading.Event()

    def run(self) -> None:
        poller = select.poll()
        poller.register(self.port.socket, select.POLLIN)
        while True:
            poller.poll()
            self._wake.clear()
            self.drain()
            self._wake.wait(self._nap)

    def drain(self) -> None:
        with self.port.lock:
            reception = self.reception
            for arrival in self.port.arrivals():
                if reception and arrival.token == reception.token:
                    reception.note(arrival)
                elif watch := self.watches.get(arrival.token):
                    watch.note(arrival)
            self.port.read_errors()

    def expect(self, reception: Reception, shortest_gap: float) -> None:
        self.drain()
        self._clock = WallClock()
        self._drops = self.port.drops()
        # The kernel charges a packet at about twice its size.
        room = self.port.buffer_bytes // (2 * reception.size + 1024)
        self._nap = min(_LONGEST_NAP, shortest_gap * room / 4) if self.port.stamps_arrivals else 0
        self.reception = reception
        self._wake.set()

    def forget(self, reception: Reception) -> None:
        if self.reception is reception:
            self.reception = None
            self._nap = _POLL_SECONDS
            self._wake.set()

    def collect(self, reception: Reception, patience: float, deadline: float) -> Message:
        """Wait for what is still on its way: until `patience` seconds pass with nothing new."""
        reception.latest = time.monotonic()
        self.drain()
        while reception.missing and time.monotonic() < deadline:
            if time.monotonic() - reception.latest > (
                _REORDER_SECONDS if reception.ended else patience
            ):
                break
            time.sleep(_POLL_SECONDS)
            self.drain()
        if self.reception is not reception:
            raise Refusal("void", "it had given up waiting for the probe")
        if self._clock.stepped():
            raise Refusal("void", "its clock was stepped during the probe")
        times = list(reception.times)
        first = min((moment for moment in times if moment is not None), default=0)
        return {
            "received": [None if moment is None else moment - first for moment in times],
            "markers": len(reception.markers),
            "overflowed": self.port.drops() != self._drops,
        }
