"""A steady UDP flow between two of a lab's nodes, which shares no code with the prober.

The nodes run this file as a script.
"""

import json
import os
import select
import socket
import struct
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from statistics import median

SO_TIMESTAMPNS, SO_SNDBUFFORCE, SO_RCVBUFFORCE, UDP_SEGMENT, UDP_GRO = 35, 32, 33, 103, 104
STAMP = struct.Struct("d")


@dataclass(frozen=True)
class Flow:
    """`packets` of `size` IP bytes. Each arrival has its time sent, time received and bytes."""

    packets: int
    size: int
    arrivals: list

    @property
    def loss(self):
        return 1 - sum(size for _, _, size in self.arrivals) / (self.packets * self.size)

    @property
    def delays(self):
        return [received - sent for sent, received, _ in self.arrivals]

    @property
    def rate(self):
        """The Mbit/s at which it arrived."""
        return (len(self.arrivals) - 1) * self.size * 8e-6 / self._span

    @property
    def queue_growth(self):
        """The seconds that the delay rose from the flow's first fifth to its last. The lowest delay
        of each counts, since stalls only ever add to it."""
        delays, fifth = self.delays, max(1, len(self.arrivals) // 5)
        return min(delays[-fifth:]) - min(delays[:fifth])

    @property
    def delay(self):
        return median(self.delays)

    def got_through(self, background_loss=0.0):
        """A flow of a second that is 3% too fast has built more queue than this allows."""
        return self.loss <= background_loss + 0.02 and self.queue_growth < 0.02

    @property
    def _span(self):
        return self.arrivals[-1][1] - self.arrivals[0][1]


def send_flow(lab, src, dst, rate, seconds=1.0, size=1400, wait=0.15, batch=1):
    """`rate` Mbit/s from `src`. Packets that take `wait` seconds longer than the flow are lost."""
    script, address = [sys.executable, "-IS", __file__], lab.wiring.probe_address(dst)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    sends = max(2, round(rate * 1e6 / 8 * seconds / size / batch))
    with lab.popen([*script, "receive", address, str(size)], dst, **pipes) as receiver:
        port = receiver.stdout.readline().strip()
        words = [address, port, sends, size, batch, batch * size * 8e-6 / rate]
        lab.run([*script, "send", *map(str, words)], src, check=True, timeout=seconds + 60)
        time.sleep(wait)
        return Flow(sends * batch, size, json.loads(receiver.communicate("", timeout=60)[0]))


def _socket(address):
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
    return socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)


def _headers(address):
    return 48 if ":" in address else 28


def send(address, port, sends, size, batch, gap):
    sender, payload = _socket(address), int(size) - _headers(address)
    sender.setsockopt(socket.SOL_UDP, UDP_SEGMENT, payload)
    with suppress(OSError):  # A full buffer would hold the sender back before a queue builds.
        sender.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 26)
    padding = bytes(int(batch) * payload - STAMP.size)
    due = time.monotonic()
    for _ in range(int(sends)):
        if (early := due - time.monotonic()) > 0:
            time.sleep(early)
        sender.sendto(STAMP.pack(time.time()) + padding, (address, int(port)))
        # A short stall is made up for, as a real sender would; a long one would become a burst.
        due = max(due, time.monotonic() - 0.01) + float(gap)


def receive(address, size):
    """Until standard input ends."""
    receiver, arrivals = _socket(address), []
    receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 24)
    with suppress(OSError):
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
    receiver.setsockopt(socket.SOL_UDP, UDP_GRO, 1)
    receiver.bind(("", 0))
    print(receiver.getsockname()[1], flush=True)
    data, scale = bytearray(STAMP.size), int(size) / (int(size) - _headers(address))
    while receiver in select.select([receiver, sys.stdin], [], [])[0]:
        length, notes, _, _ = receiver.recvmsg_into([data], 128, socket.MSG_TRUNC)
        (stamp,) = (note for _, kind, note in notes if kind == SO_TIMESTAMPNS)
        seconds, nanoseconds = struct.unpack("ll", stamp)
        arrivals.append((*STAMP.unpack(data), seconds + nanoseconds * 1e-9, round(length * scale)))
    json.dump(arrivals, sys.stdout)


if __name__ == "__main__":
    {"send": send, "receive": receive}[sys.argv[1]](*sys.argv[2:])
