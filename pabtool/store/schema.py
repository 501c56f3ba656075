"""The tables of a run folder."""

from collections.abc import Sequence

import pyarrow as pa

FORMAT_VERSION = 1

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
_TABLES = {
    "probes": [
        *_LOG,
        *_SHAPE,
        *_floats("low", "high", "seconds"),
        ("bytes", "int64"),
        ("ok", "bool"),
    ],
    "observations": [
        *_LOG,
        *_SHAPE,
        ("window", "int32"),
        *_floats("seconds", "loss", "sender_limit"),
        ("position", "int32"),
        *_floats("rate_in", "rate_out"),
        ("z", "bool"),
    ],
    "packets": [
        ("steered_by", "string"),
        ("seq", "int64"),
        ("packet", "int32"),
        *_floats("planned", "sent", "received"),
        ("suspect", "bool"),
    ],
    "estimates": [
        *_WHEN,
        ("estimator", "string"),
        *_PATH,
        *_floats("lower", "p25", "median", "upper", "safe_rate"),
        ("at_least", "bool"),
        ("flag", "string"),
        ("reachable", "bool"),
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
SCHEMAS = {name: table_schema(columns) for name, columns in _TABLES.items()}
