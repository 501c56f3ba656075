"""Poisson cross traffic, sent from the router at one end of a link to the other end."""

import multiprocessing
import random
import socket
import time
from contextlib import ExitStack, suppress
from itertools import accumulate

from pabtool.lab import linux
from pabtool.lab.fabric import Fabric

PACKET_SIZE = 1400
# Queued packets count against their socket's buffer. With one socket, the traffic would give way
# to probes as soon as a queue builds.
_SOCKETS = 8
# After a longer stall the missed packets are dropped: sent at once, they would be a burst.
_MAX_BACKLOG = 0.002

_Source = tuple[socket.socket, bytes]


class CrossTraffic:
    """One process for all links. It ends with the lab, and so within the lab's time limit."""

    def __init__(self, fabric: Fabric) -> None:
        spec = fabric.wiring.spec
        sources: list[_Source] = []
        packet_rates: list[float] = []
        self._process = None
        with ExitStack() as sockets:
            for a, b, shape in spec.directions():
                if not shape.cross:
                    continue
                # Never read: it only keeps the far end from answering "port unreachable".
                sink = sockets.enter_context(fabric.socket(b, socket.SOCK_DGRAM))
                sink.bind((fabric.wiring.ports[b, a].address, 0))
                size = min(PACKET_SIZE, spec.link(a, b).mtu)
                for _ in range(_SOCKETS):
                    sender = sockets.enter_context(fabric.socket(a, socket.SOCK_DGRAM))
                    sender.connect(sink.getsockname())
                    sender.setblocking(False)
                    sources.append((sender, bytes(size - (48 if spec.ipv6 else 28))))
                    packet_rates.append(shape.cross * 1e6 / 8 / size / _SOCKETS)
            if sources:
                context = multiprocessing.get_context("fork")
                self._process = context.Process(
                    target=_send, args=(sources, packet_rates, spec.realtime)
                )
                self._process.start()

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.join()


def _send(sources: list[_Source], packet_rates: list[float], realtime: bool) -> None:
    """One Poisson process, split at random, is an independent Poisson process for each source."""
    if realtime:
        linux.prefer(2)  # Above the probers, which spin.
    cumulative = list(accumulate(packet_rates))
    due = time.monotonic()
    while True:
        for sender, payload in random.choices(sources, cum_weights=cumulative, k=64):
            now = time.monotonic()
            due = max(due, now - _MAX_BACKLOG) + random.expovariate(cumulative[-1])
            if due > now:
                time.sleep(due - now)
            with suppress(OSError):
                sender.send(payload)
