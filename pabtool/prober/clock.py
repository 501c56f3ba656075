"""Waiting for an exact moment, and noticing when the clock of kernel timestamps is set."""

from __future__ import annotations

import time
from typing import Callable, Iterator, Sequence

from .protocol import CHIRP_STALL, TRAIN_STALL

# Times are nanoseconds. A sleep overshoots, so the end of each wait is spent spinning.
_SPIN = 200_000
_SHORTEST_SLEEP = 50_000
_STEP = 50_000
_STEADY_DEBT = 1_000_000


def pace(
    gaps: Sequence[int], steady: bool = False, idle: Callable[[], object] = lambda: None
) -> Iterator[int]:
    """Yield the monotonic time at the end of each gap. `idle` is called when there is time.

    After a stall the schedule shifts: to catch up would send a burst that nobody asked for. Only
    jitter is made up, by gaps at most a tenth shorter. A `steady` flow makes up more of it, since
    at high rates timer interrupts alone would hold it well below its rate.
    """
    now = time.monotonic_ns
    stall = TRAIN_STALL if steady else CHIRP_STALL
    due = last = now()
    for gap in gaps:
        due += gap
        moment = now()
        if moment > last + gap + stall:
            due = moment + gap  # The last packet may have left only now.
        leave = max(due, last + gap - gap // 10)
        if leave - moment > _SPIN + _SHORTEST_SLEEP:
            idle()
            time.sleep(max(0, leave - now() - _SPIN) / 1e9)
        while moment < leave:
            moment = now()
        last = moment
        if moment > leave + stall:
            due = moment
        elif moment - due > (debt := _STEADY_DEBT if steady else gap // 4):
            due = moment - debt
        yield moment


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
