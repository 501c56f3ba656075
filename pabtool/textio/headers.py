"""Which column a header's cell names, and in which unit."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from pabtool.textio.decoding import narrowed
from pabtool.textio.units import is_unit

_BRACKETED = re.compile(r"(.+)[(\[]([^()\[\]]*)[)\]]")
_BEFORE_UNIT = re.compile(r"[\s_/,.-]+(?:in[ _])?|(?<=[a-z])(?=[A-Z])")
_LONGEST_HEADING = 200
_SYNONYMS = {
    **dict.fromkeys(("timestamp", "datetime"), "time"),
    **dict.fromkeys(("source", "from", "sender"), "src"),
    **dict.fromkeys(("destination", "dest", "to", "receiver", "target"), "dst"),
}


def column_key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def match_columns(header: Iterable[str], known: Iterable[str]) -> list[str]:
    """`header`, with each name that is a `known` one but for case and spacing spelled like it."""
    exact = set(known)
    counts = Counter(map(column_key, exact))
    loose = {column_key(name): name for name in exact if counts[column_key(name)] == 1}
    return [name if name in exact else loose.get(column_key(name), name) for name in header]


def _readings(cell: str) -> Iterator[tuple[str, str]]:
    """Each (name, unit) that a cell such as `rate_in (Mbit/s)` or `timestamp_ms` may be."""
    if len(cell) > _LONGEST_HEADING or not any(map(str.isalpha, cell)):
        return
    cell = narrowed(cell)
    splits = [(cell, "")]
    if bracketed := _BRACKETED.fullmatch(cell):
        splits.append((bracketed[1].strip(), bracketed[2].strip()))
    else:
        for gap in _BEFORE_UNIT.finditer(cell):
            if is_unit(unit := cell[gap.end() :]):
                # The "in" of `rate_in_mbps` is part of the name; that of `time in s` is not.
                splits += [(cell[: gap.end()], unit), (cell[: gap.start()], unit)]
    for name, unit in splits:
        yield _SYNONYMS.get(column_key(name), name), unit


def possible_keys(cell: str) -> set[str]:
    return {column_key(cell), *(column_key(name) for name, _ in _readings(cell))}


class Header:
    """`columns` has the `known` names as the caller spells them, and the rest as the file does.

    A cell with a unit or a synonym stands for a known name only if no cell is plainly that name.
    `units` and `spellings` have what the file says of such columns.
    """

    def __init__(
        self, cells: Sequence[str], known: Sequence[str], unit_row: Sequence[str] = ()
    ) -> None:
        columns, plain = match_columns(cells, known), set(known)
        missing = {column_key(name): name for name in plain.difference(columns)}
        self.units: dict[str, str] = {}
        self.spellings: dict[str, str] = {}
        for i, cell in enumerate(cells):
            if columns[i] in plain:
                continue
            for name, unit in _readings(cell):
                if column := missing.get(column_key(name)):
                    columns[i], self.spellings[column] = column, cell
                    self.units |= {column: unit} if unit else {}
                    break
        for column, cell in zip(columns, unit_row, strict=False):
            if is_unit(unit := cell.strip("()[]")):
                self.units.setdefault(column, unit)
        self.columns = tuple(columns)
