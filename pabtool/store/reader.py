"""Reads a run folder, finished or not, without holding it in memory."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds

from pabtool.errors import PabError
from pabtool.records import Measurement, PacketTimes
from pabtool.settings import Settings, validate
from pabtool.store.manifest import TOPOLOGY_FILE, read_json, read_manifest
from pabtool.store.parts import list_parts, part_span
from pabtool.store.schema import SCHEMAS
from pabtool.store.snapshot import Snapshot
from pabtool.topology.model import Topology

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, np.ndarray]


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
        """As the run began. A `route_change` event holds each later one."""
        file = self.path / TOPOLOGY_FILE
        try:
            return Topology.from_json(read_json(file))
        except (KeyError, TypeError) as error:
            raise PabError(f"{file} is damaged ({error!r}); restore it from a copy") from None

    def snapshot(self) -> Snapshot:
        return Snapshot.load(self.path)

    def table(
        self, name: str, columns: Sequence[str] | None = None, filter: ds.Expression | None = None
    ) -> "pd.DataFrame":
        """A whole table; empty if the run has none of that name."""
        if pieces := list(self.pieces(name, columns, filter)):
            return pa.concat_tables(pieces).to_pandas()
        parts = list_parts(self.path / name)
        schema = ds.dataset(parts[0]).schema if parts else SCHEMAS.get(name, pa.schema([]))
        frame = schema.empty_table().to_pandas()
        return frame if columns is None else frame.reindex(columns=list(columns))

    def batches(
        self, name: str, columns: Sequence[str] | None = None, filter: ds.Expression | None = None
    ) -> Iterator["pd.DataFrame"]:
        """A table in order of writing, as DataFrames of 65,536 rows or fewer."""
        return (piece.to_pandas() for piece in self.pieces(name, columns, filter))

    def pieces(
        self, name: str, columns: Sequence[str] | None = None, filter: ds.Expression | None = None
    ) -> Iterator[pa.Table]:
        """Like `batches`, as Arrow tables."""
        names = None if columns is None else list(columns)
        for file, source in self._open_parts(name):
            try:
                part = ds.ParquetFileFormat().make_fragment(source)
                for group in part.split_by_row_group(filter):
                    piece = group.to_table(columns=names, filter=filter, use_threads=False)
                    if len(piece):
                        yield piece
            except (pa.ArrowInvalid, OSError) as error:
                reason = str(error).partition("\n")[0]
                raise PabError(f"cannot read {file} ({reason}); restore or remove it") from None

    def _open_parts(self, name: str) -> Iterator[tuple[Path, pa.NativeFile]]:
        # Only unmerged parts can vanish, into a merged one. There are few, so they are opened
        # before any is read; an open file outlives its name.
        while True:
            parts = list_parts(self.path / name)
            try:
                held = {f: pa.OSFile(str(f)) for f in parts if len(set(part_span(f))) == 1}
                break
            except FileNotFoundError:
                if parts == list_parts(self.path / name):
                    raise
        for file in parts:
            with held.pop(file, None) or pa.OSFile(str(file)) as source:
                yield file, source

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

    def by_seq(self, name: str, filter: ds.Expression) -> Iterator[tuple[int, Columns]]:
        """The rows of one log, grouped by `seq`. Null numbers are NaN."""
        rest: Columns = {}
        for piece in self.pieces(name, None, filter):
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
        self, repeat: int = 0, steered_by: str | None = None, after: int = 0
    ) -> Iterator[Measurement]:
        """One log, from `seq` = `after` + 1: by default that of the first estimator to steer."""
        for seq, rows in self.by_seq("observations", self.log_filter(repeat, steered_by, after)):
            limit = rows["sender_limit"][0]
            yield Measurement(
                path=self.topology.index(rows["src"][0], rows["dst"][0]),
                time=float(rows["time"][0]),
                rate_in=rows["rate_in"].copy(),
                z=rows["z"].copy(),
                position=rows["position"].astype(np.int64),
                rate_out=None if np.isnan(rows["rate_out"]).all() else rows["rate_out"].copy(),
                kind=rows["kind"][0],
                packets=int(rows["packets"][0]),
                size=int(rows["size"][0]),
                window=int(rows["window"][0]),
                loss=float(rows["loss"][0]),
                sender_limit=None if np.isnan(limit) else float(limit),
                seconds=float(rows["seconds"][0]),
                seq=seq,
            )

    def packet_times(
        self, repeat: int = 0, steered_by: str | None = None
    ) -> Iterator[tuple[int, PacketTimes]]:
        """(seq, times) for each measurement of one log whose packets were stored."""
        for seq, rows in self.by_seq("packets", self.log_filter(repeat, steered_by)):
            yield seq, PacketTimes(rows["planned"], rows["sent"], rows["received"], rows["suspect"])

    def log_filter(self, repeat: int, steered_by: str | None, after: int = -1) -> ds.Expression:
        name = self.manifest["steered_by"][0] if steered_by is None else steered_by
        same = (ds.field("repeat") == repeat) & (ds.field("steered_by") == name)
        return same & (ds.field("seq") > after)
