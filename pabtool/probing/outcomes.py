"""From the send and receive times of packets to a yes or no at each probed rate."""

import numpy as np

from pabtool.arrays import Bools, Floats
from pabtool.prober.protocol import CHIRP_STALL, TRAIN_STALL
from pabtool.probing.chirp import megabits, window_gaps
from pabtool.probing.reading import read
from pabtool.records import Failure, Measurement, PacketTimes, Probe
from pabtool.settings import Settings

# A stall is also late by this share of its gap. Less is jitter, which the real rates account for.
_STALL_SHARE = 0.5
# At high rates a delay too short to be a stall can still pull a window out of shape.
_MAX_STRETCH = 1.25
# Gaps that stay this much longer than planned show a sender at its limit.
_LIMIT_STRETCH = 1.08
# So does a train that, stalls aside, took this much longer as a whole.
_TRAIN_LIMIT_STRETCH = 1.25
# The share of its rate that a test train must keep between stalls.
_TRAIN_MIN_RATE = 0.95
# Stalls that add more to a train's time would let queues drain and token buckets fill.
_TRAIN_MAX_PAUSE = 0.2
# Arrivals closer than both of these were handed over by the receiver's driver in one batch.
_BATCH_SECONDS = 12e-6
_BATCH_SHARE = 0.25


def measure(
    probe: Probe, times: PacketTimes, settings: Settings, time: float
) -> Measurement | Failure:
    """The outcome z = (output rate ≥ input rate - ε) of each window that can be trusted."""
    arrived = ~np.isnan(times.received)
    if not arrived.any():
        if times.suspect.any():
            return Failure("void", "the receiver's socket dropped the packets", bytes=probe.bytes)
        return Failure("black_hole", "no packet arrived", bytes=probe.bytes)

    if settings.question == "spare":
        return read(probe, times, time)
    gaps = _Gaps(probe, times, settings.window)
    limit = megabits(probe.size) / gaps.floor if gaps.floor else None
    if probe.kind == "chirp":
        sums = gaps.chirp_sums()
    else:
        if gaps.stretch > _TRAIN_LIMIT_STRETCH:
            limit = megabits(probe.size) / float(gaps.real[~gaps.stalled].mean())
        # An estimator learns from any rate, but a test train has to be sent at the one it tests.
        if fault := gaps.train_fault(exact=probe.kind == "test"):
            return Failure("void", fault, bytes=probe.bytes, sender_limit=limit)
        sums = gaps.train_sums()

    position = np.flatnonzero(~np.isnan(sums[0]))
    if not position.size:
        reason = "stalls or drops on the hosts touched every window"
        return Failure("void", reason, bytes=probe.bytes, sender_limit=limit)
    sent, delivered, seconds_in, seconds_out = sums[:, position]
    rate_in = sent * megabits(probe.size) / seconds_in
    rate_out = delivered * megabits(probe.size) / seconds_out
    return Measurement(
        path=probe.path,
        time=time,
        rate_in=rate_in,
        z=settings.passes(rate_in, rate_out),
        position=position,
        rate_out=rate_out,
        kind=probe.kind,
        packets=probe.packets,
        size=probe.size,
        window=gaps.window,
        loss=float(np.mean(~arrived & ~times.suspect)),
        sender_limit=limit,
        seconds=float(times.sent[-1] - times.sent[0]),
        times=times,
    )


