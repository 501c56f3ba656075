"""Delimited text with a header row, streamed."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from pabtool.errors import PabError
from pabtool.textio.decoding import read_lines
from pabtool.textio.values import decimal_mark, parse_name, parse_number, parse_time

T = TypeVar("T")

# In order of preference. Commas come late, as they may be decimal marks between the others.
_DELIMITERS = "\t;,| "
_HEADER_WITHIN = 50
_SAMPLE_LINES = 1000
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def match_columns(header: Iterable[str], known: Iterable[str]) -> list[str]:
    """`header`, with each name that is a `known` one but for case and spacing spelled like it."""
    exact = set(known)
    counts = Counter(map(_key, exact))
    loose = {_key(name): name for name in exact if counts[_key(name)] == 1}
    return [name if name in exact else loose.get(_key(name), name) for name in header]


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
    keys = set(map(_key, known))
    best, choice = (0, False, 0), (0, ",")
    for delimiter in delimiters:
        for position, line in enumerate(lines):
            cells = [cell for cell in _split(line, delimiter) if cell]
            named = len(keys.intersection(map(_key, cells)))
            words = sum(any(map(str.isalpha, cell)) for cell in cells)
            score = (named, not named and words > 1 and delimiter != " ", 0 if named else words)
            if score > best:
                best, choice = score, (position, delimiter)
    return choice


class Table:
    """A CSV-like file, to iterate over once. Titles, blank rows and comments are skipped.

    The header is found by its `required` and `optional` names, whatever their case and spacing;
    `columns` has them as the caller spelled them, and the other names as the file does.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str] = (),
        optional: Sequence[str] = (),
        limit: int | None = None,
    ) -> None:
        self.path = path
        lines = read_lines(path, limit)
        head = list(islice(lines, _SAMPLE_LINES))
        if not any(map(str.strip, head)):
            raise PabError(f"{path} is empty")
        known = [*required, *optional]
        position, self.delimiter = _find_header(head[:_HEADER_WITHIN], known)
        self.header_line = position + 1
        self._header = _split(head[position], self.delimiter)
        while self._header and not self._header[-1]:
            self._header.pop()
        self.columns = tuple(match_columns(self._header, known))
        check_columns(f"{path}, line {self.header_line}", self.columns, required, optional)
        self.positions = {name: i for i, name in enumerate(self.columns)}
        used = [self.positions[name] + 1 for name in known if name in self.positions]
        self._least_cells = max(used, default=len(self.columns))
        body = head[self.header_line :]
        self.decimal = decimal_mark(cell for line in body for cell in _split(line, self.delimiter))
        self._lines = chain(body, lines)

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
        # "#N/A" is a spreadsheet's failed formula, which must not vanish as a comment.
        return not cells[0].startswith("#") or bool(_SPREADSHEET_ERROR.fullmatch(cells[0]))

    def _fitted(self, cells: list[str], line: int) -> list[str]:
        width = len(self.columns)
        if len(cells) == width:
            return cells
        if len(cells) < self._least_cells or any(cells[width:]):
            hint = f"; quote a value that holds {self.delimiter!r}" if len(cells) > width else ""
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
        return self.parse(column, lambda text: parse_number(text, self.table.decimal))

    def time(self, column: str) -> float:
        return self.parse(column, lambda text: parse_time(text, self.table.decimal))

    def name(self, column: str) -> str:
        return self.parse(column, parse_name)

    def error(self, message: str) -> PabError:
        return self.table.error(self.line, message)
