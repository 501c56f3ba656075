"""Estimates summed up over ten minutes, hours and days: quick to read, and small enough to keep."""

import math
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from pabtool.store.scan import scan, table_extent
from pabtool.store.schema import ROLLUPS, SCHEMAS, conformed

# Enough rows to make a step worth its while, and few enough for some 50 MB.
_STEP_ROWS = 200_000
_KEYS = ("repeat", "estimator", "src", "dst", "link")
# A period's bounds hold all through it, so that a roll-up never promises more than its rows did.
_HOW = {
    "seq": "max",
    "lower": "min",
    "safe_rate": "min",
    "verified_bytes": "min",
    "upper": "max",
    "at_least": "all",
    "reachable": "any",
    "count": "sum",
}


def summed_up(rows: pa.Table, table: str) -> pa.Table:
    """`rows` of the source of the roll-up `table`, as rows of it. Other values are averaged."""
    schema, seconds = SCHEMAS[table], ROLLUPS[table].seconds
    if "count" not in rows.column_names:
        rows = _meaningful(rows)
    start = pc.multiply(pc.floor(pc.divide(rows["time"], seconds)), seconds)
    rows = rows.set_column(rows.column_names.index("time"), "time", start)
    keys = ["time", *(name for name in _KEYS if name in schema.names)]
    how = {name: _HOW.get(name, "mean") for name in schema.names if name not in (*keys, "seconds")}
    found = rows.group_by(keys, use_threads=False).aggregate(list(how.items()))
    columns = {name: found[name] for name in keys} | {n: found[f"{n}_{h}"] for n, h in how.items()}
    for name in how.keys() - _HOW.keys() - {"uptime"}:
        columns[name] = _three_digits(columns[name])
    columns["seconds"] = pa.repeat(seconds, len(found))
    columns["at_least"] = pc.fill_null(columns["at_least"], False)
    return conformed(pa.table(columns), schema, table).sort_by("time")


def _three_digits(means: pa.ChunkedArray) -> pa.Array:
    """Further digits are noise, and would be most of a table that is kept for ever."""
    values = means.to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 10 ** (2 - np.floor(np.log10(values)))
        rounded = np.round(values * scale) / scale
    return pa.array(np.where(np.isfinite(rounded), rounded, values), from_pandas=True)


def _meaningful(rows: pa.Table) -> pa.Table:
    """Stored estimates without the values that say nothing of their time."""
    rows = rows.filter(pc.is_valid(rows["age"]))  # The others are only the prior.
    columns = dict(zip(rows.column_names, rows.columns, strict=True))
    up = columns.get("reachable", pa.repeat(True, len(rows)))
    exact = pc.and_(up, pc.invert(rows["at_least"]))
    shown = dict.fromkeys(("lower", "safe_rate", "at_least"), up)
    for name, where in (shown | dict.fromkeys(("p25", "median", "upper"), exact)).items():
        columns[name] = pc.if_else(where, rows[name], None)
    return pa.table(columns | {"count": pa.repeat(1, len(rows)), "uptime": pc.cast(up, "float64")})


def rolled_until(run: Path, table: str) -> float:
    """The end of the last period in the roll-up `table`."""
    found = table_extent(run / table)
    return -math.inf if found is None else found.last + ROLLUPS[table].seconds


def next_periods(run: Path, table: str, since: float, until: float) -> tuple[pa.Table, float]:
    """Rows for some whole periods of `table` from `since` on, and the time at which they end.

    `until` is the time up to which the source is complete.
    """
    source, seconds = ROLLUPS[table]
    end, count = until // seconds * seconds, 0
    pieces = [SCHEMAS[source].empty_table()]
    wanted = (ds.field("time") >= since) & (ds.field("time") < end)
    for piece in scan(run / source, SCHEMAS[source].names, wanted, (since, end)):
        pieces.append(piece)
        count += len(piece)
        begun = piece["time"][-1].as_py() // seconds * seconds
        if count >= _STEP_ROWS and begun > pieces[1]["time"][0].as_py():
            end = begun
            break
    return summed_up(pa.concat_tables(pieces).filter(ds.field("time") < end), table), end
