"""The requests of one controller: each is checked against the peer list and the caps, then done."""

from __future__ import annotations

import contextlib
import platform
import threading
import time
from typing import Any, Iterator, Sized

from . import protocol, sender
from .clock import Waiting, pace
from .config import Config, code_digest
from .machine import describe_machine
from .port import Address, Port
from .protocol import MAX_HOPS, MAX_NODES, MAX_SIZE, MIN_SIZE, Message, Refusal
from .receiver import Receiver, Reception, Watch
from .tracer import Trace, Tracer

_MAX_KNOCK_SIZES = 32
_SMALL_PACKET_PAUSE = 0.001
# What a receiver allows the controller, beyond the probe's own time, to come for the result.
_GRACE_SECONDS = 10.0
_REHEARSAL_GAP_NS, _REHEARSAL_GAPS = 100_000, 200


class Lease:
    """A prober takes part in one probe at a time, so two controllers cannot spoil each other's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: object = None
        self.until = 0.0

    def take(self, holder: object, seconds: float) -> None:
        with self._lock:
            if time.monotonic() < self.until:
                raise Refusal("busy", "it is taking part in another probe")
            self._holder, self.until = holder, time.monotonic() + seconds

    def release(self, holder: object) -> None:
        with self._lock:
            if self._holder is holder:
                self._holder, self.until = None, 0.0

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        holder = object()
        self.take(holder, float("inf"))
        try:
            yield
        finally:
            self.release(holder)


class Prober:
    """What all sessions share."""

    def __init__(self, config: Config, port: Port) -> None:
        self.config = config
        self.port = port
        self.code = code_digest()
        self.receiver = Receiver(port)
        self.lease = Lease()
        self.waiting = Waiting()
        self.tracing = threading.Lock()


class Session:
    """Answers requests. docs/prober.md gives the fields of each."""

    def __init__(self, prober: Prober) -> None:
        self._prober = prober
        self._caps = prober.config.caps
        self._receiver = prober.receiver
        self._reception: Reception | None = None
        self._watched = b""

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
        self._receiver.watches.pop(self._watched, None)

    def _do_hello(self, _: Message) -> Message:
        config, port = self._prober.config, self._prober.port
        return {
            "protocol": protocol.PROTOCOL,
            "version": config.version,
            "python": platform.python_version(),
            "code": self._prober.code,
            "config": config.digest,
            "caps": vars(self._caps),
            "kernel_timestamps": port.stamps_arrivals and port.stamps_sends,
            **describe_machine(),
            "time": time.time(),
        }

    def _do_expect(self, request: Message) -> Message:
        packets = _integer(request.get("packets"), "packets", 2, 2**32)
        seconds = _integer(request.get("duration"), "duration", 0, 2**63) / 1e9
        shortest = _integer(request.get("shortest_gap"), "shortest_gap", 1, 2**63) / 1e9
        size = _size(request.get("size"))
        self._check_length(packets, seconds)
        reception = Reception(_token(request), packets, size)
        self._do_cancel({})
        self._prober.lease.take(reception, seconds + _GRACE_SECONDS)
        self._reception = reception
        self._receiver.expect(reception, shortest)
        return {}

    def _do_send(self, request: Message) -> Message:
        gaps = [_integer(gap, "a gap", 1, 2**63) for gap in _items(request, "gaps", list)]
        size, token = _size(request.get("size")), _token(request)
        peer = self._peer(request.get("peer"))
        self._check_length(len(gaps) + 1, sum(gaps) / 1e9)
        rate = size * 8e3 / min(gaps)
        if rate > self._caps.max_rate:
            raise _over_cap(f"{rate:g} Mbit/s", self._caps.max_rate, "max_rate", "pab_max_rate")
        port, waiting, steady = self._prober.port, self._prober.waiting, bool(request.get("steady"))
        with self._prober.lease.held():
            target = port.resolve(peer)
            return {"sent": sender.send_probe(port, target, token, size, gaps, steady, waiting)}

    def _do_collect(self, request: Message) -> Message:
        patience = _integer(request.get("patience"), "patience", 0, 5 * 10**9) / 1e9
        if self._reception is None:
            raise Refusal("bad_request", "it expects no probe")
        deadline = min(self._prober.lease.until, time.monotonic() + protocol.COLLECT_SECONDS)
        try:
            return self._receiver.collect(self._reception, patience, deadline)
        finally:
            self._do_cancel({})

    def _do_cancel(self, _: Message) -> Message:
        if self._reception is not None:
            self._receiver.forget(self._reception)
            self._prober.lease.release(self._reception)
            self._reception = None
        return {}

    def _do_watch(self, request: Message) -> Message:
        token = _token(request)
        self._receiver.watches.pop(self._watched, None)
        self._watched = token
        self._receiver.watches[token] = Watch()
        return {}

    def _do_knock(self, request: Message) -> Message:
        token = _token(request)
        number = _integer(request.get("number"), "number", 0, MAX_NODES - 1)
        sizes = [_size(size) for size in _items(request, "sizes", list, _MAX_KNOCK_SIZES)]
        peers = {self._name(name): self._peer(name) for name in _items(request, "peers", list)}
        port, errors = self._prober.port, {}
        for name, peer in peers.items():
            try:
                target = port.resolve(peer)
            except Refusal as refusal:
                errors[name] = str(refusal)
                continue
            for size in sizes:
                sender.knock(port, target, token, number, size, self._pause(size))
        return {"errors": errors}

    def _do_seen(self, _: Message) -> Message:
        self._receiver.drain()
        seen = self._receiver.watches.get(self._watched, Watch()).seen.copy()
        return {"seen": [[number, size, routers] for number, (size, routers) in seen.items()]}

    def _do_trace(self, request: Message) -> Message:
        pause = _integer(request.get("pause"), "pause", 0, 10**9) / 1e9
        port, traces = self._prober.port, {}
        for name, routers in _items(request, "peers", dict).items():
            known = None if routers is None else _integer(routers, "routers", 0, MAX_HOPS)
            traces[name] = Trace(port.resolve(self._peer(name)), known)
        if not self._prober.tracing.acquire(timeout=protocol.TRACE_QUEUE_SECONDS):
            raise Refusal("busy", "it is tracing for another controller")
        try:
            Tracer(port, list(traces.values()), max(pause, self._pause(MIN_SIZE))).run()
        finally:
            self._prober.tracing.release()
        return {"routes": {name: [*t.route(), t.target[0]] for name, t in traces.items()}}

    def _do_rehearse(self, _: Message) -> Message:
        with self._prober.lease.held():
            moments = list(pace([_REHEARSAL_GAP_NS] * (_REHEARSAL_GAPS + 1)))
        return {"errors": [b - a - _REHEARSAL_GAP_NS for a, b in zip(moments, moments[1:])]}

    def _name(self, name: Any) -> str:
        if not isinstance(name, str) or name not in self._prober.config.peers:
            reason = f"{name!r:.80} is not on its list of peers; run `pabtool deploy`"
            raise Refusal("unlisted", reason)
        return name

    def _peer(self, name: Any) -> Address:
        return self._prober.config.peers[self._name(name)]

    def _pause(self, size: int) -> float:
        return max(_SMALL_PACKET_PAUSE, size * 8e-6 / self._caps.max_rate)

    def _check_length(self, packets: int, seconds: float) -> None:
        if packets > self._caps.max_packets:
            settings = "chirp_packets or train_packets"
            raise _over_cap(
                f"{packets} packets", self._caps.max_packets, settings, "pab_max_packets"
            )
        if seconds > self._caps.max_seconds:
            settings = "train_packets or packet_size, raise min_rate"
            raise _over_cap(f"{seconds:g} s", self._caps.max_seconds, settings, "pab_max_seconds")


def _over_cap(asked: str, cap: float, settings: str, variable: str) -> Refusal:
    remedy = f"lower {settings}, or deploy with a higher {variable}"
    return Refusal("over_cap", f"a probe of {asked} is over its cap of {cap:g}; {remedy}")


def _integer(value: Any, name: str, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise Refusal("bad_request", f"{name} must be a whole number from {low} to {high}")
    return value


def _size(value: Any) -> int:
    return _integer(value, "size", MIN_SIZE, MAX_SIZE)


def _items(request: Message, key: str, kind: type[Sized], most: int = protocol.MAX_MESSAGE) -> Any:
    items: Any = request.get(key)
    if not (isinstance(items, kind) and 0 < len(items) <= most):
        raise Refusal("bad_request", f"{key} must be a {kind.__name__} of 1 to {most} items")
    return items


def _token(request: Message) -> bytes:
    with contextlib.suppress(KeyError, TypeError, ValueError):
        token = bytes.fromhex(request["token"])
        if len(token) == protocol.TOKEN_BYTES:
            return token
    raise Refusal("bad_request", f"token must be {protocol.TOKEN_BYTES} bytes in hexadecimal")
