"""Delimited text with a header row, streamed."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import TypeVar

from pabtool.errors import PabError
from pabtool.textio.decoding import LONGEST_LINE, read_lines
from pabtool.textio.headers import Header, column_key, match_columns, possible_keys
from pabtool.textio.units import is_unit, rate_scale
from pabtool.textio.values import decimal_marks, parse_name, parse_rate, parse_time

__all__ = ["Row", "Table", "check_columns", "match_columns"]

T = TypeVar("T")

# In order of preference. Commas come late, as they may be decimal marks between the others.
_DELIMITERS = "\t;,| "
_HEADER_WITHIN = 50
_SAMPLE_LINES = 1000
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_RULE = re.compile(r"[-=:+ ]*|```\w*")
_TOTAL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)


def check_columns(
    where: str, columns: Sequence[str], required: Sequence[str], optional: Sequence[str]
) -> None:
    """Refuse a header that lacks a required column, or has one that matters twice."""
    if missing := [name for name in required if name not in columns]:
        found = ", ".join(repr(name[:40]) for name in columns[:15])
        raise PabError(
            f"{where}: no column {', '.join(missing)}; the header has {found} "
            f"and needs {', '.join(required)}"
        )
    known = {*required, *optional}
    for name, count in Counter(columns).items():
        if count > 1 and name and (name in known or not known):
            raise PabError(f"{where}: the column {name!r} is there {count} times; keep one")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _find_header(lines: Sequence[str], known: Sequence[str]) -> tuple[int, str]:
    """The header's position and delimiter: the line with most known names, else the widest."""
    delimiters = _DELIMITERS
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        delimiters = declared[1].replace('"', "") or delimiters
    keys = set(map(column_key, known))
    best, choice = (0, False, 0), (0, ",")
    for delimiter in delimiters:
        for position, line in enumerate(lines):
            cells = [cell for cell in _split(line, delimiter) if cell]
            named = len(keys.intersection(chain.from_iterable(map(possible_keys, set(cells)))))
            words = sum(any(map(str.isalpha, cell)) for cell in cells)
            score = (named, not named and words > 1 and delimiter != " ", 0 if named else words)
            if score > best:
                best, choice = score, (position, delimiter)
    return choice


def _unit_row(cells: list[str]) -> list[str]:
    """`cells`, if they are the units of the header above them."""
    units = [cell for cell in cells if not _RULE.fullmatch(cell)]
    return cells if units and all(is_unit(unit.strip("()[]")) for unit in units) else []


def _only_mark(marks: set[str], default: str) -> str:
    return "" if len(marks) > 1 else next(iter(marks), default)


class Table:
    """A CSV-like file, to iterate over once. Titles, totals and comments are skipped.

    The header is found by its `required` and `optional` names, whatever their case and spacing;
    `columns` has them as the caller spelled them, and the other names as the file does. `header`
    has the units that it gives them. A legacy code page is refused only in a cell that is used.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str] = (),
        optional: Sequence[str] = (),
        limit: int | None = None,
    ) -> None:
        self.path = path
        lines = read_lines(path, limit, LONGEST_LINE, legacy=True)
        head = list(islice(lines, _SAMPLE_LINES))
        if not any(map(str.strip, head)):
            raise PabError(f"{path} is empty")
        known = [*required, *optional]
        position, self.delimiter = _find_header(head[:_HEADER_WITHIN], known)
        self.header_line = position + 1
        self._header = _split(head[position], self.delimiter)
        while self._header and not self._header[-1]:
            self._header.pop()
        body = head[self.header_line :]
        self._unit_row = _unit_row(_split(body[0], self.delimiter)) if body else []
        self.header = Header(self._header, known, self._unit_row)
        self.columns = self.header.columns
        check_columns(f"{path}, line {self.header_line}", self.columns, required, optional)
        self.positions = {name: i for i, name in enumerate(self.columns)}
        used = [self.positions[name] + 1 for name in known if name in self.positions]
        self._least_cells = max(used, default=len(self.columns))
        sample = zip_longest(*(_split(line, self.delimiter) for line in body), fillvalue="")
        marks = [decimal_marks(set(cells)) for cells in sample]
        self.decimal = _only_mark(set().union(*marks), ".")
        self._decimals = {
            name: _only_mark(own, self.decimal)
            for name, own in zip(self.columns, marks, strict=False)
        }
        self._scales = {name: rate_scale(unit) or 1.0 for name, unit in self.header.units.items()}
        self._lines = chain(body, lines)

    def decimal_of(self, column: str) -> str:
        """The decimal mark that the column proves, else the table's; "" if there are both."""
        return self._decimals.get(column, self.decimal)

    def rate(self, column: str, text: str) -> float:
        """A number; in Mbit/s if it or its column has a unit of rate."""
        return parse_rate(text, self.decimal_of(column), self._scales.get(column, 1.0))

    def __iter__(self) -> Iterator["Row"]:
        reader = csv.reader(
            self._lines, delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        line = self.header_line + 1
        try:
            for raw in reader:
                cells = list(map(str.strip, raw))
                if self._is_data(cells):
                    yield Row(self, line, self._fitted(cells, line))
                line = self.header_line + reader.line_num + 1
        except csv.Error as error:
            raise self.error(line, f"{error}; check the quotation marks") from None

    def error(self, line: int, message: str) -> PabError:
        return PabError(f"{self.path}, line {line}: {message}")

    def _is_data(self, cells: list[str]) -> bool:
        # Joined files repeat their header.
        if not any(cells) or cells[: len(self._header)] == self._header:
            return False
        # A row of units, or Markdown's rule or fence.
        if cells == self._unit_row or all(map(_RULE.fullmatch, cells)):
            return False
        # A host may be called "mean", but a row's number or time may not.
        if self.columns[0] not in ("src", "dst") and _TOTAL.fullmatch(cells[0]):
            return False
        # "#N/A" is a spreadsheet's failed formula, which must not vanish as a comment.
        return not cells[0].startswith("#") or bool(_SPREADSHEET_ERROR.fullmatch(cells[0]))

    def _fitted(self, cells: list[str], line: int) -> list[str]:
        width = len(self.columns)
        if len(cells) == width:
            return cells
        if len(cells) < self._least_cells or any(cells[width:]):
            hint = f"; quote a value that holds {self.delimiter!r}" if len(cells) > width else ""
            hint += ", such as a decimal comma" if hint and self.delimiter == "," else ""
            raise self.error(line, f"{len(cells)} values, but the header has {width}{hint}")
        return cells[:width] + [""] * (width - len(cells))


@dataclass(slots=True)
class Row:
    """One row. Its methods raise a `PabError` that names the file, line and column."""

    table: Table
    line: int
    cells: list[str]

    def __getitem__(self, column: str) -> str:
        return self.cells[self.table.positions[column]]

    def parse(self, column: str, parser: Callable[[str], T]) -> T:
        try:
            return parser(self[column])
        except ValueError as error:
            raise self.error(f"{column}: {error}") from None

    def number(self, column: str) -> float:
        return self.parse(column, lambda text: self.table.rate(column, text))

    def time(self, column: str) -> float:
        return self.parse(column, lambda text: parse_time(text, self.table.decimal_of(column)))

    def name(self, column: str) -> str:
        return self.parse(column, parse_name)

    def error(self, message: str) -> PabError:
        return self.table.error(self.line, message)
