"""Probes of the usual shapes, for samplers that differ only in where they send them."""

import math

from pabtool.inference.intervals import Estimates
from pabtool.records import Kind, Probe
from pabtool.settings import Settings

# Large packets spend least on headers, as real flows do, and 1,400 bytes fit most tunnels. On a
# slow link they shrink, so that a few of them stay within 20 ms of queue.
_SIZES, _PACKET_SECONDS = (200, 1400), 0.004
# A send takes 10 to 60 µs, so at this spacing a lead can still go a few times as fast.
# A larger batch would overflow a shallow buffer, or be split by a shaper at great cost.
_SEND_SECONDS = 100e-6
# A batch is one UDP datagram to the kernel, so it must stay under 64 kB.
_LARGEST_BATCH = 44
_SHORTEST_FLOW = 20


def interval_probe(path: int, estimates: Estimates, row: int, settings: Settings) -> Probe:
    """A chirp across the interval in `row`; with `mode=train`, a train as long at its median."""
    if settings.mode == "train":
        low = high = float(estimates.median[row])
    else:
        low, high = float(estimates.lower[row]), float(estimates.upper[row])
    return Probe(int(path), low, high, settings.chirp_packets, settings.packet_size, settings.mode)


def packet_shape(rate: float) -> tuple[int, int]:
    """The packet size, and the fewest packets in a send, that suit a link of `rate`."""
    size = int(min(max(rate * 125_000 * _PACKET_SECONDS, _SIZES[0]), _SIZES[1]))
    return size, min(math.ceil(rate * 125_000 * _SEND_SECONDS / size), _LARGEST_BATCH)


def steady_flow(
    path: int,
    rate: float,
    seconds: float,
    kind: Kind = "sustained",
    capacity: float | None = None,
    loss: float = 0.0,
) -> Probe:
    """A flow at `rate` for `seconds`, or longer if that is too few packets to judge."""
    size, batch = packet_shape(rate)
    sends = max(math.ceil(rate * 125_000 * seconds / (size * batch)), _SHORTEST_FLOW)
    return Probe(int(path), rate, rate, sends * batch, size, kind, 0, batch, capacity, loss)
