"""When estimates are published. Only stored times and sizes count, so that a replay agrees."""

import math

from pabtool.settings import Settings

# For the spare rate. 30 hosts then publish every 4 s, about as often as ten of the paper's chirps
# go by at the default budget, and no mesh stores more rows a second than that.
_SHORTEST_SECONDS, _ROWS_A_SECOND = 1.0, 200
# For the paper's question on a large mesh: storing this many rows takes about as long as an update.
_ROWS_A_MEASUREMENT = 50


class Cadence:
    """The paper's question goes by slices, and the spare rate by time.

    There, news is published at once after a quiet spell, and else when a pause has run out.
    `closed` is the time at which the last publication fell due.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.closed = -math.inf
        self.due = math.inf

    def measured(self, time: float, rows: int) -> None:
        """There is news, and publishing it would store `rows` rows."""
        if self._settings.question == "spare" and self.due == math.inf:
            pause = self._settings.publish_every * max(_SHORTEST_SECONDS, rows / _ROWS_A_SECOND)
            self.due = max(time, self.closed + pause)

    def ends_slice(self, seq: int, published_seq: int, large_rows: int) -> bool:
        """`large_rows` is the number of rows to store if the mesh is large, and else 0."""
        period = self._settings.slice_length * self._settings.publish_every
        period *= max(1, math.ceil(large_rows / _ROWS_A_MEASUREMENT / period))
        return self._settings.question == "paper" and seq // period > published_seq // period

    def published(self) -> None:
        if self.due < math.inf:
            self.closed, self.due = self.due, math.inf
