"""What prober and controller say to each other: control messages, and the head of a packet."""

from __future__ import annotations

import json
import select
import socket
import ssl
import struct
import time
from typing import Any, Dict

PROTOCOL = 1
REVISION = 2
"""Rises when requests are added. A prober that names none is of revision 1."""
CONTROLLER_NAME = "controller.pabtool.invalid"
MAX_MESSAGE = 256 * 1024
IDLE_SECONDS = 300.0
"""A prober closes a connection that has been silent for this long."""

Message = Dict[str, Any]
_LENGTH = struct.Struct("!I")

TOKEN_BYTES = 16
HEAD = struct.Struct(f"!{TOKEN_BYTES}sBI")
"""Every UDP packet begins with a token, its kind and a number."""
TIMED_HEAD = struct.Struct(f"{HEAD.format}I")
"""An echo and a guarded flow add their sender's clock, in microseconds modulo `CLOCK_WRAP`."""
CLOCK_WRAP = 1 << 32
LOW_BYTES = bytes(range(256)) * 2
"""A slice of it is the last byte of each of some consecutive numbers."""
DATA, START, END, KNOCK, TRACE, STOP, ECHO = range(7)
MIN_SIZE = 48 + HEAD.size
MAX_SIZE = 9000
MAX_BATCH, MAX_BATCH_BYTES = 63, 65_000
"""Linux cuts one datagram into at most 64 packets, and older versions count its header as one."""
MAX_ROWS = 16_000
"""The times of this many rows fit in a message."""
MAX_ECHOES = 32
KNOCK_TTL = 64
MAX_HOPS = 32
MAX_NODES = 4096
CHIRP_STALL, TRAIN_STALL = 100_000, 300_000
"""Nanoseconds by which a gap must be late to be a stall. Less is jitter, and part of the flow."""
COLLECT_SECONDS = 10.0
"""The longest that a receiver waits for packets that are still queued on the path."""
TRACE_QUEUE_SECONDS = 20.0
"""How long a trace waits for another controller's to end."""
TRACE_SECONDS = 150.0
"""The longest that a prober goes on asking silent hops again."""


class ProtocolError(OSError):
    """The other side does not speak this protocol, so the connection is of no more use."""


class Refusal(Exception):
    """A request that was not carried out. `code` is for programs and the text for people."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def write_message(stream: socket.socket, message: Message, seconds: float) -> None:
    body = json.dumps(message, separators=(",", ":")).encode()
    stream.settimeout(seconds)
    stream.sendall(_LENGTH.pack(len(body)) + body)


def read_message(stream: socket.socket, wait: float, seconds: float) -> Message:
    """The next message, which must begin within `wait` and then be whole within `seconds`."""
    first = _read(stream, 1, time.monotonic() + wait)
    deadline = time.monotonic() + seconds
    (length,) = _LENGTH.unpack(first + _read(stream, _LENGTH.size - 1, deadline))
    if length > MAX_MESSAGE:
        raise ProtocolError(f"a message of {length} bytes is over the limit of {MAX_MESSAGE}")
    try:
        message = json.loads(_read(stream, length, deadline))
    except (ValueError, RecursionError):
        raise ProtocolError("a message is not JSON") from None
    if not isinstance(message, dict):
        raise ProtocolError("a message is not a JSON object")
    return message


def is_readable(stream: ssl.SSLSocket, seconds: float = 0.0) -> bool:
    """Whether a message, or the connection's end, comes within `seconds`."""
    poller = select.poll()
    poller.register(stream, select.POLLIN)
    return bool(stream.pending() or poller.poll(seconds * 1e3))


def clock_difference(microseconds: int) -> int:
    """A difference of wrapped clocks, as the number nearest to zero that it can stand for."""
    return (microseconds + CLOCK_WRAP // 2) % CLOCK_WRAP - CLOCK_WRAP // 2


def overtime(seconds: float) -> float:
    """How long a flow that was planned for `seconds` may take before its sender cuts it short."""
    return 2 * seconds + 0.25


def _read(stream: socket.socket, count: int, deadline: float) -> bytes:
    data = bytearray()
    while len(data) < count:
        left = deadline - time.monotonic()
        if left <= 0:
            raise socket.timeout("timed out")
        stream.settimeout(left)
        chunk = stream.recv(count - len(data))
        if not chunk:
            raise ConnectionResetError("the connection was closed")
        data += chunk
    return bytes(data)
