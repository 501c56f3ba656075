"""Waiting for an exact moment, and noticing when the clock of kernel timestamps is set."""

from __future__ import annotations

import time
from typing import Callable, Iterator, Sequence

# Times are nanoseconds. A sleep overshoots, so the end of each wait is spent spinning.
_SPIN = 200_000
_SHORTEST_SLEEP = 50_000
_STALL = 100_000
_STEP = 50_000


def pace(gaps: Sequence[int], idle: Callable[[], object] = lambda: None) -> Iterator[int]:
    """Yield the monotonic time at the end of each gap. `idle` is called when there is time.

    After a delay the schedule shifts. To catch up would send a burst that nobody asked for.
    """
    now = time.monotonic_ns
    due = now()
    for gap in gaps:
        due += gap
        moment = now()
        if moment > due + _STALL:
            due = moment + gap  # The last packet may have left only now.
        if due - moment > _SPIN + _SHORTEST_SLEEP:
            idle()
            time.sleep(max(0, due - now() - _SPIN) / 1e9)
        while moment < due:
            moment = now()
        if moment > due + gap // 4:
            due = moment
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
