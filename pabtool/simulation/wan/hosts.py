"""What probers add to the links: the cost of a send, stalls, and noisy timestamps."""

import numpy as np

from pabtool.arrays import Floats
from pabtool.probing.chirp import schedule
from pabtool.records import PacketTimes, Probe

# A Python sender in the lab: about 1.5 Gbit/s in single packets, and 25 Gbit/s in batches.
_SEND_SECONDS, _SEGMENT_SECONDS = 7e-6, 0.3e-6
_STAMP_SECONDS = 5e-6
# Stalls on a shared virtual machine: half are under 0.4 ms, and one in twenty over 2 ms.
_STALL_MEDIAN, _STALL_SPREAD = 0.4e-3, 1.0
# A receiver stops a sustained flow at this much delay or loss, after this many more packets.
_STOP_DELAY, _STOP_LOSS, _STOP_PACKETS = 0.02, 0.1, 20
_LOSS_RUN = 50


def send_times(probe: Probe, window: int, stalls: float, rng: np.random.Generator) -> Floats:
    """(sends,): from a sender that is held up for the share `stalls` of the time."""
    gaps = np.diff(schedule(probe, window))
    gaps = np.maximum(gaps, _SEND_SECONDS + _SEGMENT_SECONDS * probe.batch)
    mean = _STALL_MEDIAN * np.exp(_STALL_SPREAD**2 / 2)
    moments = rng.uniform(0, gaps.sum(), rng.poisson(stalls / (1 - stalls) * gaps.sum() / mean))
    lengths = rng.lognormal(np.log(_STALL_MEDIAN), _STALL_SPREAD, len(moments))
    ends = np.cumsum(gaps)
    stalled = np.searchsorted(ends, moments)
    # A stall that ends before the next packet is due costs nothing.
    np.add.at(gaps, stalled, np.maximum(moments + lengths - ends[stalled], 0))
    return np.append(0.0, np.cumsum(gaps))


def stamped(
    probe: Probe, window: int, sent: Floats, arrived: Floats, rng: np.random.Generator
) -> PacketTimes:
    """What the probers report. `sent` is (sends,), and `arrived` (packets,)."""
    by_send = arrived.reshape(len(sent), probe.batch)
    received = np.fmax.reduce(by_send, axis=1)
    # The same delay for all would change nothing, and packets of one bunch keep their order.
    received = received + rng.exponential(_STAMP_SECONDS, len(sent))
    order = np.argsort(np.fmax.reduce(by_send, axis=1), kind="stable")
    received[order] = np.maximum.accumulate(received[order])
    count = np.full(len(sent), probe.batch) if probe.batch > 1 else None
    return PacketTimes(
        schedule(probe, window)[: len(sent)],
        sent - sent[0],
        received - np.fmin.reduce(received),
        np.zeros(len(sent), bool),
        count,
        None if count is None else (~np.isnan(by_send)).sum(axis=1),
    )


def stop_time(sent: Floats, arrived: Floats, loss: float) -> float:
    """When the receiver of a sustained flow asks for its end. Arrays are (packets,)."""
    delay = arrived - sent
    late = delay - np.fmin.accumulate(delay) > _STOP_DELAY
    lost = np.convolve(np.isnan(arrived), np.ones(_LOSS_RUN))[: len(sent)] / _LOSS_RUN
    trouble = late | (lost > 2 * loss + _STOP_LOSS)
    after = arrived[trouble.argmax() :]
    after = after[~np.isnan(after)]
    return float(after[_STOP_PACKETS]) if trouble.any() and len(after) > _STOP_PACKETS else np.inf
