"""Reads a run folder, finished or not, without holding it in memory."""

import json
import math
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds

from pabtool.errors import PabError
from pabtool.records import Echo, Measurement, PacketTimes
from pabtool.settings import Settings, validate
from pabtool.store.manifest import TOPOLOGY_FILE, read_json, read_manifest
from pabtool.store.parts import list_parts
from pabtool.store.rows import Columns as Columns
from pabtool.store.rows import measurement_from, packet_times_from
from pabtool.store.scan import scan
from pabtool.store.schema import SCHEMAS, TOPOLOGY_EVENTS, widened
from pabtool.store.snapshot import Snapshot
from pabtool.topology.differences import patched
from pabtool.topology.model import Topology

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """A run folder. A `filter` is a pyarrow expression, such as `field("repeat") == 0`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.manifest: dict[str, Any] = read_manifest(self.path)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @cached_property
    def settings(self) -> Settings:
        return validate(Settings, self.manifest.get("settings", {}))

    @cached_property
    def topology(self) -> Topology:
        """As the run began. `route_change` and `membership` events hold what changed since."""
        file = self.path / TOPOLOGY_FILE
        try:
            return Topology.from_json(read_json(file))
        except (KeyError, TypeError) as error:
            raise PabError(f"{file} is damaged ({error!r}); restore it from a copy") from None

    @cached_property
    def latest_topology(self) -> Topology:
        """As it was last. It has every path that the run ever had, the retired ones too."""
        first = data = self.topology.to_json()
        # Statistics tell which row groups have no `data` at all, and those are not read.
        changes = ds.field("data").is_valid() & ds.field("kind").isin(TOPOLOGY_EVENTS)
        log = None
        for piece in self.pieces("events", ["repeat", "steered_by", "data"], changes):
            for row in piece.to_pylist():
                if log != (log := (row["repeat"], row["steered_by"])):
                    data = first
                change = json.loads(row["data"])
                data = patched(data, change["difference"]) if "difference" in change else change
        return self.topology if data is first else Topology.from_json(data)

    def _position(self, src: str, dst: str) -> int:
        position = self.topology.positions.get((src, dst))
        if position is None and (src, dst) not in self.latest_topology.positions:
            del self.latest_topology  # A live run may have gained the path since.
        return self.latest_topology.index(src, dst) if position is None else position

    def snapshot(self) -> Snapshot:
        return Snapshot.load(self.path)

    def table(
        self, name: str, columns: Sequence[str] | None = None, filter: ds.Expression | None = None
    ) -> "pd.DataFrame":
        """A whole table; empty if the run has none of that name."""
        if pieces := list(self.pieces(name, columns, filter)):
            return pa.concat_tables(pieces).to_pandas()
        parts = list_parts(self.path / name)
        schema = SCHEMAS.get(name, pa.schema([]))
        schema = widened(schema, ds.dataset(parts[0]).schema) if parts else schema
        frame = schema.empty_table().to_pandas()
        return frame if columns is None else frame.reindex(columns=list(columns))

    def batches(
        self, name: str, columns: Sequence[str] | None = None, filter: ds.Expression | None = None
    ) -> Iterator["pd.DataFrame"]:
        """A table in order of writing, as DataFrames of 65,536 rows or fewer."""
        return (piece.to_pandas() for piece in self.pieces(name, columns, filter))

    def pieces(
        self,
        name: str,
        columns: Sequence[str] | None = None,
        filter: ds.Expression | None = None,
        *,
        since: float | None = None,
        until: float | None = None,
    ) -> Iterator[pa.Table]:
        """Like `batches`, as Arrow tables, of the rows whose `time` is from `since` to `until`."""
        span = (-math.inf if since is None else since, math.inf if until is None else until)
        if since is not None or until is not None:
            within = (ds.field("time") >= span[0]) & (ds.field("time") <= span[1])
            filter = within if filter is None else filter & within
        # Each repeat of a simulation starts its clock again, so its tables are in no such order.
        if self.manifest.get("clock") != "live":
            return scan(self.path / name, columns, filter)
        return scan(self.path / name, columns, filter, span)

    def last_row(self, name: str, filter: ds.Expression | None = None) -> dict[str, Any] | None:
        """The matching row that was written last, found from the end of the table."""
        for piece in scan(self.path / name, None, filter, backwards=True):
            row: dict[str, Any] = piece.slice(len(piece) - 1).to_pylist()[0]
            return row
        return None

    def logs(self) -> list[tuple[int, str]]:
        """The (repeat, steered_by) of each sequence of measurements."""
        return list(self.lengths)

    @cached_property
    def lengths(self) -> dict[tuple[int, str], int]:
        """The last `seq` of each log."""
        keys, last = ["repeat", "steered_by"], {}
        for piece in self.pieces("observations", [*keys, "seq"]):
            for row in (
                piece.group_by(keys, use_threads=False).aggregate([("seq", "max")]).to_pylist()
            ):
                last[row["repeat"], row["steered_by"]] = row["seq_max"]
        return last

    def by_seq(
        self, name: str, filter: ds.Expression, since: float | None = None
    ) -> Iterator[tuple[int, Columns]]:
        """The rows of one log, grouped by `seq`. Null numbers are NaN."""
        rest: Columns = {}
        for piece in self.pieces(name, None, filter, since=since):
            columns = {n: piece[n].to_numpy() for n in piece.column_names}
            if rest:
                columns = {n: np.concatenate((rest[n], values)) for n, values in columns.items()}
            start = 0
            for stop in (np.flatnonzero(np.diff(columns["seq"])) + 1).tolist():
                yield int(columns["seq"][start]), {n: v[start:stop] for n, v in columns.items()}
                start = stop
            rest = {n: values[start:] for n, values in columns.items()}
        if rest:
            yield int(rest["seq"][0]), rest

    def measurements(
        self,
        repeat: int = 0,
        steered_by: str | None = None,
        after: int = 0,
        since: float | None = None,
    ) -> Iterator[Measurement]:
        """One log, from `seq` = `after` + 1: by default that of the first estimator to steer.

        With `since`, a time before that measurement, older files of a live run are not opened.
        """
        log = self.log_filter(repeat, steered_by, after)
        for _, rows in self.by_seq("observations", log, since):
            yield measurement_from(rows, self._position(rows["src"][0], rows["dst"][0]))

    def echoes(
        self,
        repeat: int = 0,
        steered_by: str | None = None,
        after: int = -1,
        since: float | None = None,
    ) -> Iterator[tuple[int, float, Echo]]:
        """(seq, when it was taken in, echo) for each echo of one log with `seq` above `after`."""
        log = self.log_filter(repeat, steered_by, after)
        for piece in self.pieces("echoes", None, log, since=since):
            for row in piece.to_pylist():
                values = {name: row[name] for name in Echo.__annotations__ if name != "path"}
                echo = Echo(self._position(row["src"], row["dst"]), **values)
                yield row["seq"], echo.time if row["taken"] is None else row["taken"], echo

    def packet_times(
        self, repeat: int = 0, steered_by: str | None = None
    ) -> Iterator[tuple[int, PacketTimes]]:
        """(seq, times) for each measurement of one log whose packets were stored."""
        for seq, rows in self.by_seq("packets", self.log_filter(repeat, steered_by)):
            yield seq, packet_times_from(rows)

    def log_filter(self, repeat: int, steered_by: str | None, after: int = -1) -> ds.Expression:
        name = self.manifest["steered_by"][0] if steered_by is None else steered_by
        same = (ds.field("repeat") == repeat) & (ds.field("steered_by") == name)
        return same & (ds.field("seq") > after)
