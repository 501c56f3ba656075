"""Errors that the user can put right. They print as one line; anything else is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class PabError(Exception):
    """An expected failure. The message names the file, line or host, and the remedy."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The second half of an "unknown name" message: the nearest name, else some known ones."""
    names = sorted(known)
    folded = {name.casefold(): name for name in names}
    if near := get_close_matches(word.casefold(), folded, n=1):
        return f"did you mean {folded[near[0]]!r}?"
    if not names:
        return "there are none to choose from"
    return "choose from " + ", ".join(names[:25]) + (", ..." if len(names) > 25 else "")
