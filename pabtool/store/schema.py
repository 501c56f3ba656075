"""The tables of a run folder."""

from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

import pyarrow as pa

from pabtool.records import Reading

FORMAT_VERSION = 2

READING_COLUMNS = {field.name: f"reading_{field.name}" for field in fields(Reading)}
"""The column of `observations` that holds each field of a `Reading`."""
RATES = ("lower", "p25", "median", "upper", "safe_rate")
TRAITS = ("capacity", "verified_bytes", "bucket_bytes", "rtt", "jitter", "loss")

_PATH = [("src", "string"), ("dst", "string")]
_WHEN = [("seq", "int64"), ("time", "float64")]
# In a simulation each estimator has a log of its own; this column tells them apart.
_LOG = [("steered_by", "string"), *_WHEN, *_PATH]


def _floats(*names: str) -> list[tuple[str, str]]:
    return [(name, "float64") for name in names]


def table_schema(columns: Sequence[tuple[str, str]]) -> pa.Schema:
    """The schema of a table with these (column, Arrow type name) pairs, after `repeat`."""
    return pa.schema([(n, pa.type_for_alias(t)) for n, t in [("repeat", "int32"), *columns]])


_SHAPE = [("kind", "string"), ("packets", "int32"), ("size", "int32")]
_ESTIMATE = [*_floats(*RATES), ("at_least", "bool")]
_TABLES = {
    "probes": [
        *_LOG,
        *_SHAPE,
        *_floats("low", "high", "seconds"),
        ("bytes", "int64"),
        ("ok", "bool"),
        ("lead", "int32"),
        ("batch", "int32"),
    ],
    "observations": [
        *_LOG,
        *_SHAPE,
        ("window", "int32"),
        *_floats("seconds", "loss", "sender_limit"),
        ("position", "int32"),
        *_floats("rate_in", "rate_out"),
        ("z", "bool"),
        ("receiver_limit", "float64"),
        ("overlapped", "bool"),
        ("has_reading", "bool"),
        *_floats(*READING_COLUMNS.values()),
    ],
    "packets": [
        ("steered_by", "string"),
        ("seq", "int64"),
        ("packet", "int32"),
        *_floats("planned", "sent", "received"),
        ("suspect", "bool"),
        ("count", "int32"),
        ("delivered", "int32"),
    ],
    "echoes": [
        *_LOG,
        ("taken", "float64"),
        ("sent", "int32"),
        ("arrived", "int32"),
        *_floats("rtt", "jitter"),
        ("bytes", "int64"),
    ],
    "estimates": [
        *_WHEN,
        ("estimator", "string"),
        *_PATH,
        *_ESTIMATE,
        ("flag", "string"),
        ("reachable", "bool"),
        *_floats("age", *TRAITS),
    ],
    "link_estimates": [
        *_WHEN,
        ("estimator", "string"),
        ("link", "string"),
        *_ESTIMATE,
        ("inferred", "bool"),
        ("age", "float64"),
    ],
    "trials": [
        *_WHEN,
        ("estimator", "string"),
        ("selector", "string"),
        *_PATH,
        *_floats("estimate", "rate_in", "rate_out", "epsilon"),
        ("z", "bool"),
    ],
    "truth": [("seq", "int64"), *_PATH, ("pab", "float64")],
    "events": [
        *_LOG,
        ("kind", "string"),
        ("host", "string"),
        ("reason", "string"),
        ("data", "string"),
    ],
}


class Rollup(NamedTuple):
    source: str
    seconds: float


ROLLUPS = {
    "estimates_10m": Rollup("estimates", 600.0),
    "estimates_1h": Rollup("estimates_10m", 3600.0),
    "estimates_1d": Rollup("estimates_1h", 86_400.0),
    "link_estimates_1h": Rollup("link_estimates", 3600.0),
    "link_estimates_1d": Rollup("link_estimates_1h", 86_400.0),
}
"""The tables that sum up another, each after its source. Only live runs have them."""

_PERIOD = [*_WHEN, ("seconds", "float64"), ("count", "int64"), ("estimator", "string")]
_PATH_ROLLUP = [*_PERIOD, *_PATH, *_ESTIMATE, ("reachable", "bool"), *_floats("uptime", *TRAITS)]
_LINK_ROLLUP = [*_PERIOD, ("link", "string"), *_ESTIMATE]
_TABLES |= {name: _LINK_ROLLUP if name.startswith("link") else _PATH_ROLLUP for name in ROLLUPS}

TOPOLOGY_EVENTS = ("route_change", "membership")
"""The kinds of event without which later rows cannot be understood."""

SCHEMAS = {name: table_schema(columns) for name, columns in _TABLES.items()}

DEFAULTS: dict[str, dict[str, int | bool]] = {
    "probes": {"lead": 0, "batch": 1},
    "observations": {"overlapped": False, "has_reading": False},
}
"""What a column holds in rows that were written without it, where that is not null."""


def widened(schema: pa.Schema, other: pa.Schema) -> pa.Schema:
    """`schema`, and then the columns that only `other` has."""
    return pa.schema([*schema, *(field for field in other if field.name not in schema.names)])


def conformed(rows: pa.Table, schema: pa.Schema, table: str) -> pa.Table:
    """`rows` of `table` with exactly the columns of `schema`."""
    if rows.schema == schema:
        return rows
    defaults, present = DEFAULTS.get(table, {}), set(rows.column_names)
    columns = [
        rows[field.name]
        if field.name in present
        else pa.repeat(pa.scalar(defaults.get(field.name), field.type), len(rows))
        for field in schema
    ]
    return pa.table(columns, schema=schema)
