"""Reports as a LaTeX document. Each `tabular` needs no package, so it can be pasted anywhere."""

from collections.abc import Sequence

from pab_analysis.report.document import Part, Table

_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
% Shrinks a table that is wider than the page.
\newcommand{\fit}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}
\begin{document}"""
_ROWS_PER_PAGE = 45
_SPECIAL = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    # After a line break, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "≥": r"$\geq$",
    "ε": r"$\epsilon$",
    "γ": r"$\gamma$",
}


def latex(parts: Sequence[Part]) -> str:
    blocks = [_PREAMBLE]
    for part in parts:
        blocks += [rf"\section*{{{_escaped(part.title)}}}"] if part.title else []
        blocks += map(_escaped, part.facts)
        for table in part.tables.values():
            blocks += [rf"\subsection*{{{_escaped(table.title)}}}", *_tabulars(table)]
            blocks += [rf"{{\small {_escaped(note)}\par}}" for note in table.remarks(table.limit)]
    return "\n\n".join([*blocks, r"\end{document}"]) + "\n"


def _tabulars(table: Table) -> list[str]:
    numeric = [column.numeric for column in table.columns]
    layout = "".join("r" if is_number else "l" for is_number in numeric)
    headings = " & ".join(_escaped(column.heading) for column in table.columns)
    top = [rf"\fit{{\begin{{tabular}}{{{layout}}}", r"\hline", headings + r" \\", r"\hline"]
    rows = [" & ".join(map(_cell, row, numeric)) + r" \\" for row in table.cells(table.limit)]
    return [
        "\n".join([*top, *rows[start : start + _ROWS_PER_PAGE], r"\hline", r"\end{tabular}}"])
        for start in range(0, len(rows), _ROWS_PER_PAGE)
    ]


def _cell(words: str, numeric: bool) -> str:
    return _escaped(words).replace("-", "$-$") if numeric else _escaped(words)


def _escaped(words: str) -> str:
    escaped = (_SPECIAL.get(c, c if _has_glyph(c) else f"(U+{ord(c):04X})") for c in words)
    return "".join(escaped).replace("--", "-{}-")


def _has_glyph(character: str) -> bool:
    """pdfLaTeX stops at a character outside its fonts, so those are written as their number."""
    return ord(character) < 0x100 or character in "ĂăĄąĆćČčĎďĘęĚěĞğİıŁłŃńŇňŐőŒœŘřŚśŞşŠšŤťŮůŰűŹźŻżŽž"
