"""Where the tracking loop puts its rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from pabtool.errors import PabError, suggestion
from pabtool.store.schema import DEFAULTS, SCHEMAS, table_schema
from pabtool.store.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd

_SEQUENCES = (np.ndarray, pa.Array, list, tuple)


class Sink:
    """Takes rows and drops them. Subclasses keep them."""

    wants_snapshots = False

    def declare(self, table: str, columns: Sequence[tuple[str, str]]) -> None:
        """Announce a validator's table."""

    def write(self, table: str, columns: Mapping[str, Any]) -> None:
        """Add rows. A scalar stands for every row; a missing column, None or NaN is null."""

    def save_snapshot(self, snapshot: Snapshot) -> None:
        """Replace the latest state."""


class Rows:
    """Rows on their way to an Arrow table: cheap to add, and converted in bulk."""

    def __init__(self) -> None:
        self._chunks: list[dict[str, Any]] = []
        self._counts: list[int] = []

    def add(self, columns: Mapping[str, Any]) -> int:
        """Returns how many rows that was."""
        lengths = {len(v) for v in columns.values() if isinstance(v, _SEQUENCES)} or {1}
        if len(lengths) > 1:
            raise ValueError(f"columns have different lengths: {sorted(lengths)}")
        self._chunks.append(
            {k: v.copy() if isinstance(v, np.ndarray | list) else v for k, v in columns.items()}
        )
        self._counts.append(lengths.pop())
        return self._counts[-1]

    def table(self, schema: pa.Schema) -> pa.Table:
        return pa.table([self._column(f.name, f.type) for f in schema], schema=schema)

    def _column(self, name: str, kind: pa.DataType) -> pa.Array:
        values: list[Any] = [chunk.get(name) for chunk in self._chunks]
        if not any(isinstance(v, _SEQUENCES) for v in values):
            each = pa.array(values, kind, from_pandas=True)
            return each.take(np.repeat(np.arange(len(values)), self._counts)) if values else each
        if all(isinstance(v, np.ndarray) for v in values):
            return pa.array(np.concatenate(values), kind, from_pandas=True)
        return pa.concat_arrays(
            v
            if isinstance(v, pa.Array)
            else pa.array(v if isinstance(v, _SEQUENCES) else [v] * count, kind, from_pandas=True)
            for v, count in zip(values, self._counts, strict=True)
        )


class MemorySink(Sink):
    """Keeps every row in memory, for tests, notebooks and short runs."""

    def __init__(self) -> None:
        self.schemas = dict(SCHEMAS)
        self._rows: defaultdict[str, Rows] = defaultdict(Rows)
        self._count = 0

    def declare(self, table: str, columns: Sequence[tuple[str, str]]) -> None:
        schema = table_schema(columns)
        if not table.isidentifier() or self.schemas.setdefault(table, schema) != schema:
            raise PabError(f"table name {table!r} is taken or not a plain word; choose another")

    def write(self, table: str, columns: Mapping[str, Any]) -> None:
        if table not in self.schemas:
            raise PabError(f"unknown table {table!r}; declare it in the validator's `tables`")
        names = self.schemas[table].names
        for name in columns.keys() - names:
            raise PabError(f"table {table} has no column {name!r}; {suggestion(name, names)}")
        self._count += self._rows[table].add({**DEFAULTS.get(table, {}), **columns})

    def frame(self, table: str) -> "pd.DataFrame":
        return self._rows[table].table(self.schemas[table]).to_pandas()
