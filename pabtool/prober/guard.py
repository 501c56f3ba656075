"""Noticing, while a long flow arrives, that the path has stopped carrying it."""

from __future__ import annotations

from collections import deque

from .port import Arrival
from .protocol import clock_difference

# Times are microseconds. Arrivals are judged in blocks. One spans a Wi-Fi slot, and four hold the
# 20 packets from which the controller reads a limiter's rate.
_BLOCK_TIME, _BLOCK_PACKETS, _BLOCKS = 4000, 5, 4
# The queue that a probe may add.
_MAX_QUEUE = 20_000
# The most lost packets that one block counts for, so that one burst of losses stops nothing.
_BLOCK_LOSSES = 4


class Guard:
    """`tripped` once the delay has kept growing, or the loss has stayed well above `loss`.

    Each packet carries its send time, so a stalled sender adds no delay. A stall further on adds it
    all at once, and then the delay falls. Behind a limiter it rises block after block.
    """

    def __init__(self, loss: float, row: int) -> None:
        self.tripped = False
        self._allowed = 1.5 * loss + 0.02
        self._row = row
        self._origin: int | None = None
        self._base = self._least = float("inf")
        self._delays: deque[float] = deque(maxlen=_BLOCKS)
        self._excess = 0.0
        self._opened = self._first = self._arrived = 0

    def note(self, arrival: Arrival, reached: int) -> None:
        """`reached` is one more than the highest packet number so far."""
        now = arrival.time // 1000
        if self._origin is None:
            self._origin, self._opened, self._first = now - arrival.clock, now, arrival.number
        self._least = min(self._least, clock_difference(now - arrival.clock - self._origin))
        self._arrived += arrival.packets
        if (
            now - self._opened >= _BLOCK_TIME
            and self._arrived >= _BLOCK_PACKETS
            and reached - self._first >= self._row
        ):
            self._judge(reached - self._first)
            self._opened, self._first, self._arrived = now, reached, 0
            self._least = float("inf")

    def excuse(self, packets: int) -> None:
        """These were dropped by the receiver's own socket."""
        self._first += packets

    def _judge(self, sent: int) -> None:
        lost = sent - self._arrived
        self._excess = max(0.0, self._excess + min(_BLOCK_LOSSES, lost - self._allowed * sent))
        self._base = min(self._base, self._least)
        self._delays.append(self._least)
        queues = [delay - self._base for delay in self._delays]
        rising = len(queues) == _BLOCKS and all(a < b for a, b in zip(queues, queues[1:]))
        if rising and queues[-1] > _MAX_QUEUE and queues[-2] > _MAX_QUEUE / 2:
            self.tripped = True
        if self._excess >= _BLOCKS * _BLOCK_LOSSES:
            self.tripped = True
