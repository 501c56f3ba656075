"""The requests of one controller: each is checked against the peer list and the caps, then done."""

from __future__ import annotations

import contextlib
import os
import platform
import time
from typing import Protocol

from . import fields, protocol
from .clock import pace
from .guard import Guard
from .listeners import Brake, Forerunners, Reception
from .machine import describe_machine
from .port import Address
from .protocol import END, MAX_ECHOES, MAX_HOPS, MAX_NODES, MIN_SIZE, STOP, Message, Refusal
from .shared import Prober
from .tracer import Trace, Tracer

_MAX_KNOCK_SIZES = 32
# What a receiver allows the controller, beyond the probe's own time, to come for the result.
_GRACE_SECONDS = 15.0
_REHEARSAL_GAP_NS, _REHEARSAL_GAPS = 100_000, 200
_LOOK_SECONDS = 0.001
# Enough to get through a lossy or a sleeping way back.
_STOP_PACKETS = 20
# Echoes on one path are this far apart, so that they do not all meet the same queue.
_ECHO_GAP = 0.03
_ECHO_WAIT = 1.0


class Line(Protocol):
    """The way to the controller while a request is being carried out."""

    def say(self, message: Message) -> None: ...

    def heard(self) -> Message | None: ...


class Session:
    """Answers requests. The docstring of each `_do_` method gives the fields of its request.

    Times are whole nanoseconds, sizes are of IP packets, and a `token` is hexadecimal.
    """

    def __init__(self, prober: Prober, line: Line | None = None) -> None:
        self._prober = prober
        self._line = line
        self._receiver = prober.receiver
        self._reception: Reception | None = None
        self._watched = self._next_token = b""

    def answer(self, request: Message) -> Message:
        handler = getattr(self, f"_do_{request.get('op')}", None)
        try:
            if handler is None:
                raise Refusal("bad_request", "it does not know this request; run `pabtool deploy`")
            return dict(handler(request))
        except Refusal as refusal:
            return {"error": refusal.code, "reason": str(refusal)}

    def close(self) -> None:
        self._do_cancel({})
        self._receiver.listeners.pop(self._next_token, None)
        self._prober.lease.leave(self)

    def _offer(self) -> Message:
        """A token whose packets may come before their `receive`, which saves a round trip."""
        self._receiver.listeners.pop(self._next_token, None)
        if self._prober.lease.is_contended(self):
            return {"next_token": None}
        self._next_token = os.urandom(protocol.TOKEN_BYTES)
        self._receiver.listeners[self._next_token] = Forerunners()
        return {"next_token": self._next_token.hex()}

    def _do_hello(self, _: Message) -> Message:
        config, port = self._prober.config, self._prober.port
        return {
            "protocol": protocol.PROTOCOL,
            "revision": protocol.REVISION,
            "version": config.version,
            "python": platform.python_version(),
            "code": self._prober.code,
            "config": config.digest,
            "caps": vars(config.caps),
            "kernel_timestamps": port.stamps_arrivals and port.stamps_sends,
            "sends_batches": port.sends_batches,
            "takes_batches": port.takes_batches,
            "buffer": port.buffer_bytes,
            "ip_version": port.ip_version,
            **describe_machine(),
            **self._offer(),
            "time": time.time(),
        }

    def _do_expect(self, request: Message) -> Message:
        """Reserve this host for `packets` of `size` with `token`, timed in rows of `row`.

        They take `duration`, at no less than `shortest_gap` a packet. `guard` is the path's loss
        in parts per million, if the flow is to be stopped when the path steps down.
        """
        packets = fields.integer(request.get("packets"), "packets", 2, fields.MAX_PACKETS)
        seconds = fields.seconds(request, "duration")
        shortest = fields.seconds(request, "shortest_gap")
        size = fields.size(request.get("size"))
        fields.check_length(self._prober.config.caps, packets, seconds)
        row, guard = fields.row(request, packets), None
        if "guard" in request:
            guard = Guard(fields.integer(request["guard"], "guard", 0, 10**6) / 1e6, row)
        reception = Reception(fields.token(request), packets, size, row, guard)
        self._do_cancel({})
        self._prober.lease.take(self, protocol.overtime(seconds) + _GRACE_SECONDS)
        self._reception = reception
        self._receiver.expect(reception, shortest)
        return {}

    def _do_collect(self, request: Message) -> Message:
        """The expected packets' times, once `patience` has passed with nothing new."""
        patience = fields.seconds(request, "patience", 5)
        if self._reception is None:
            raise Refusal("bad_request", "it expects no probe")
        deadline = min(self._prober.lease.until, time.monotonic() + protocol.COLLECT_SECONDS)
        try:
            return self._receiver.collect(self._reception, lambda: patience, deadline)
        finally:
            self._do_cancel({})

    def _do_receive(self, request: Message) -> Message:
        """`expect` and `collect` in one, with an answer for each. `peer` is the sender.

        The second comes when the probe's end arrives. If that never does, the controller says
        `over` with a `patience`, which has no answer of its own.
        """
        if self._line is None:
            raise Refusal("bad_request", "it has no way to answer twice")
        sender = None
        if "guard" in request:
            with contextlib.suppress(Refusal):  # Then the flow runs to its planned end.
                sender = self._prober.target(request.get("peer"), answering=True)
        try:
            self._do_expect(request)
            assert self._reception is not None
            self._line.say(self._offer())
            vigil = _Vigil(self._prober, self._line, self._reception, sender)
            return self._receiver.collect(self._reception, vigil.patience, self._prober.lease.until)
        finally:
            self._do_cancel({})

    def _do_cancel(self, _: Message) -> Message:
        if self._reception is not None:
            self._receiver.forget(self._reception)
            self._prober.lease.release(self)
            self._reception = None
        return {}

    def _do_send(self, request: Message) -> Message:
        """Send `peer` a `Flow`. If `guarded`, the receiver may stop it."""
        target = self._prober.target(request.get("peer"))
        flow, brake = fields.flow(request, self._prober.config.caps), Brake()
        if flow.batch > 1 and not self._prober.port.sends_batches:
            raise Refusal("no_batches", "its kernel sends no batches")
        guarded = bool(request.get("guarded"))
        if guarded:
            fields.integer(flow.size, "size", MIN_SIZE + 4, protocol.MAX_SIZE)

        def braked() -> bool:
            self._receiver.read()
            return brake.pulled

        with self._prober.lease.held(self):
            self._receiver.listeners[flow.token] = brake
            try:
                return self._prober.sender.send(flow, target, braked if guarded else None)
            finally:
                self._receiver.listeners.pop(flow.token, None)

    def _do_end(self, request: Message) -> Message:
        """Tell `peer` again that the probe with `token` has ended after `packets`."""
        packets = fields.integer(request.get("packets"), "packets", 2, fields.MAX_PACKETS)
        target, token = self._prober.target(request.get("peer")), fields.token(request)
        for _ in range(2):
            self._prober.sender.signal(target, token, END, packets)
            time.sleep(self._prober.pause(MIN_SIZE))
        return {}

    def _do_watch(self, request: Message) -> Message:
        """Note the knocks and echoes with `token`."""
        self._watched = fields.token(request)
        self._receiver.watch(self._watched)
        return {}

    def _do_knock(self, request: Message) -> Message:
        """Send each of `peers` a packet of each of `sizes`, with `token` and our `number`."""
        token = fields.token(request)
        number = fields.integer(request.get("number"), "number", 0, MAX_NODES - 1)
        sizes = [fields.size(n) for n in fields.items(request, "sizes", list, _MAX_KNOCK_SIZES)]
        targets, errors = self._prober.targets(fields.items(request, "peers", list))
        for target in targets.values():
            for size in sizes:
                self._prober.sender.knock(target, token, number, size, self._prober.pause(size))
        return {"errors": errors, "targets": {name: host for name, (host, _) in targets.items()}}

    def _do_echo(self, request: Message) -> Message:
        """Send each of `peers` `count` echoes, with `token` and our `number`.

        The answer has how many each was `sent`, which is fewer if a long probe got in the way.
        """
        token = fields.token(request)
        first = fields.integer(request.get("number"), "number", 0, MAX_NODES - 1) * MAX_ECHOES
        count = fields.integer(request.get("count"), "count", 1, MAX_ECHOES)
        targets, _ = self._prober.targets(fields.items(request, "peers", list), answering=True)
        sent = dict.fromkeys(targets, 0)
        pause = max(self._prober.pause(MIN_SIZE), _ECHO_GAP / max(1, len(targets)))
        deadline = time.monotonic() + count * len(targets) * pause + _ECHO_WAIT
        for turn in range(count):
            for name, target in targets.items():
                if not self._prober.sender.echo(target, token, first + turn, deadline):
                    return {"sent": sent}
                sent[name] += 1
                time.sleep(pause)
        return {"sent": sent}

    def _do_seen(self, request: Message) -> Message:
        """What the watch for `token`, or else this session's last, has noted."""
        token = fields.token(request) if "token" in request else self._watched
        watch = self._receiver.watches.get(token)
        if watch is None:
            raise Refusal("void", "it was restarted while it watched for packets")
        with self._prober.port.lock:
            self._receiver.drain()
            return {
                "seen": [[source, *knock] for source, knock in watch.seen.items()],
                "origins": list(watch.origins.items()),
                "delays": [
                    [source, min(delays), [delays[turn] for turn in sorted(delays)]]
                    for source, delays in watch.delays.items()
                ],
                "overflowed": self._prober.port.drops() != watch.drops,
            }

    def _do_trace(self, request: Message) -> Message:
        """Trace `peers`, each with its number of routers or null, at `pause` between packets."""
        pause = max(fields.seconds(request, "pause", 1), self._prober.pause(MIN_SIZE))
        traces = {}
        for name, routers in fields.items(request, "peers", dict).items():
            known = None if routers is None else fields.integer(routers, "routers", 0, MAX_HOPS)
            traces[name] = Trace(self._prober.target(name), known)
        if not self._prober.tracing.acquire(timeout=protocol.TRACE_QUEUE_SECONDS):
            raise Refusal("busy", "it is tracing for another controller")
        try:
            in_time = Tracer(self._prober.port, list(traces.values()), pause).run()
        finally:
            self._prober.tracing.release()
        return {
            "routes": {name: [*t.route(), t.target[0]] for name, t in traces.items()},
            "cut_short": [] if in_time else [n for n, t in traces.items() if None in t.route()],
        }

    def _do_rehearse(self, _: Message) -> Message:
        """The errors of paced gaps, without packets."""
        with self._prober.lease.held(self):
            moments = list(pace([_REHEARSAL_GAP_NS] * (_REHEARSAL_GAPS + 1)))
        return {"errors": [b - a - _REHEARSAL_GAP_NS for a, b in zip(moments, moments[1:])]}


class _Vigil:
    """While a probe arrives: listens for the controller, and stops the sender if need be."""

    def __init__(
        self, prober: Prober, line: Line, reception: Reception, sender: Address | None
    ) -> None:
        self._prober, self._line, self._reception, self._sender = prober, line, reception, sender
        self._patience = float("inf")
        self._next_look = 0.0
        self._stops_left = _STOP_PACKETS

    def patience(self) -> float:
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_SECONDS
            if (over := self._line.heard()) is not None:
                self._patience = fields.seconds(over, "patience", 5)
            guard = self._reception.guard
            if guard and guard.tripped and self._sender and self._stops_left:
                self._stops_left -= 1
                self._prober.sender.signal(self._sender, self._reception.token, STOP, 0)
        return self._patience
