"""A run's past by time range, read from only the files that hold it."""

import math
from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.dataset as ds

from pabtool.store.reader import Run
from pabtool.store.rollups import rolled_until
from pabtool.store.scan import table_extent
from pabtool.store.schema import RATES, ROLLUPS, SCHEMAS, TRAITS, conformed

_TIERS = ("estimates", "estimates_10m", "estimates_1h", "estimates_1d")
# The longest range that is read from each: about a million rows of 30 hosts at the default budget.
_LONGEST = (3600 * 1.5, 86_400 * 8, 86_400 * 50, math.inf)
_COLUMNS = ("time", "seconds", "seq", *RATES, "at_least", "reachable", *TRAITS)
_SCHEMA = pa.schema(map(SCHEMAS[_TIERS[1]].field, _COLUMNS))


def path_history(
    run: Run,
    src: str,
    dst: str,
    since: float | None = None,
    until: float | None = None,
    estimator: str | None = None,
    repeat: int = 0,
    most: int = 500,
) -> pa.Table:
    """One path's estimates, oldest first, evenly thinned to `most` rows with the last one kept.

    A row whose `seconds` is above 0 is a roll-up of that long from its `time`. Long ranges are
    read from roll-ups, and so are times whose estimates have been deleted.
    """
    estimator = estimator or run.manifest["estimators"][0]
    wanted = (ds.field("src") == src) & (ds.field("dst") == dst)
    wanted &= (ds.field("estimator") == estimator) & (ds.field("repeat") == repeat)
    pieces = [_SCHEMA.empty_table()]
    for table, start, end in _sources(run, *_bounds(since, until)):
        names = [name for name in _COLUMNS if name in SCHEMAS[table].names]
        pieces += (
            conformed(piece, _SCHEMA, table)
            for piece in run.pieces(table, names, wanted, since=start, until=end)
        )
    rows = pa.concat_tables(pieces)
    rows = rows.set_column(1, "seconds", rows["seconds"].fill_null(0.0))
    if len(rows) <= most:
        return rows
    stride = 2 ** math.ceil(math.log2((len(rows) - 1) / max(most - 1, 1)))
    return rows.take([*range(0, len(rows) - 1, stride), len(rows) - 1][-most:])


def _bounds(since: float | None, until: float | None) -> tuple[float, float]:
    return -math.inf if since is None else since, math.inf if until is None else until


def _sources(run: Run, since: float, until: float) -> list[tuple[str, float, float]]:
    """(table, from, to), in order of time, for the tables that together cover the range."""
    if not (run.path / _TIERS[1]).is_dir():
        return [(_TIERS[0], since, until)]
    extents = {table: found for table in _TIERS if (found := table_extent(run.path / table))}
    tables = list(extents)
    # A coarser table is of use for old times only if it has whole periods that the finer has lost.
    began = extents[tables[0]].first
    for table in tables[1:]:
        if extents[table].first + _seconds(table) <= began:
            began = extents[table].first
    length = min(until, extents[tables[0]].last) - max(since, began)
    best = next(i for i, longest in enumerate(_LONGEST) if length <= longest)
    sources, covered = [], -math.inf
    for position, table in reversed(list(enumerate(tables))):
        seconds, end = _seconds(table), math.inf
        if position:
            end = rolled_until(run.path, table)
            if _TIERS.index(table) > best:
                finer_begins = min(extents[finer].first for finer in tables[:position])
                end = min(end, finer_begins // seconds * seconds)
        # A period that `since` falls into counts.
        start = max(covered, since // seconds * seconds if seconds and since > began else since)
        if start < end and start <= until:
            sources.append((table, start, min(until, math.nextafter(end, -math.inf))))
        covered = max(covered, end)
    return sources


def _seconds(table: str) -> float:
    return ROLLUPS[table].seconds if table in ROLLUPS else 0.0


def events_between(
    run: Run,
    since: float | None = None,
    until: float | None = None,
    kinds: Collection[str] | None = None,
    repeat: int = 0,
) -> list[dict[str, Any]]:
    """Rows of `events`, oldest first."""
    wanted = ds.field("repeat") == repeat
    if kinds is not None:
        wanted &= ds.field("kind").isin(pa.array(list(kinds), pa.string()))
    pieces = run.pieces("events", None, wanted, since=since, until=until)
    return [row for piece in pieces for row in piece.to_pylist()]
