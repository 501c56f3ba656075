"""A stored log, played back in the order in which things happened."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import merge
from typing import Generic, TypeVar

import numpy as np
import pyarrow.dataset as ds

from pabtool.arrays import Floats
from pabtool.errors import PabError
from pabtool.probing.outcomes import measure
from pabtool.records import Echo, Measurement, Probe
from pabtool.settings import Settings
from pabtool.store.reader import Run
from pabtool.tracking.pipeline import DENSE_TRUTH_PATHS
from pabtool.tracking.recorder import Event

T = TypeVar("T")
Step = Measurement | Event | Echo


class BySeq(Generic[T]):
    """Looks values up in a stream of (seq, value), for rising `seq`."""

    def __init__(self, stream: Iterator[tuple[int, T]], hold: bool = False) -> None:
        self._stream, self._hold = stream, hold
        self._current: tuple[int, T] | None = None
        self._next = next(stream, None)

    def at(self, seq: int) -> T | None:
        """The value at `seq`; with `hold`, the latest up to it."""
        while self._next is not None and self._next[0] <= seq:
            self._current, self._next = self._next, next(self._stream, None)
        if self._current is None or not (self._hold or self._current[0] == seq):
            return None
        return self._current[1]


def logged_events(
    run: Run, repeat: int, steered_by: str, since: float | None = None
) -> Iterator[tuple[int, float, Event]]:
    """(seq, time, event) for each event of one log."""
    for piece in run.pieces("events", None, run.log_filter(repeat, steered_by), since=since):
        for row in piece.to_pylist():
            yield row["seq"], row["time"], Event(**{key: row[key] for key in Event.__annotations__})


def in_order(
    measurements: Iterable[Measurement], *others: Iterable[tuple[int, float, Event | Echo]]
) -> Iterator[tuple[float, Step]]:
    """Each step with its time. The `others` come after the measurement whose `seq` they have."""
    streams: list[Iterable[tuple[int, bool, float, Step]]]
    streams = [((m.seq, False, m.time, m) for m in measurements)]
    streams += [((seq, True, time, step) for seq, time, step in other) for other in others]
    return ((time, step) for _, _, time, step in merge(*streams, key=lambda step: step[:3]))


def history(
    run: Run, repeat: int, steered_by: str, measurements: Iterator[Measurement]
) -> Iterator[tuple[float, Step]]:
    """The log's events, each with its time, in their places among `measurements`."""
    return in_order(measurements, logged_events(run, repeat, steered_by))


def truths(run: Run, repeat: int) -> BySeq[Floats]:
    """Each path's PAB by `seq`, NaN where the run does not have it."""
    positions = run.topology.positions

    def stream() -> Iterator[tuple[int, Floats]]:
        for seq, rows in run.by_seq("truth", ds.field("repeat") == repeat):
            pab = np.full(len(positions), np.nan)
            pab[[positions[p] for p in zip(rows["src"], rows["dst"], strict=True)]] = rows["pab"]
            yield seq, pab

    return BySeq(stream(), hold=len(positions) > DENSE_TRUTH_PATHS)


def rescored(run: Run, repeat: int, steered_by: str, settings: Settings) -> Iterator[Measurement]:
    """The log's outcomes under another ε or window. A chirp left with no window drops out."""
    new_window = settings.window != run.settings.window
    packets = BySeq(run.packet_times(repeat, steered_by) if new_window else iter(()))
    for m in run.measurements(repeat, steered_by):
        if not (new_window and m.kind == "chirp"):
            if m.rate_out is None:
                raise PabError(
                    f"measurement {m.seq} has no output rates, so epsilon cannot change; "
                    "replay without setting it"
                )
            yield replace(m, z=settings.passes(m.rate_in, m.rate_out))
        elif (times := packets.at(m.seq)) is not None and m.packets > settings.window:
            probe = Probe(m.path, m.rate_in.min(), m.rate_in.max(), m.packets, m.size)
            if isinstance(again := measure(probe, times, settings, m.time), Measurement):
                yield replace(again, seq=m.seq)
