"""Measurement logs from other tools: a row for each probed rate, in CSV or Parquet."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pabtool.errors import PabError
from pabtool.records import Measurement
from pabtool.settings import Settings
from pabtool.store.log_files import LOG_KEYS, read_batches, used_columns
from pabtool.topology.model import Topology
from pabtool.topology.notes import Notes

MAX_UNSORTED_ROWS = 2_000_000
MAX_WINDOWS = 10_000
# Rows further apart than this are not one probe, but two logs that both count from 1.
MAX_SECONDS = 600.0
UNKNOWN_TOOL = "unknown"
"""`steered_by` of a log that does not say which estimator chose its probes."""
# The years 2000 to 2050, in a date column that has lost its format.
_DAY_NUMBERS = (36_526, 54_789)
# The paper's chirp over its whole range rises by 8% a window.
_MOST_SLIDING_STEP = 1.1

Key = tuple[int, str]
Rows = dict[str, np.ndarray]


class _Unsorted(Exception):
    """`seq` steps back, at the place given."""


@dataclass
class _Extent:
    """Where in the file one log lies, and what has been seen of it so far."""

    first_batch: int
    last_batch: int = 0
    length: int = 0
    time: float = -np.inf


class ForeignLog:
    """Checks the whole file at once, then streams it. `notes` say what was assumed.

    A file may hold several logs, told apart by `repeat` and `steered_by` as in a run.
    """

    def __init__(self, path: str | os.PathLike[str], topology: Topology | None = None) -> None:
        self.path = Path(path)
        self._given = topology
        self._sorted: pd.DataFrame | None = None
        try:
            self._survey()
        except _Unsorted as where:
            self._sorted = self._load_sorted(str(where))
            self._survey()
            self._notes.add("rows are not in order of seq, and were sorted", str(where))
        if not self._extents:
            raise PabError(f"{self.path} holds no measurements")
        self._note_unused_columns()
        self.topology = topology or self._unshared_topology()
        self.notes = self._notes.lines()

    def logs(self) -> list[Key]:
        """The (repeat, steered_by) of each sequence of measurements."""
        return sorted(self._extents)

    @property
    def lengths(self) -> dict[Key, int]:
        """The number of measurements in each log."""
        return {key: self._extents[key].length for key in self.logs()}

    def caveats(self, settings: Settings) -> list[str]:
        """`notes`, and what these settings mean for this log."""
        found = list(self.notes)
        if "epsilon" in settings.model_fields_set and not self._has_rate_out:
            found.append("the log has no rate_out, so epsilon cannot change its z")
        if self._fastest > 1.5 * settings.top_rate:
            found.append(
                f"the log probes up to {self._fastest:g} Mbit/s, but max_rate is "
                f"{settings.top_rate:g}; raise it with --set, or check the log's unit"
            )
        return found

    def measurements(
        self, settings: Settings, repeat: int | None = None, steered_by: str | None = None
    ) -> Iterator[Measurement]:
        """One log, numbered from 1. Where the file has several, say which."""
        keys = [k for k in self.logs() if repeat in (None, k[0]) and steered_by in (None, k[1])]
        if len(keys) != 1:
            known = ", ".join(map(str, self.logs()[:10]))
            raise PabError(f"{self.path}: choose one of its logs (repeat, steered_by): {known}")
        extent, time = self._extents[keys[0]], -np.inf
        groups = _by_seq(self._frames(extent.first_batch, extent.last_batch + 1), only=keys[0])
        for seq, (_, _, rows) in enumerate(islice(groups, extent.length), 1):
            time = max(time, rows["time"].min())
            path = self.topology.index(rows["src"][0], rows["dst"][0])
            yield _measurement(rows, settings, path, float(time), seq)

    def _frames(self, start: int = 0, stop: int | None = None) -> Iterator[pd.DataFrame]:
        if self._sorted is not None:
            yield self._sorted
            return
        columns = None
        for batch in islice(read_batches(self.path), start, stop):
            frame = batch.typed()
            if columns not in (None, list(frame)):
                raise PabError(f"{batch.origin} 1: the columns differ from the earlier files'")
            columns = list(frame)
            # Test trains judge estimators, and are never shown to them.
            yield frame[frame["kind"] != "test"] if "kind" in frame else frame

    def _load_sorted(self, where: str) -> pd.DataFrame:
        frames, rows = [], 0
        for frame in self._frames():
            frames.append(frame)
            if (rows := rows + len(frame)) > MAX_UNSORTED_ROWS:
                raise PabError(
                    f"{where}: seq steps back; sort the log by seq, as it is over the "
                    f"{MAX_UNSORTED_ROWS:,} rows that are sorted in memory"
                )
        return pd.concat(frames).sort_values("seq", kind="stable")

    def _survey(self) -> None:
        self._notes = Notes()
        self._extents: dict[Key, _Extent] = {}
        self._pairs: dict[tuple[str, str], None] = {}
        earliest, self._fastest, self._has_rate_out = np.inf, 0.0, False
        for key, (first, last), rows in _by_seq(self._frames()):
            _check_one_probe(rows)
            self._add_path(rows)
            extent = self._extents.setdefault(key, _Extent(first))
            extent.last_batch, extent.length = last, extent.length + 1
            if (time := rows["time"].min()) < extent.time:
                self._notes.add("time steps back, and is held until it catches up", _place(rows))
            extent.time, earliest = max(extent.time, time), min(earliest, time)
            if "position" not in rows and len(set(rows["rate_in"])) < len(rows["rate_in"]):
                self._notes.add("a measurement repeats a rate; each row counts", _place(rows))
            self._fastest = max(self._fastest, rows["rate_in"].max())
            self._has_rate_out |= "rate_out" in rows and not np.isnan(rows["rate_out"]).all()
        latest = max((extent.time for extent in self._extents.values()), default=np.inf)
        if _DAY_NUMBERS[0] < earliest <= latest < _DAY_NUMBERS[1]:
            doubt = "times look like a spreadsheet's days, but were read as seconds"
            self._notes.add(doubt, f"{earliest:g} to {latest:g}")

    def _note_unused_columns(self) -> None:
        columns = next(read_batches(self.path)).columns
        for name in sorted(columns.keys() - {"", *used_columns(columns)}):
            self._notes.add("columns that are not used", repr(name[:40]))

    def _add_path(self, rows: Rows) -> None:
        pair = src, dst = rows["src"][0], rows["dst"][0]
        if pair in self._pairs:
            return
        if src == dst:
            raise PabError(f"{_place(rows)}: src and dst are both {src}; remove the row")
        if self._given is not None:
            try:
                self._given.index(src, dst)
            except PabError as error:
                raise PabError(f"{_place(rows)}: {error}") from None
        self._pairs[pair] = None

    def _unshared_topology(self) -> Topology:
        self._notes.add(
            "without a topology no path shares a link; add --topology FILE", str(self.path)
        )
        self._notes.add_lookalikes(host for pair in self._pairs for host in pair)
        pairs = sorted(self._pairs)
        return Topology.of((src, dst, [f"{src} to {dst}"]) for src, dst in pairs)


def _place(rows: Rows, index: int = 0) -> str:
    return f"{rows['origin'][index]} {rows['place'][index]}"


def _split_logs(frame: pd.DataFrame) -> Iterator[tuple[Key, Rows]]:
    defaults = zip(LOG_KEYS, (0, UNKNOWN_TOOL), strict=True)
    frame = frame.assign(**{name: value for name, value in defaults if name not in frame})
    for (repeat, steered_by), part in frame.groupby(list(LOG_KEYS), sort=False):
        yield (int(repeat), steered_by), {name: part[name].to_numpy() for name in part}


def _by_seq(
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
        raise _Unsorted(_place(rows, int(np.argmax(steps < 0)) + 1))
    for start, stop in pairwise([0, *(np.flatnonzero(steps) + 1), len(steps) + 1]):
        if stop - start > MAX_WINDOWS:
            raise PabError(
                f"{_place(rows, start)}: over {MAX_WINDOWS:,} rows have seq "
                f"{rows['seq'][start]:.0f}; give each measurement its own"
            )
        yield {name: values[start:stop].copy() for name, values in rows.items()}


def _check_one_probe(rows: Rows) -> None:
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
                f"{_place(rows, int(differs.argmax()))}: seq {rows['seq'][0]:.0f} already has a "
                f"row with {what} ({_place(rows)}); give each measurement its own seq, or "
                "tell joined logs apart with a column `repeat`"
            )


def _outcomes(rows: Rows, rate_out: np.ndarray, settings: Settings) -> np.ndarray:
    """The log's own z, unless it has none or the user chose an ε."""
    logged = rows.get("z", np.full_like(rate_out, np.nan))
    derived = settings.passes(rows["rate_in"], rate_out)
    derive = ~np.isnan(rate_out) if "epsilon" in settings.model_fields_set else np.isnan(logged)
    return np.where(derive, derived, logged == 1)


