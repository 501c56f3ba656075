"""Reads the parts of one table while a writer adds, merges and deletes them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from pabtool.errors import PabError
from pabtool.store.parts import list_parts, part_span
from pabtool.store.schema import SCHEMAS, conformed, widened


class Extent(NamedTuple):
    """The least and greatest `time` of some rows; both are -inf if there are none."""

    first: float
    last: float


@contextmanager
def naming_damage(file: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise
    except (pa.ArrowInvalid, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise PabError(f"cannot read {file} ({reason}); restore or remove it") from None


def extent(file: Path) -> Extent:
    """Of one part, from its footer."""
    status = file.stat()
    return _extent(file, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=1024)
def _extent(file: Path, *_version: int) -> Extent:
    with naming_damage(file):
        footer = pq.read_metadata(file)
    column = footer.schema.names.index("time")
    groups = [footer.row_group(i).column(column).statistics for i in range(footer.num_row_groups)]
    known = [group for group in groups if group is not None and group.has_min_max]
    first = min((group.min for group in known), default=-math.inf)
    return Extent(first, max((group.max for group in known), default=-math.inf))


def _within(parts: list[Path], since: float, until: float) -> list[Path]:
    """The parts that reach into this time, of a table that is in order of time."""
    if since > -math.inf:
        parts = parts[bisect_left(parts, since, key=lambda file: extent(file).last) :]
    if until < math.inf:
        parts = parts[: bisect_right(parts, until, key=lambda file: extent(file).first)]
    return parts


def table_extent(folder: Path) -> Extent | None:
    """Of a table in order of time, from its first and last part; None if it has no rows."""
    while parts := list_parts(folder):
        try:
            ends = [e for file in (*parts[:2], parts[-1]) if (e := extent(file)).last > -math.inf]
        except FileNotFoundError:
            if parts == list_parts(folder):
                raise
            continue
        return Extent(ends[0].first, ends[-1].last) if ends else None
    return None


def scan(
    folder: Path,
    columns: Sequence[str] | None = None,
    filter: ds.Expression | None = None,
    span: tuple[float, float] = (-math.inf, math.inf),
    backwards: bool = False,
) -> Iterator[pa.Table]:
    """The matching rows of each row group, in order of writing or with the newest group first.

    Parts outside the times in `span` are not opened, which needs a table in order of time.
    """
    with ExitStack() as stack:
        parts, held = _open_unmerged(folder, span, stack)
        begun = False
        for file in reversed(parts) if backwards else parts:
            try:
                with naming_damage(file), held.pop(file, None) or pa.OSFile(str(file)) as source:
                    part = ds.ParquetFileFormat().make_fragment(source)
                    for piece in _read(part, folder.name, columns, filter, backwards):
                        begun = True
                        yield piece
            except FileNotFoundError:
                # `keep` deletes from the oldest on, which leaves a hole only behind a reader.
                if begun and not backwards:
                    raise PabError(f"{file} was deleted while it was read; read a copy") from None


def _open_unmerged(
    folder: Path, span: tuple[float, float], stack: ExitStack
) -> tuple[list[Path], dict[Path, pa.NativeFile]]:
    # Unmerged parts can vanish into a merged one. There are few, so they are opened before any
    # is read; an open file outlives its name.
    while True:
        listed = list_parts(folder)
        try:
            parts = _within(listed, *span)
            single = [file for file in parts if len(set(part_span(file))) == 1]
            return parts, {file: stack.enter_context(pa.OSFile(str(file))) for file in single}
        except FileNotFoundError:
            if listed == list_parts(folder):
                raise


def _read(
    part: ds.ParquetFileFragment,
    table: str,
    columns: Sequence[str] | None,
    filter: ds.Expression | None,
    backwards: bool,
) -> Iterator[pa.Table]:
    """Columns that the part's format lacked are filled in."""
    stored = part.physical_schema
    schema = widened(SCHEMAS.get(table, stored), stored)
    names = schema.names if columns is None else list(columns)
    absent = set(schema.names) - set(stored.names)
    present = [name for name in names if name not in absent]
    groups = part.split_by_row_group(filter, schema)
    for group in reversed(groups) if backwards else groups:
        if len(piece := group.to_table(schema, present, filter, use_threads=False)):
            yield conformed(piece, pa.schema(map(schema.field, names)), table)
