"""Whether a line that has only short words lists a host, such as `node1`, or is a heading."""

import re
from collections.abc import Callable
from itertools import pairwise

from pabtool.errors import PabError
from pabtool.inventory.columns import HOST_HEADINGS
from pabtool.inventory.entries import Listing, Shape, shape
from pabtool.inventory.lines import Line
from pabtool.textio.headers import column_key

_NUMBERED_MACHINE = re.compile(r"[a-z][a-z_-]*\d[a-z\d_-]*")
_DOUBT = "a short name is taken for a host; if it is a heading, put # before it"
# Headings that are also common names of machines.
_ROLES = ("server", "dns")
_NUMBERED_GROUP = re.compile(r"(site|rack|pair|group|region|zone|set|cluster|batch)[_-]?\d+")


def is_machine(word: str) -> bool:
    """`node1` and `alpha` look like machines; `Oslo` could be a place."""
    return shape(word) == Shape.SHORT and (word.islower() or any(map(str.isdigit, word)))


def is_numbered(word: str) -> bool:
    return _NUMBERED_MACHINE.fullmatch(word) is not None and not _NUMBERED_GROUP.fullmatch(word)


def _is_spaced(line: Line) -> bool:
    return not re.search(r"[,;|\t]", line.text)


class ShortNames:
    """Judges a line by how the other `rows` look, and by its place among them."""

    def __init__(self, rows: list[Line], listing: Listing, is_script: bool) -> None:
        def mostly(test: Callable[[Line], bool]) -> bool:
            return 2 * sum(map(test, rows)) >= len(rows)

        self._listing, self._is_script = listing, is_script
        self._first = rows[0] if rows else None
        self._next = {row.number: following for row, following in pairwise(rows)}
        self._has_full_names = any(row.shape > Shape.SHORT for row in rows)
        self._has_sections = sum(row.after_gap for row in rows) > 1
        self._mostly_machines = mostly(lambda row: is_machine(row.words[0]))
        self._mostly_single = mostly(lambda row: len(row.words) == 1)

    def is_host(self, line: Line, words: list[str], after_host: bool) -> bool:
        """Whether the first of `words` is one. `after_host`: whether the row above had one."""
        key = column_key(" ".join(words))
        is_heading = key in HOST_HEADINGS and (self._has_full_names or key not in _ROLES)
        if (
            self._is_script
            or is_heading
            or line.text.endswith(":")
            or shape(words[0]) != Shape.SHORT
        ):
            return False
        if line.after_gap and line.underlined and not is_numbered(words[0]):
            return False
        if self._has_full_names:
            return self._among_full_names(line, words, after_host)
        return self._among_short_names(line, words)

    def _row_below(self, line: Line) -> Line | None:
        following = self._next.get(line.number)
        return following if following and not following.after_gap else None

    def _among_full_names(self, line: Line, words: list[str], after_host: bool) -> bool:
        word, below = words[0], self._row_below(line)
        if word.lower() == "localhost" or is_numbered(word):
            return True
        if not is_machine(word) or (len(words) > 1 and (_is_spaced(line) or not after_host)):
            return False
        above_host = below is not None and below.shape > Shape.SHORT
        if line.after_gap and above_host and (line is not self._first or self._has_sections):
            return False
        if not word.islower() and not (above_host or (after_host and not line.after_gap)):
            return False
        self._listing.note(_DOUBT, line.number, word)
        return True

    def _among_short_names(self, line: Line, words: list[str]) -> bool:
        is_phrase = len(words) > 1 and _is_spaced(line)
        if is_machine(words[0]):
            return not (line.after_gap and is_phrase and self._mostly_single and words[0].isalpha())
        if len(words) == 1:
            below = self._row_below(line)
            if not (
                line.after_gap and self._mostly_machines and below and below.words[0].islower()
            ):
                return True
            if self._has_sections or is_numbered(below.words[0]):
                return False
            self._listing.note(_DOUBT, line.number, words[0])
            return True
        if is_phrase and (len(words) > 3 or self._mostly_single or self._mostly_machines):
            return False
        if machine := next(filter(is_numbered, words[1:]), None):
            raise PabError(
                f"{self._listing.where(line.number)}: the host could be {words[0]!r} or "
                f"{machine!r}; name the columns in a first line, such as site,host"
            )
        return not (line is self._first and self._mostly_machines)
