"""What a report holds, apart from how any format writes it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

Row = Mapping[str, Any]
MISSING = "-"


@dataclass(frozen=True)
class Column:
    """How people see one column. Numbers align right."""

    heading: str
    cell: Callable[[Row], str]
    numeric: bool = True


@dataclass(frozen=True)
class Table:
    """Programs get all of `data`. People get `columns`, in print only the first `limit` rows."""

    title: str
    data: pd.DataFrame
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    limit: int | None = None

    def cells(self, limit: int | None) -> list[list[str]]:
        rows = self.data.iloc[:limit].to_dict("records")
        return [[printable(column.cell(row)) for column in self.columns] for row in rows]

    def remarks(self, limit: int | None) -> list[str]:
        """The notes, after a word on any rows that `limit` leaves out."""
        count = len(self.data)
        cut = [] if limit is None or count <= limit else [limit]
        omitted = [f"The first {n:,} of {count:,} rows; JSON and CSV have them all." for n in cut]
        return [printable(note) for note in (*omitted, *self.notes)]


@dataclass(frozen=True)
class Picture:
    """A figure, shown under the table named `after`."""

    after: str
    caption: str
    svg: bytes


@dataclass(frozen=True)
class Part:
    """One run, or with `about` None the comparison of several. `about` is `facts` for programs."""

    title: str
    tables: Mapping[str, Table]
    facts: Sequence[str] = ()
    about: Mapping[str, Any] | None = None
    pictures: Sequence[Picture] = ()


def printable(text: str) -> str:
    """On one line, and without control characters, which could command a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def label(key: str, heading: str | None = None) -> Column:
    def cell(row: Row) -> str:
        value = row[key]
        if pd.isna(value) or value == "":
            return MISSING
        return f"{value:g}" if isinstance(value, float) else str(value)

    return Column(heading or key, cell, numeric=False)


def number(key: str, heading: str, spec: str = ",.0f", unit: float = 1) -> Column:
    """In multiples of `unit`, followed by ± the standard deviation where the table has one."""

    def cell(row: Row) -> str:
        if pd.isna(row[key]):
            return MISSING
        values = [row[key], row.get(f"{key}_sd", pd.NA)]
        return " ± ".join(format(value / unit, f"z{spec}") for value in values if pd.notna(value))

    return Column(heading, cell)


def optional(key: str, heading: str, write: Callable[[float], str]) -> Column:
    return Column(heading, lambda row: MISSING if pd.isna(row[key]) else write(row[key]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
