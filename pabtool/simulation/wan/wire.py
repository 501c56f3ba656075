"""One direction of a link, packet by packet."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from pabtool.arrays import Bools, Floats
from pabtool.simulation.wan.habits import TRACE_PACKET, Habits, chances_before, read_trace

_CROSS_PACKET = 1500
# Cross traffic starts this many bursts ahead, so that a probe meets a queue in its usual state.
_WARM_UP = 100


@dataclass
class Wire:
    """It remembers its last flow, so a probe that overlaps that one queues behind its packets."""

    habits: Habits
    _tokens: float = np.inf
    _time: float = -np.inf
    _last: tuple[Floats, Floats] = field(default_factory=lambda: (np.empty(0), np.empty(0)))

    def carry(self, arrivals: Floats, size: int, rng: np.random.Generator) -> Floats:
        """When each packet reaches the far end. NaN stands for a lost one, here and there."""
        habits, left = self.habits, np.full(len(arrivals), np.nan)
        kept = np.flatnonzero(~np.isnan(arrivals) & (rng.random(len(arrivals)) >= habits.loss))
        kept = kept[arrivals[kept].argsort(kind="stable")]
        if not kept.size:
            return left
        times = arrivals[kept]
        if habits.rate or habits.fill or habits.trace:
            times = self._queue(times, size, rng)
        if habits.slot:
            times = np.ceil(times * 1e3 / habits.slot) * habits.slot / 1e3
        # Packets that leave together still arrive one after the other.
        times = times + np.arange(len(times)) * 1e-10
        left[kept] = times + (habits.delay + habits.jitter * rng.random(len(times))) / 1e3
        return left

    def _queue(self, arrivals: Floats, size: int, rng: np.random.Generator) -> Floats:
        habits = self.habits
        parts = [(arrivals, np.full(len(arrivals), float(size))), self._cross(arrivals, rng)]
        if self._time > arrivals[0] and not habits.fill:
            parts.append(self._last)
        times, sizes = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = times.argsort(kind="stable")
        times, sizes = times[order], sizes[order]
        refill = (habits.fill - habits.cross if habits.fill else 1) * 125_000
        refill *= max(times[0] - self._time, 0)
        self._tokens = min(habits.bucket, self._tokens + refill)
        left = np.full(len(times), np.nan)
        admitted = self._police(times, sizes) if habits.police else np.ones(len(times), bool)
        if admitted.any():
            left[admitted] = self._serve(times[admitted], sizes[admitted])
        self._time, self._last = float(np.fmax(times[-1], np.fmax.reduce(left))), parts[0]
        return left[order < len(arrivals)]

    def _cross(self, arrivals: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        if not self.habits.cross:
            return np.empty(0), np.empty(0)
        gap = self.habits.burst * _CROSS_PACKET / (self.habits.cross * 125_000)
        start = arrivals[0] - _WARM_UP * gap
        if self.habits.fill:
            # A bucket remembers the last flow, and must not be filled twice for the same time.
            start = min(max(start, self._time), arrivals[0])
        times = rng.uniform(start, arrivals[-1], rng.poisson((arrivals[-1] - start) / gap))
        times = np.repeat(times, rng.geometric(1 / self.habits.burst, len(times)))
        return times, np.full(len(times), float(_CROSS_PACKET))

    def _police(self, times: Floats, sizes: Floats) -> Bools:
        fill, admitted = (self.habits.fill or 0) * 125_000, []
        for gap, size in zip(
            np.diff(times, prepend=times[0]).tolist(), sizes.tolist(), strict=True
        ):
            self._tokens = min(self.habits.bucket, self._tokens + gap * fill)
            admitted.append(self._tokens >= size)
            self._tokens -= size * admitted[-1]
        return np.array(admitted)

    def _serve(self, times: Floats, sizes: Floats) -> Floats:
        habits = self.habits
        if habits.trace:
            trace = read_trace(habits.trace)
            # Counted in chances to send, a link that follows a trace has a constant rate.
            done = _fifo(chances_before(habits.trace, times), sizes / TRACE_PACKET, habits.queue)
            chance = np.nan_to_num(np.ceil(done - 1e-9) - 1).astype(np.int64)
            left = chance // len(trace) * trace[-1] + trace[chance % len(trace)]
            return np.where(np.isnan(done), np.nan, left)
        work = sizes / ((habits.rate or np.inf) * 125_000)
        if habits.fill and not habits.police:
            return self._shape(times, sizes, work, habits.fill * 125_000)
        return _fifo(times, work, habits.queue)

    def _shape(self, times: Floats, sizes: Floats, work: Floats, fill: float) -> Floats:
        left, free, filled = np.full(len(times), np.nan), -np.inf, float(times[0])
        waiting: deque[float] = deque(maxlen=self.habits.queue + 1)
        packets = zip(times.tolist(), sizes.tolist(), work.tolist(), strict=True)
        for packet, (time, size, took) in enumerate(packets):
            if len(waiting) == waiting.maxlen and waiting[0] > time:
                continue
            start = max(time, free)
            tokens = min(self.habits.bucket, self._tokens + (start - filled) * fill)
            filled = start + max(size - tokens, 0) / fill
            self._tokens, free = max(tokens - size, 0), filled + took
            left[packet] = free
            waiting.append(free)
        return left


def _fifo(arrivals: Floats, work: Floats, room: int) -> Floats:
    """Lindley's recursion, leave[i] = max(arrive[i], leave[i-1]) + work[i], with tail drop."""
    served = work.cumsum()
    left = served + np.maximum.accumulate(arrivals - served + work)
    if not (left[: -room - 1] > arrivals[room + 1 :]).any():
        return left
    left[:], free = np.nan, -np.inf
    waiting: deque[float] = deque(maxlen=room + 1)
    for packet, (time, took) in enumerate(zip(arrivals.tolist(), work.tolist(), strict=True)):
        if len(waiting) <= room or waiting[0] <= time:
            left[packet] = free = max(time, free) + took
            waiting.append(free)
    return left
