"""Waiting for an exact moment, and noticing when the clock of kernel timestamps is set."""

from __future__ import annotations

import time
from typing import Callable, Iterable, Iterator

from .protocol import CHIRP_STALL, TRAIN_STALL

# Times are nanoseconds. A sleep overshoots, so the end of each wait is spent spinning.
_SPIN, _LONG_SPIN = 200_000, 4_000_000
_SHORTEST_SLEEP = 50_000
_STEP = 50_000
_MAX_DEBT = 1_000_000
# A packet this late leaves the schedule alone. If every interrupt shifted it, the sender would fall
# into step with a shaper's timer on the same processor, and never exceed that shaper's rate.
_JITTER = 40_000
# Over how many waits a way of waiting is judged, and after how many the other's record has faded.
_MEMORY, _FADING = 100, 2000
# Spinning costs processor time, so it has to save stalls in this share of the waits.
_WORTH_SPINNING = 0.015


class Waiting:
    """Learns whether a short or a long spin ends more of this host's waits on time.

    A busy hypervisor wakes a sleeping processor milliseconds late, but leaves a spinning one alone.
    Among busy processes it is the other way round: the scheduler favours those that sleep.
    """

    def __init__(self) -> None:
        self.spin = _SPIN
        self._stalls = {_SPIN: 0.0, _LONG_SPIN: 0.0}

    def note(self, stalled: bool) -> None:
        stalls = self._stalls
        stalls[self.spin] += (stalled - stalls[self.spin]) / _MEMORY
        # So that the other way is tried again: what else runs on the machine changes.
        stalls[_LONG_SPIN if self.spin == _SPIN else _SPIN] *= 1 - 1 / _FADING
        self.spin = _LONG_SPIN if stalls[_SPIN] > stalls[_LONG_SPIN] + _WORTH_SPINNING else _SPIN


def pace(
    gaps: Iterable[int],
    steady: bool = False,
    idle: Callable[[], object] = lambda: None,
    waiting: Waiting | None = None,
) -> Iterator[int]:
    """Yield the monotonic time at the end of each gap. `idle` is called when there is time.

    After a stall the schedule shifts: to catch up would send a burst that nobody asked for. A
    `steady` flow makes up shorter delays with gaps a tenth shorter, since at high rates timer
    interrupts alone would hold it well below its rate.
    """
    now = time.monotonic_ns
    stall = TRAIN_STALL if steady else CHIRP_STALL
    waiting = waiting or Waiting()
    due = now()
    debt = 0
    for gap in gaps:
        repaid = min(debt, gap // 10)
        debt -= repaid
        due += gap - repaid
        moment = now()
        if moment > due + _JITTER + stall:
            due = moment + gap  # The last packet may have left only now.
        leisurely = due - moment > _SPIN + _SHORTEST_SLEEP
        if leisurely:
            idle()
            if due - moment > waiting.spin + _SHORTEST_SLEEP:
                time.sleep(max(0, due - now() - waiting.spin) / 1e9)
        while moment < due:
            moment = now()
        late = moment - due
        if late > _JITTER + stall:
            due = moment
        elif late > _JITTER:
            if steady:
                debt = min(_MAX_DEBT, debt + late - _JITTER)
            due = moment - _JITTER
        yield moment
        if leisurely:
            waiting.note(late > max(stall, gap // 2))


class WallClock:
    """The wall clock's lead over the monotonic clock, which changes only when it is stepped."""

    def __init__(self) -> None:
        self.lead = _lead()

    def stepped(self) -> bool:
        return abs(_lead() - self.lead) > _STEP


def _lead() -> int:
    # The quickest of a few readings is one that no stall fell into.
    readings = [(time.monotonic_ns(), time.time_ns(), time.monotonic_ns()) for _ in range(4)]
    before, wall, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return wall - (before + after) // 2
