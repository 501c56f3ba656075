"""A log's rows, gathered into measurements."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from pabtool.errors import PabError
from pabtool.store.log_files import LOG_KEYS

MAX_WINDOWS = 10_000
# Rows further apart than this are not one probe, but two logs that both count from 1.
MAX_SECONDS = 600.0
UNKNOWN_TOOL = "unknown"
"""`steered_by` of a log that does not say which estimator chose its probes."""

Key = tuple[int, str]
Rows = dict[str, np.ndarray]


class Unsorted(Exception):
    """`seq` steps back, at the place given."""


def place(rows: Rows, index: int = 0) -> str:
    return f"{rows['origin'][index]} {rows['place'][index]}"


def _split_logs(frame: pd.DataFrame) -> Iterator[tuple[Key, Rows]]:
    defaults = zip(LOG_KEYS, (0, UNKNOWN_TOOL), strict=True)
    frame = frame.assign(**{name: value for name, value in defaults if name not in frame})
    for (repeat, steered_by), part in frame.groupby(list(LOG_KEYS), sort=False):
        yield (int(repeat), steered_by), {name: part[name].to_numpy() for name in part}


def by_seq(
    frames: Iterable[pd.DataFrame], only: Key | None = None
) -> Iterator[tuple[Key, tuple[int, int], Rows]]:
    """Each measurement's log, first and last frame, and rows."""
    # A log's latest measurement waits here, as the next frame may hold more of it.
    waiting: dict[Key, tuple[tuple[int, int], Rows]] = {}
    for number, frame in enumerate(frames):
        for key, rows in _split_logs(frame):
            if only not in (None, key):
                continue
            (first, _), earlier = waiting.get(key, ((number, number), {}))
            if earlier:
                rows = {name: np.concatenate((earlier[name], rows[name])) for name in rows}
            *complete, latest = _runs(rows)
            yield from ((key, (first, number), run) for run in complete)
            waiting[key] = (number if complete else first, number), latest
    for key, (span, rows) in waiting.items():
        yield key, span, rows


def _runs(rows: Rows) -> Iterator[Rows]:
    steps = np.diff(rows["seq"])
    if (steps < 0).any():
        raise Unsorted(place(rows, int(np.argmax(steps < 0)) + 1))
    for start, stop in pairwise([0, *(np.flatnonzero(steps) + 1), len(steps) + 1]):
        if stop - start > MAX_WINDOWS:
            raise PabError(
                f"{place(rows, start)}: over {MAX_WINDOWS:,} rows have seq "
                f"{rows['seq'][start]:.0f}; give each measurement its own"
            )
        yield {name: values[start:stop].copy() for name, values in rows.items()}


def check_one_probe(rows: Rows) -> None:
    differences = {
        "another path": (rows["src"] != rows["src"][0]) | (rows["dst"] != rows["dst"][0]),
        "another time": abs(rows["time"] - rows["time"][0]) > MAX_SECONDS,
    }
    if "position" in rows:
        repeated = np.ones(len(rows["position"]), bool)
        repeated[np.unique(rows["position"], return_index=True)[1]] = False
        differences["the same position"] = repeated
    for what, differs in differences.items():
        if differs.any():
            raise PabError(
                f"{place(rows, int(differs.argmax()))}: seq {rows['seq'][0]:.0f} already has a "
                f"row with {what} ({place(rows)}); give each measurement its own seq, or "
                "tell joined logs apart with a column `repeat`"
            )