def _stride(rates: np.ndarray, window: int) -> int:
    """Gaps from one window to the next. Those that share most of their gaps have close rates."""
    step = (rates[-1] / rates[0]) ** (1 / max(1, len(rates) - 1))
    return 1 if step < _MOST_SLIDING_STEP else window


def _measurement(rows: Rows, settings: Settings, path: int, time: float, seq: int) -> Measurement:
    # A chirp's rate rises, so without positions the rates give the order of its windows.
    order = np.argsort(rows.get("position", rows["rate_in"]), kind="stable")
    rows = {name: values[order] for name, values in rows.items()}
    count = len(order)
    rate_out = rows.get("rate_out", np.full(count, np.nan))
    window = settings.train_packets - 1 if count == 1 else settings.window
    position = rows.get("position", np.arange(count) * _stride(rows["rate_in"], window))
    inferred: dict[str, Any] = {
        "kind": "train" if count == 1 else "chirp",
        "packets": position[-1] + window + 1,
        "size": settings.packet_size,
        "window": window,
        "loss": 0.0,
        "sender_limit": None,
        "seconds": 0.0,
    }
    shape = inferred | {n: rows[n][0] for n in inferred if n in rows and pd.notna(rows[n][0])}
    shape.update((name, int(shape[name])) for name in ("packets", "size", "window"))
    return Measurement(
        path=path,
        time=time,
        rate_in=rows["rate_in"],
        z=_outcomes(rows, rate_out, settings),
        position=position.astype(np.int64),
        rate_out=None if np.isnan(rate_out).any() else rate_out,
        seq=seq,
        **shape,
    )
