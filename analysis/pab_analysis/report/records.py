"""Reports for programs and spreadsheets: every row, at full precision."""

import json
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pab_analysis.report.document import Part, Table

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_json(parts: Sequence[Part]) -> str:
    report: dict[str, Any] = {"runs": []}
    for part in parts:
        tables = {name: _records(table) for name, table in part.tables.items()}
        if part.about is None:
            report["side_by_side"] = tables["runs"]
        else:
            report["runs"].append({**part.about, "tables": tables})
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


def _records(table: Table) -> list[dict[str, Any]]:
    def known(value: Any) -> bool:
        return math.isfinite(value) if isinstance(value, float) else value is not pd.NA

    rows = table.data.to_dict("records")
    return [{key: value if known(value) else None for key, value in row.items()} for row in rows]


def as_csv(parts: Sequence[Part]) -> str:
    """One header for all tables, so that any reader takes it; `run` and `table` tell them apart."""
    frames = [
        # As objects, counts stay whole numbers beside the empty cells of other tables.
        table.data.astype(object).assign(
            table=name, **({"run": part.about["run"]} if part.about else {})
        )
        for part in parts
        for name, table in part.tables.items()
    ]
    rows = pd.concat([pd.DataFrame(columns=["run", "table"]), *frames])
    return pd.DataFrame(
        [map(_inert, row) for row in rows.values], None, rows.columns, object
    ).to_csv(index=False, lineterminator="\n")


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
