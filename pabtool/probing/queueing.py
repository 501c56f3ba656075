"""The queue that a probe met, followed packet by packet through its real send times."""

from dataclasses import dataclass

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.probing.chirp import megabits
from pabtool.records import PacketTimes, Probe

STAMP_NOISE = 100e-6
"""Less delay than this may be the hosts' own. Kernel stamps in the lab scatter by tens of µs."""

# An arrival that follows the last in less than this share of its time on the link was held back
# with it. Two packets to a slot give 0, and a link that has just doubled its rate gives 0.5.
_HELD = 0.4
# Poisson cross traffic leaves under 1% of the gaps this many times as long as usual.
_PAUSE = 6
_FEWEST_PACED = 8


@dataclass(frozen=True)
class Passage:
    """The rows of a probe that arrived, as arrays (arrived,).

    Arrivals count in the order in which they came, because reordering does not change a rate.
    Where they come in bunches, only the last of each did not wait: those are the `edges`. `queue`
    is the delay beyond the least so far, which is never more than the true queueing delay.
    """

    rows: Ints
    sent: Floats
    out: Floats
    bits: Floats
    edges: Ints
    queue: Floats
    reorder: float
    slot: float

    @classmethod
    def of(cls, probe: Probe, times: PacketTimes, rows: Ints) -> "Passage":
        sent, received = times.sent[rows], times.received[rows]
        out, bits = np.sort(received), times.counts()[1][rows].astype(float)
        bits *= megabits(probe.size)
        reorder = _reordering(
            received, rows >= np.searchsorted(times.counts()[0].cumsum(), probe.lead)
        )
        edges = _edges(out, sent, bits, probe.capacity, reorder)
        delay = out - sent
        least = np.minimum.accumulate(delay)
        queue = np.interp(np.arange(len(rows)), edges, (delay - least)[edges])
        bunched = len(edges) > 1 and np.median(np.diff(edges)) > 1
        slot = float(np.median(np.diff(out[edges]))) if bunched else 0.0
        return cls(rows, sent, out, np.cumsum(bits), edges, queue, reorder, slot)

    @property
    def blur(self) -> float:
        return max(self.reorder, self.slot)

    def steps(self) -> Floats:
        """(3, edges - 1): bits, time at the sender and time at the receiver, from edge to edge."""
        return np.diff(np.array([self.bits, self.sent, self.out])[:, self.edges])

    def busy(self) -> Bools:
        """(edges - 1,): the steps in which no packet left later than the queue would have lasted.

        Only what came before a step decides, so the cross traffic in the chosen steps is a fair
        sample.
        """
        if len(self.edges) < 2:
            return np.zeros(0, bool)
        gaps = np.diff(self.sent[: self.edges[-1] + 1])
        longest = np.maximum.reduceat(gaps, self.edges[:-1])
        # The last packet of a bunch may itself have waited for up to a gap.
        needed = longest * (2 if self.slot else 1) + self.reorder + STAMP_NOISE
        return self.queue[self.edges[:-1]] > needed


def _reordering(received: Floats, paced: Bools) -> float:
    """The most that a packet was overtaken by.

    A burst that is shuffled before the narrow link comes out of it with that span stretched, so
    the `paced` packets tell better, where there are some.
    """
    if paced.sum() >= _FEWEST_PACED:
        return float((np.maximum.accumulate(received[paced]) - received[paced]).max())
    return float(min((np.maximum.accumulate(received) - received).max(), np.ptp(received) / 3))


def _edges(out: Floats, sent: Floats, bits: Floats, capacity: float | None, reorder: float) -> Ints:
    if len(out) < 2:
        return np.zeros(1, np.int64)
    gaps = np.diff(out)
    usual = np.minimum(gaps.mean(), bits[1:] / capacity) if capacity else gaps.mean()
    held = gaps < _HELD * usual
    # Jitter smears bunches, but most of the time still passes in the pauses between them.
    pauses = gaps > _PAUSE * np.maximum(usual, np.diff(sent))
    if pauses.sum() > 1 and gaps[pauses].sum() > gaps.sum() / 2:
        held = gaps < np.median(gaps[pauses]) / 3
    # Nothing shows that the last bunch was complete. Reordering thins out both ends.
    edge = np.append(~held, not held[len(held) // 2 :].mean() > 0.3 and not held[-1])
    edge &= ((out >= out[0] + reorder) & (out <= out[-1] - reorder)) | np.append(
        gaps > 2 * reorder, False
    )
    return np.flatnonzero(edge) if edge.any() else np.array([len(out) - 1])
