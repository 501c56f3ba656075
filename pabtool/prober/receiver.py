"""Receiving: packets with a token that the controller announced are noted, and others ignored."""

from __future__ import annotations

import select
import threading
import time
from typing import Callable

from .clock import WallClock
from .listeners import Forerunners, Listener, Reception, Watch
from .port import Port
from .protocol import Message, Refusal

_POLL_SECONDS = 0.001
_LONGEST_NAP = 0.1
# While the controller waits: how late the end of a probe, or a step in its rate, may be noticed.
_ATTENTIVE_NAP = 0.002
# A sleep any shorter would overshoot by more than its length.
_SHORTEST_NAP = 100e-6
# To be woken for each batch costs the core that delivers it as much as the batch does.
_SPIN_SECONDS = 30e-6
# How long packets that the last one overtook are waited for.
_REORDER_SECONDS = 0.03
_MAX_WATCHES = 64


class Receiver:
    """Reads the port. The kernel keeps the times, so it reads late and leaves the CPU to others."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.listeners: dict[bytes, Listener] = {}
        self.watches: dict[bytes, Watch] = {}
        self.reception: Reception | None = None
        self._disturbed = False
        self._clock = WallClock()
        self._nap = _POLL_SECONDS
        self._wake = threading.Event()
        self._collecting = threading.Lock()

    def run(self) -> None:
        poller = self._poller()
        while True:
            poller.poll()
            self._wake.clear()
            with self._collecting:  # Two readers would only take the interpreter from each other.
                pass
            self.drain()
            self._wake.wait(self._nap)

    def _poller(self) -> select.poll:
        poller = select.poll()
        poller.register(self.port.socket, select.POLLIN)
        return poller

    def _await_packet(self, poller: select.poll) -> None:
        for _, events in poller.poll(_POLL_SECONDS * 1e3):
            if events & select.POLLERR:
                self.drain()

    def read(self) -> None:
        with self.port.lock:
            reception = self.reception
            for arrival in self.port.arrivals():
                if reception and arrival.token == reception.token:
                    reception.note(arrival)
                elif heard := self.listeners.get(arrival.token) or self.watches.get(arrival.token):
                    heard.note(arrival)
                    self._disturbed |= isinstance(heard, Forerunners)

    def drain(self) -> None:
        with self.port.lock:
            self.read()
            self.port.read_errors()

    def watch(self, token: bytes) -> None:
        """A watch outlives its connection, which a controller with many hosts may have to close."""
        self.watches[token] = Watch(self.port.drops())
        for oldest in list(self.watches)[:-_MAX_WATCHES]:
            self.watches.pop(oldest, None)

    def expect(self, reception: Reception, shortest_gap: float) -> None:
        """`shortest_gap` is the seconds that one packet takes at the probe's highest rate."""
        # The kernel charges a packet at about twice its size.
        room = self.port.buffer_bytes // (2 * reception.size + 1024)
        with self.port.lock:
            self.drain()
            early = self.listeners.pop(reception.token, None)
            arrivals = early.arrivals if isinstance(early, Forerunners) else []
            reception.drops = arrivals[0].drops if arrivals else self.port.drops()
            for arrival in arrivals:
                reception.note(arrival)
            self.reception, self._disturbed, self._clock = reception, False, WallClock()
        self._nap = min(_LONGEST_NAP, shortest_gap * room / 4) if self.port.stamps_arrivals else 0
        self._wake.set()

    def forget(self, reception: Reception) -> None:
        if self.reception is reception:
            self.reception = None
            self._nap = _POLL_SECONDS
            self._wake.set()

    def collect(
        self, reception: Reception, patience: Callable[[], float], deadline: float
    ) -> Message:
        """Wait for what is still on its way: until `patience()` seconds pass with nothing new."""
        reception.latest = time.monotonic()
        poller = self._poller()
        with self._collecting:
            while self.reception is reception:
                seconds = patience()
                now = time.monotonic()  # before reading, or a stall here would pass for silence
                self.read()
                if reception.ended:
                    seconds = min(seconds, _REORDER_SECONDS)
                if reception.complete or now - reception.latest > seconds or now > deadline:
                    break
                if self._nap >= _SHORTEST_NAP:
                    time.sleep(min(self._nap, _ATTENTIVE_NAP))
                elif now - reception.latest > _SPIN_SECONDS:
                    self._await_packet(poller)
        if self.reception is not reception:
            raise Refusal("void", "it had given up waiting for the probe")
        if self._clock.stepped():
            raise Refusal("void", "its clock was stepped during the probe")
        if self._disturbed:
            raise Refusal("void", "another controller's probe arrived at the same time")
        with self.port.lock:
            return reception.report(self.port.drops())
