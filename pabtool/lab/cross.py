"""Cross traffic of real packets, from the node at one end of a link to the other end.

On a link that the wire makes, only a TCP flow is real: the wire imagines the other kinds.
"""

import heapq
import math
import multiprocessing
import random
import select
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain, cycle, islice
from multiprocessing.process import BaseProcess

from pabtool.lab import linux
from pabtool.lab.fabric import Fabric
from pabtool.lab.firewall import CROSS_PORT
from pabtool.lab.traces import PACKET_SIZE as PACKET_SIZE
from pabtool.lab.traces import pattern

# Queued packets count against their socket's buffer. With one small buffer, the traffic would give
# way to probes as soon as a queue builds.
_SOCKETS, _BUFFER = 8, 16 << 20
# After a longer stall the missed packets are dropped: sent at once, they would be a burst.
_MAX_BACKLOG = 0.002
# Python can sleep and send about this often on a fifth of a processor. Faster links get batches.
_SENDS_PER_SECOND = 8000
_MAX_BATCH = 40  # A send holds at most 64 kB.
_UDP_SEGMENT, _UDP_GRO, _SO_SNDBUFFORCE = 103, 104, 32
_PRIORITY = 2  # Above the probers, which spin.

_Source = Iterator[float]
"""Each step sends something, and gives the seconds until the next."""


class CrossTraffic:
    """One process for all UDP, and one for each TCP flow. They end with the lab, and so within the
    lab's time limit."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._running: dict[object, BaseProcess] = {}
        self.follow()

    def follow(self) -> None:
        """Start and stop what has changed in the fabric's spec, and leave the rest running."""
        spec = self._fabric.wiring.spec
        wanted: dict[object, Callable[[], BaseProcess]] = {
            (a, b): partial(self._start_tcp, a, b)
            for a, b, shape in spec.directions()
            if shape.traffic == "tcp"
        }
        if loads := tuple(
            (a, b, shape.cross, shape.traffic, spec.link(a, b).mtu)
            for a, b, shape in spec.directions()
            if shape.cross and not self._fabric.wired(shape)
        ):
            wanted[loads] = partial(self._start_udp, loads)
        for key in self._running.keys() - wanted.keys():
            _end(self._running.pop(key))
        for key in wanted.keys() - self._running.keys():
            self._running[key] = wanted[key]()

    def stop(self) -> None:
        while self._running:
            _end(self._running.popitem()[1])

    def _start_udp(self, loads: tuple[tuple[str, str, float, str, int], ...]) -> BaseProcess:
        fabric, sources = self._fabric, []
        with ExitStack() as sockets:
            for a, b, rate, traffic, mtu in loads:
                # Never read: it only keeps the far end from answering "port unreachable".
                sink = sockets.enter_context(fabric.socket(b, socket.SOCK_DGRAM))
                sink.bind((fabric.wiring.ports[b, a].address, CROSS_PORT))
                with suppress(OSError):  # It only saves splitting batches that nobody reads.
                    sink.setsockopt(socket.SOL_UDP, _UDP_GRO, 1)
                senders = [
                    sockets.enter_context(fabric.socket(a, socket.SOCK_DGRAM))
                    for _ in range(_SOCKETS)
                ]
                for sender in senders:
                    _enlarge(sender)
                    sender.connect(sink.getsockname())
                    sender.setblocking(False)
                pattern(traffic)  # Worked out here, it is kept for the next process too.
                sources.append(_source(senders, rate, traffic, mtu))
            return self._fork(partial(_send, sources))

    def _start_tcp(self, a: str, b: str) -> BaseProcess:
        fabric = self._fabric
        with (
            fabric.socket(b, socket.SOCK_STREAM) as server,
            fabric.socket(a, socket.SOCK_STREAM) as client,
        ):
            server.bind((fabric.wiring.ports[b, a].address, 0))
            server.listen()
            with suppress(OSError):  # Most hosts' default, and it fills the queue.
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            # The flow ends with its process, and does not go on to empty its buffer.
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("2i", 1, 0))
            return self._fork(partial(_pour, client, server))

    def _fork(self, job: Callable[[], None]) -> BaseProcess:
        def run() -> None:
            if self._fabric.wiring.spec.realtime:
                linux.prefer(_PRIORITY)
            job()

        process = multiprocessing.get_context("fork").Process(target=run)
        process.start()
        return process


def _end(process: BaseProcess) -> None:
    process.kill()
    process.join()


def _enlarge(sender: socket.socket) -> None:
    try:
        sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BUFFER)
    except PermissionError:
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)


def _source(senders: list[socket.socket], rate: float, traffic: str, mtu: int) -> _Source:
    packets, per_second = pattern(traffic), rate * 125_000
    header = 48 if senders[0].family == socket.AF_INET6 else 28
    mean_size = min(sum(size for size, _ in packets[:1000]) / len(packets[:1000]), mtu)
    batch = min(math.ceil(per_second / mean_size / _SENDS_PER_SECOND), _MAX_BATCH)
    zeros = memoryview(bytes(1 << 16))
    # Links with the same pattern must not be busy at the same moments.
    endless = chain(islice(packets, random.randrange(len(packets)), None), cycle(packets))
    for sender, (size, gap) in zip(cycle(senders), endless):
        fitted = min(int(size), mtu)
        split = [(socket.SOL_UDP, _UDP_SEGMENT, struct.pack("H", fitted - header))]
        with suppress(OSError):
            sender.sendmsg([zeros[: batch * (fitted - header)]], split if batch > 1 else [])
        yield gap * batch * fitted / size / per_second


def _send(sources: list[_Source]) -> None:
    queue = [(time.monotonic(), i) for i in range(len(sources))]
    while True:
        due, i = queue[0]
        now = time.monotonic()
        if due > now:
            time.sleep(due - now)
        heapq.heapreplace(queue, (max(due, now - _MAX_BACKLOG) + next(sources[i]), i))


def _pour(client: socket.socket, server: socket.socket) -> None:
    while client.connect_ex(server.getsockname()):
        time.sleep(1)  # The link is cut.
    receiver, chunk = server.accept()[0], bytearray(1 << 18)
    while True:
        readable, writable, _ = select.select([receiver], [client], [])
        if readable:
            receiver.recv_into(chunk)
        if writable:
            client.send(chunk, socket.MSG_DONTWAIT)
