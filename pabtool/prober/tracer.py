"""Traceroute from one host to all its peers at once, on the probes' own flow."""

from __future__ import annotations

import os
import queue
import time
from collections import Counter
from dataclasses import dataclass, field

from .port import Address, IcmpError, Port
from .protocol import HEAD, KNOCK_TTL, MAX_HOPS, TOKEN_BYTES, TRACE, TRACE_SECONDS

_ANSWER_SECONDS = 0.5
# Routers commonly earn one more ICMP error for a host each second.
_ROUND_SECONDS = 1.05
_SPARE_RETRIES = 4
_FRUITLESS_ROUNDS = 2
# Where the route's length is unknown, this many silent hops in a row end it.
_SILENT_HOPS = 4


@dataclass
class Trace:
    """The way to one peer. `routers` is how many lie on it, if the peer could tell."""

    target: Address
    routers: int | None
    hops: dict[int, str] = field(default_factory=dict)
    tries: Counter[int] = field(default_factory=Counter)
    last_ttl: int = 0

    @property
    def depth(self) -> int:
        """The last hop that is worth asking."""
        if self.routers is not None:
            return self.routers
        return min(MAX_HOPS, max(self.hops, default=0) + _SILENT_HOPS)

    def lacks(self, ttl: int) -> bool:
        return ttl <= self.depth and ttl not in self.hops

    def route(self) -> list[str | None]:
        return [self.hops.get(ttl) for ttl in range(1, self.depth + 1)]


class Tracer:
    """Asks one hop of every route at a time, with `pause` seconds between packets.

    A hop that stays silent may only be rate-limited. It is asked again once a second, hardly faster
    than it has been answering, for as long as that brings answers.
    """

    def __init__(self, port: Port, traces: list[Trace], pause: float) -> None:
        self._port = port
        self._traces = {trace.target: trace for trace in traces}
        self._pause = pause
        self._token = os.urandom(TOKEN_BYTES)
        self._deadline = time.monotonic() + TRACE_SECONDS
        self._answers: Counter[int] = Counter()

    def run(self) -> bool:
        """Whether there was time to ask every hop as often as that was of use."""
        while not self._port.icmp.empty():
            self._port.icmp.get()
        allowance = dict.fromkeys(range(1, MAX_HOPS + 1), len(self._traces))
        fruitless = -1  # The first round is no retry.
        while True:
            next_round = time.monotonic() + _ROUND_SECONDS
            self._answers.clear()
            for ttl, most in allowance.items():
                self._ask(ttl, most)
            fruitless = 0 if self._answers else fruitless + 1
            complete = all(None not in trace.route() for trace in self._traces.values())
            if complete or max(next_round, time.monotonic()) > self._deadline:
                return complete
            if fruitless == _FRUITLESS_ROUNDS:
                return True
            allowance = {ttl: 2 * self._answers[ttl] + _SPARE_RETRIES for ttl in allowance}
            time.sleep(max(0, next_round - time.monotonic()))

    def _ask(self, ttl: int, most: int) -> None:
        lacking = [trace for trace in self._traces.values() if trace.lacks(ttl)]
        asked = sorted(lacking, key=lambda trace: trace.tries[ttl])[:most]
        for trace in asked:
            if time.monotonic() > self._deadline:
                return
            self._send(trace, ttl)
            time.sleep(self._pause)
        until = time.monotonic() + _ANSWER_SECONDS
        while any(trace.lacks(ttl) for trace in asked) and time.monotonic() < until:
            try:
                self._note(self._port.icmp.get(timeout=max(0, until - time.monotonic())))
            except queue.Empty:
                return

    def _send(self, trace: Trace, ttl: int) -> None:
        trace.tries[ttl] += 1
        trace.last_ttl = ttl
        # A probe holds the lock while it is sent, so a trace never gets between its packets.
        with self._port.lock:
            self._port.set_ttl(ttl)
            try:
                self._port.send(HEAD.pack(self._token, TRACE, ttl), trace.target)
            except OSError:
                trace.routers = ttl - 1
            finally:
                self._port.set_ttl(KNOCK_TTL)

    def _note(self, error: IcmpError) -> None:
        trace = self._traces.get(error.target)
        if trace is None:
            return
        # Without the quoted packet, only the latest one to this target can be meant.
        token, ttl = self._token, trace.last_ttl
        if len(error.quoted) == HEAD.size:
            token, _, ttl = HEAD.unpack(error.quoted)
        if token != self._token or not trace.tries[ttl] or not trace.lacks(ttl):
            return
        if error.expired:
            trace.hops[ttl] = error.sender
            self._answers[ttl] += 1
        elif trace.routers is None:
            trace.routers = ttl - 1
