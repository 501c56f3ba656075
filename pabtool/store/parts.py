"""One table as a folder of Parquet parts that is whole at every moment.

Rows go into the last part, which is rewritten and renamed into place until it is full. So a
reader, or a crash, meets either the old file or the new. Every `MERGE_PARTS` full parts are merged
into one, whose name gives the range of numbers that it replaces.
"""

import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from pabtool.files import replacing, unless_disk_full
from pabtool.store.schema import conformed, widened

PART_ROWS = 20_000
MERGE_PARTS = 64
_ROW_GROUP = 65_536
# Above the size of most full parts, so that few grow by a second step.
_SIZE_STEP = 2**20
_NAME = re.compile(r"part-(\d+)-(\d+)\.parquet")


def part_span(file: Path) -> tuple[int, int]:
    """The first and last number in a part's name."""
    match = _NAME.fullmatch(file.name)
    assert match
    return int(match[1]), int(match[2])


def list_parts(folder: Path) -> list[Path]:
    """The parts in order of writing, without those that a merged part has replaced."""
    files = [file for file in folder.glob("part-*.parquet") if _NAME.fullmatch(file.name)]
    parts, covered = [], -1
    for file in sorted(files, key=lambda file: (part_span(file)[0], -part_span(file)[1])):
        if part_span(file)[1] > covered:
            parts.append(file)
            covered = part_span(file)[1]
    return parts


def row_groups(file: Path) -> Iterator[pa.Table]:
    with pq.ParquetFile(file) as part:
        for group in range(part.num_row_groups):
            yield part.read_row_group(group, use_threads=False)


class PartWriter:
    """Appends to a table, new or not. Parts that lack some of its columns are given them.

    polars notes each file's size, and opens it later. So with `live`, the last part keeps its size
    while it grows, by a hole before its footer that takes no room on the disk.
    """

    def __init__(self, folder: Path, schema: pa.Schema, live: bool = False) -> None:
        self._folder, self._live = folder, live
        folder.mkdir(exist_ok=True)
        parts = list_parts(folder)
        leftovers = {file for file in folder.iterdir() if _NAME.fullmatch(file.name)} - set(parts)
        for file in [*leftovers, *folder.glob(".*.partial")]:
            file.unlink()
        self._schema = widened(schema, pq.read_schema(parts[0])) if parts else schema
        self._tail = self._schema.empty_table()
        self._number = part_span(parts[-1])[1] + 1 if parts else 0
        self._unmerged = [file for file in parts if part_span(file)[0] == part_span(file)[1]]
        if not parts:
            # An empty part gives readers the columns before there are any rows.
            self.append(self._tail)
            return
        self.close_hole()  # A writer that was killed has left one.
        if pq.read_schema(parts[0]) != self._schema:
            # pandas, polars and DuckDB expect the same columns in every file. The oldest goes
            # last, so that it tells whether an earlier attempt was cut short.
            for file in reversed(parts):
                if pq.read_schema(file) != self._schema:
                    self._write(file, row_groups(file))

    @property
    def columns(self) -> list[str]:
        return list(self._schema.names)

    def _file(self, first: int, last: int) -> Path:
        return self._folder / f"part-{first:08}-{last:08}.parquet"

    def _write(self, file: Path, pieces: Iterable[pa.Table]) -> None:
        # polars reads every file in a table's folder, so an unfinished one must lie elsewhere.
        with (
            replacing(file, aside=self._folder.parent) as stream,
            pq.ParquetWriter(stream, self._schema, compression="zstd") as writer,
        ):
            for piece in pieces:
                if len(piece):
                    writer.write_table(self._conformed(piece), _ROW_GROUP)

    def _write_with_hole(self, file: Path, rows: pa.Table) -> None:
        pq.write_table(rows, buffer := io.BytesIO(), _ROW_GROUP, compression="zstd")
        content = buffer.getvalue()
        # A file ends with its footer, the footer's length in four bytes, and four magic bytes.
        ending = int.from_bytes(content[-8:-4], "little") + 8
        with replacing(file, aside=self._folder.parent) as stream:
            stream.write(content[:-ending])
            stream.seek(math.ceil(len(content) / _SIZE_STEP) * _SIZE_STEP - ending)
            stream.write(content[-ending:])

    def close_hole(self) -> None:
        """Give the last part its true size."""
        last = list_parts(self._folder)[-1]
        if not last.stat().st_size % _SIZE_STEP:
            with unless_disk_full():
                self._write(last, row_groups(last))

    def _conformed(self, rows: pa.Table) -> pa.Table:
        return conformed(rows, self._schema, self._folder.name)

    def append(self, rows: pa.Table) -> None:
        tail = pa.concat_tables([self._tail, self._conformed(rows)]).combine_chunks()
        file = self._file(self._number, self._number)
        if self._live and 0 < len(tail) < PART_ROWS:
            self._write_with_hole(file, tail)
        else:
            self._write(file, [tail])
        self._tail = tail
        if len(tail) >= PART_ROWS:
            self._tail = self._schema.empty_table()
            self._number += 1
            self._unmerged.append(file)

    def compact(self) -> None:
        if len(self._unmerged) < MERGE_PARTS:
            return
        merged = self._file(part_span(self._unmerged[0])[0], part_span(self._unmerged[-1])[1])
        self._write(merged, (piece for file in self._unmerged for piece in row_groups(file)))
        while self._unmerged:
            self._unmerged.pop().unlink()

    def delete(self, old: ds.Expression, spared: ds.Expression) -> None:
        """Delete the `old` rows, with which the table begins, but for those that are `spared`."""
        for file in list_parts(self._folder):
            part = ds.dataset(file, format="parquet")
            rows, past = part.count_rows(), part.count_rows(filter=old, use_threads=False)
            kept = ~old | spared
            left = part.count_rows(filter=kept, use_threads=False) if past else rows
            if not left and len(list_parts(self._folder)) > 1:
                file.unlink()
                self._unmerged = [other for other in self._unmerged if other != file]
            elif left < rows:
                with unless_disk_full():  # Then whole parts must go on being deleted.
                    self._write(file, (piece.filter(kept) for piece in row_groups(file)))
            if file == self._file(self._number, self._number):
                self._tail = self._tail.filter(kept)
            if past < rows:
                break
