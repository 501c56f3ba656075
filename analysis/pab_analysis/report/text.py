"""Reports as plain text and as Markdown."""

import re
import textwrap
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from pab_analysis.report.document import Part, Table

WIDTH = 100
_GAP = "  "
_SHORTEST_LABEL = 9


def text(parts: Sequence[Part]) -> str:
    blocks = []
    for part in parts:
        if heading := [line for fact in (part.title, *part.facts) for line in _wrap(fact)]:
            blocks.append(heading)
        blocks += [_text_table(table) for table in part.tables.values()]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _wrap(sentence: str) -> list[str]:
    return textwrap.wrap(sentence, WIDTH, break_on_hyphens=False)


def _text_table(table: Table) -> list[str]:
    rows = [[column.heading for column in table.columns], *table.cells(table.limit)]
    numeric = [column.numeric for column in table.columns]
    widths = _fitted([max(map(cell_len, cells)) for cells in zip(*rows, strict=True)], numeric)
    rows.insert(1, ["-" * width for width in widths])
    lines = [_GAP.join(map(_padded, row, widths, numeric)).rstrip() for row in rows]
    notes = [line for note in table.remarks(table.limit) for line in _wrap(note)]
    return [*_wrap(table.title), *lines, *notes]


def _fitted(widths: list[int], numeric: Sequence[bool]) -> list[int]:
    """Narrow the widest labels until the table fits. Numbers are never cut."""
    labels = [position for position, is_number in enumerate(numeric) if not is_number]
    while labels and sum(widths) + len(_GAP) * (len(widths) - 1) > WIDTH:
        widest = max(labels, key=widths.__getitem__)
        if widths[widest] <= _SHORTEST_LABEL:
            break
        widths[widest] -= 1
    return widths


def _padded(cell: str, width: int, numeric: bool) -> str:
    if cell_len(cell) > width:
        # Host names differ at either end, so the middle goes.
        tail = width // 3
        cell = f"{set_cell_size(cell, width - tail - 1)}…{set_cell_size(cell[::-1], tail)[::-1]}"
    padding = " " * (width - cell_len(cell))
    return padding + cell if numeric else cell + padding


def markdown(parts: Sequence[Part]) -> str:
    blocks = []
    for part in parts:
        blocks += [f"## {_escaped(part.title)}"] if part.title else []
        blocks += map(_escaped, part.facts)
        for table in part.tables.values():
            blocks += [f"### {_escaped(table.title)}", _markdown_table(table)]
            blocks += map(_escaped, table.remarks(table.limit))
    return "\n\n".join(blocks) + "\n"


def _markdown_table(table: Table) -> str:
    rows = [[column.heading for column in table.columns], *table.cells(table.limit)]
    rows = [[_escaped(cell) for cell in row] for row in rows]
    rows.insert(1, ["---:" if column.numeric else "---" for column in table.columns])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _escaped(words: str) -> str:
    # An underscore inside a word is never emphasis, and safe_rate reads better without a slash.
    return re.sub(r"[\\`*\[\]<|~$&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", words)
