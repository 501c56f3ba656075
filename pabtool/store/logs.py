"""Measurement logs from other tools: a row for each probed rate, in CSV or Parquet."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pabtool.errors import PabError
from pabtool.records import Measurement
from pabtool.settings import Settings
from pabtool.store.log_files import read_batches, read_time_style, used_columns
from pabtool.store.log_rows import (
    MAX_SECONDS,
    MAX_WINDOWS,
    UNKNOWN_TOOL,
    Key,
    Rows,
    Unsorted,
    by_seq,
    check_one_probe,
    place,
)
from pabtool.store.log_units import RateCheck
from pabtool.topology.model import Topology
from pabtool.topology.notes import Notes

__all__ = ["MAX_SECONDS", "MAX_UNSORTED_ROWS", "MAX_WINDOWS", "UNKNOWN_TOOL", "ForeignLog"]

MAX_UNSORTED_ROWS = 2_000_000
# The paper's chirp over its whole range rises by 8% a window.
_MOST_SLIDING_STEP = 1.1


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
        self._times = read_time_style(self.path)
        try:
            self._survey()
        except Unsorted as where:
            self._sorted = self._load_sorted(str(where))
            self._survey()
            self._notes.add("rows are not in order of seq, and were sorted", str(where))
        if not self._extents:
            raise PabError(f"{self.path} holds no measurements")
        self._note_columns()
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
        """`notes`, and what these settings mean for this log. Refuses one that they cannot fit."""
        unit = "give the log's unit in its header, as in 'rate_in (Gbit/s)'"
        if self._fastest < settings.min_rate:
            raise PabError(
                f"{self.path} probes at {self._fastest:g} Mbit/s at most, which is below min_rate "
                f"({settings.min_rate:g}); lower that with --set, or {unit}"
            )
        found = list(self.notes)
        if "epsilon" in settings.model_fields_set and not self._has_rate_out:
            found.append("the log has no rate_out, so epsilon cannot change its z")
        if self._fastest > 1.5 * settings.top_rate:
            found.append(
                f"the log probes up to {self._fastest:g} Mbit/s, but max_rate is "
                f"{settings.top_rate:g}; raise it with --set, or {unit}"
            )
        if self._has_rate_out and self._fastest <= settings.tolerance(self._fastest):
            found.append(
                f"the log probes at {self._fastest:g} Mbit/s at most, so no rate_out can fall "
                f"short by epsilon ({settings.epsilon}); try --set epsilon=10%, or {unit}"
            )
        if self._slowest[0] < settings.min_rate / 2:
            found.append(
                f"a measurement at {self._slowest[0]:g} Mbit/s is far below min_rate "
                f"({settings.min_rate:g}); check that all rows have one unit ({self._slowest[1]})"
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
        groups = by_seq(self._frames(extent.first_batch, extent.last_batch + 1), only=keys[0])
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
            frame = batch.typed(self._times)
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
        if self._times.note:
            self._notes.add(self._times.note, str(self.path))
        self._extents: dict[Key, _Extent] = {}
        self._pairs: dict[tuple[str, str], None] = {}
        self._fastest, self._slowest, self._has_rate_out = 0.0, (np.inf, ""), False
        rates, lacks_z, ties, shortest_step = RateCheck(), False, 0, np.inf
        for key, (first, last), rows in by_seq(self._frames()):
            check_one_probe(rows)
            self._add_path(rows)
            extent = self._extents.setdefault(key, _Extent(first))
            extent.last_batch, extent.length = last, extent.length + 1
            if (time := rows["time"].min()) < extent.time:
                self._notes.add("time steps back, and is held until it catches up", place(rows))
            elif time == extent.time:
                ties += 1
            else:
                shortest_step = min(shortest_step, time - extent.time)
            extent.time = max(extent.time, time)
            if "position" not in rows and len(set(rows["rate_in"])) < len(rows["rate_in"]):
                self._notes.add("a measurement repeats a rate; each row counts", place(rows))
            top = rows["rate_in"].max()
            self._fastest = max(self._fastest, top)
            self._slowest = min(self._slowest, (top, place(rows)), key=lambda low: low[0])
            if "rate_out" in rows and not np.isnan(rows["rate_out"]).all():
                self._has_rate_out = True
                lacks_z = lacks_z or "z" not in rows or bool(np.isnan(rows["z"]).any())
                pair = rows["src"][0], rows["dst"][0]
                rates.add(pair, rows["rate_in"], rows["rate_out"], place(rows))
        rates.judge(self._notes, strict=lacks_z)
        self._note_ties(ties, shortest_step)

    def _note_ties(self, ties: int, shortest_step: float) -> None:
        """A spreadsheet saves what it shows: 1.71E+09, or a date without its seconds."""
        count = sum(self.lengths.values())
        if not ties or ties < count / 4 or shortest_step < 60:
            return
        what = f"{ties} of {count} measurements have the time of the one before"
        self._notes.add(
            f"{f'all {count} measurements have one time' if shortest_step == np.inf else what}; "
            "if a spreadsheet rounded the times, export them again with every digit",
            str(self.path),
        )

    def _note_columns(self) -> None:
        batch = next(read_batches(self.path, 1))
        used = used_columns(batch.columns)
        for name in used:
            if spelling := batch.header.spellings.get(name) or batch.header.units.get(name):
                self._notes.add(
                    "columns were understood by their headings", f"{name}: {spelling!r}"
                )
        for name in sorted(batch.columns.keys() - {"", *used}):
            self._notes.add("columns that are not used", repr(name[:40]))

    def _add_path(self, rows: Rows) -> None:
        pair = src, dst = rows["src"][0], rows["dst"][0]
        if pair in self._pairs:
            return
        if src == dst:
            raise PabError(f"{place(rows)}: src and dst are both {src}; remove the row")
        if self._given is not None:
            try:
                self._given.index(src, dst)
            except PabError as error:
                raise PabError(f"{place(rows)}: {error}") from None
        self._pairs[pair] = None

    def _unshared_topology(self) -> Topology:
        self._notes.add(
            "without a topology no path shares a link; add --topology FILE", str(self.path)
        )
        self._notes.add_lookalikes(host for pair in self._pairs for host in pair)
        pairs = sorted(self._pairs)
        return Topology.of((src, dst, [f"{src} to {dst}"]) for src, dst in pairs)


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
