"""The fields of a request, checked for their form and against the caps."""

from __future__ import annotations

import contextlib
from typing import Any, Sized

from . import protocol
from .config import Caps
from .protocol import MAX_BATCH, MAX_BATCH_BYTES, MAX_ROWS, MAX_SIZE, MIN_SIZE, Message, Refusal
from .sender import Flow

MAX_PACKETS = 2**32 - 2 * MAX_BATCH  # Their numbers have four bytes.


def integer(value: Any, name: str, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise Refusal("bad_request", f"{name} must be a whole number from {low} to {high}")
    return value


def seconds(request: Message, key: str, most: float = 9e9) -> float:
    return integer(request.get(key), key, 0, int(most * 1e9)) / 1e9


def size(value: Any) -> int:
    return integer(value, "size", MIN_SIZE, MAX_SIZE)


def items(request: Message, key: str, kind: type[Sized], most: int = protocol.MAX_MESSAGE) -> Any:
    found: Any = request.get(key)
    if not (isinstance(found, kind) and 0 < len(found) <= most):
        raise Refusal("bad_request", f"{key} must be a {kind.__name__} of 1 to {most} items")
    return found


def token(request: Message) -> bytes:
    with contextlib.suppress(KeyError, TypeError, ValueError):
        found = bytes.fromhex(request["token"])
        if len(found) == protocol.TOKEN_BYTES:
            return found
    raise Refusal("bad_request", f"token must be {protocol.TOKEN_BYTES} bytes in hexadecimal")


def row(request: Message, packets: int) -> int:
    length = integer(request.get("row", 1), "row", 1, packets)
    if packets > length * MAX_ROWS:
        reason = f"it times at most {MAX_ROWS} packets; lower chirp_packets or train_packets"
        raise Refusal("over_cap", reason)
    return length


def flow(request: Message, caps: Caps) -> Flow:
    gaps = [integer(gap, "a gap", 1, 2**63) for gap in items(request, "gaps", list)]
    counts = [1] * len(gaps)
    if staged := "repeats" in request:
        counts = [integer(n, "a repeat", 1, MAX_PACKETS) for n in items(request, "repeats", list)]
    each = size(request.get("size"))
    batch = integer(request.get("batch", 1), "batch", 1, min(MAX_BATCH, MAX_BATCH_BYTES // each))
    packets = integer((sum(counts) + 1) * batch, "packets", 2, MAX_PACKETS)
    duration = sum(gap * count for gap, count in zip(gaps, counts)) / 1e9
    check_length(caps, packets, duration)
    rate = batch * each * 8e3 / min(gaps)
    if rate > caps.max_rate:
        raise _over_cap(f"{rate:g} Mbit/s", caps.max_rate, "max_rate", "pab_max_rate")
    length = row(request, packets)
    if len(counts) != len(gaps) or length % batch:
        raise Refusal("bad_request", "each gap needs its repeat, and a row whole batches")
    return Flow(
        token(request),
        each,
        gaps,
        repeats=counts if staged else None,
        steady=bool(request.get("steady")),
        batch=batch,
        row=length,
        longest=min(caps.max_seconds, protocol.overtime(duration)) if staged else float("inf"),
    )


def check_length(caps: Caps, packets: int, duration: float) -> None:
    if packets > caps.max_packets:
        settings = "chirp_packets or train_packets"
        raise _over_cap(f"{packets} packets", caps.max_packets, settings, "pab_max_packets")
    if duration > caps.max_seconds:
        settings = "train_packets or packet_size, raise min_rate"
        raise _over_cap(f"{duration:g} s", caps.max_seconds, settings, "pab_max_seconds")


def _over_cap(asked: str, cap: float, settings: str, variable: str) -> Refusal:
    remedy = f"lower {settings}, or deploy with a higher {variable}"
    return Refusal("over_cap", f"a probe of {asked} is over its cap of {cap:g}; {remedy}")