class _Gaps:
    """The gaps between a probe's packets, as arrays (packets - 1,).

    `terms` (4, packets - 1) holds what a window adds up: packets sent, packets delivered, seconds
    at the sender and seconds at the receiver. Each gap counts the packet that ends it.
    """

    def __init__(self, probe: Probe, times: PacketTimes, window: int) -> None:
        self.window = window_gaps(probe, window)
        self.planned = np.diff(times.planned)
        self.real = np.diff(times.sent)
        self.floor = _sender_floor(self.planned[-self.window :], self.real[-self.window :])
        self.expected = np.maximum(self.planned, self.floor)
        least = (CHIRP_STALL if probe.kind == "chirp" else TRAIN_STALL) / 1e9
        allowed = np.maximum(least, _STALL_SHARE * self.expected)
        self.stalled = (self.real - self.expected > allowed) | (self.real < 0)

        delays, blurred = _delays(times, longest_batch=max(window, probe.packets // 4))
        # A stall may have caught the packet before it, stamped but still on its way out.
        unknown = times.suspect | blurred | np.append(self.stalled, False)
        self.usable = ~(unknown[:-1] | unknown[1:])
        delivered = ~np.isnan(times.received[1:])
        self.terms = np.array(
            [np.ones_like(self.real), delivered, self.real, self.real + np.diff(delays)]
        )

    def chirp_sums(self) -> Floats:
        """(4, windows): `terms` summed over each window; NaN for a discarded one."""
        columns = np.vstack([self.terms, self.expected, ~self.usable])
        running = np.zeros((len(columns), columns.shape[1] + 1))
        np.cumsum(columns, axis=1, out=running[:, 1:])
        sums = running[:, self.window :] - running[:, : -self.window]
        _, _, seconds_in, seconds_out, expected, unusable = sums
        in_shape = (expected / _MAX_STRETCH <= seconds_in) & (seconds_in <= _MAX_STRETCH * expected)
        return np.where((unusable == 0) & in_shape & (seconds_out > 0), sums[:4], np.nan)

    def train_sums(self) -> Floats:
        """(4, 1): the same for a whole train. Leaving stalls out on both sides keeps its rate."""
        sums = self.terms[:, self.usable].sum(axis=1, keepdims=True)
        return np.where((sums[2:] > 0).all(), sums, np.nan)

    @property
    def stretch(self) -> float:
        """Real time over planned time, between the stalls."""
        steady = ~self.stalled
        return float(self.real[steady].sum() / self.planned[steady].sum()) if steady.any() else 1.0

    def train_fault(self, exact: bool) -> str | None:
        """Why this was not the steady flow that was asked for."""
        pause = np.abs(self.real - self.expected)[self.stalled].sum()
        if exact and self.stretch * _TRAIN_MIN_RATE > 1:
            return "the sender could not keep up the rate"
        if pause > _TRAIN_MAX_PAUSE * self.planned.sum():
            return f"the sender stalled for {pause * 1e3:.1f} ms"
        if self.usable.mean() < 0.5:
            return "the receiver dropped or batched most of the train"
        return None


def _sender_floor(planned: Floats, real: Floats) -> float:
    """The gap that the sender could not get below, or 0 if it kept up.

    A stall makes a few gaps late, and a sender at its limit nearly all of the fastest ones.
    """
    late = real > _LIMIT_STRETCH * planned
    if late.size < 5 or late.mean() < 0.8:
        return 0.0
    slow = real[late]
    return float(slow[slow <= 2 * np.median(slow)].mean())


def _delays(times: PacketTimes, longest_batch: int) -> tuple[Floats, Bools]:
    """Each packet's one-way delay plus a constant, and whether batching has blurred it too much.

    Arrivals count in the order in which they came, because reordering does not change a rate. Of
    a batch only the last packet, which did not wait, has a true time. Delays of the others, and of
    lost packets, are interpolated.
    """
    arrived = np.flatnonzero(~np.isnan(times.received))
    sent, received = times.sent[arrived], np.sort(times.received[arrived])
    held = np.diff(received) < np.minimum(_BATCH_SECONDS, _BATCH_SHARE * np.diff(sent))
    last = np.flatnonzero(np.append(~held, True))
    delays = np.interp(np.arange(len(times.sent)), arrived[last], (received - sent)[last])
    batch_sizes = np.diff(last, prepend=-1)
    blurred = np.zeros(len(times.sent), dtype=bool)
    blurred[arrived] = np.repeat(batch_sizes > longest_batch, batch_sizes)
    return delays, blurred
