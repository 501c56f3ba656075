"""An estimator's answers for many paths, which are asked for and renewed a piece at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Self

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.inference.intervals import Estimates
from pabtool.records import Traits
from pabtool.store.curves import Curves

PIECE = 2048
"""The spare rate of this many paths takes a third of a second, and some tens of MB."""


@dataclass(frozen=True)
class Answers:
    """A row for each of `paths`, and when it was `asked` for."""

    paths: Ints
    asked: Floats
    estimates: Estimates
    traits: Traits | None

    def rows(self, chosen: np.ndarray) -> Self:
        taken: Self = _each(lambda arrays: arrays[0][chosen], [self])
        return taken


@dataclass(frozen=True)
class Shown(Answers):
    """With the rest of what a `Snapshot` has for each path."""

    success: Floats | Curves
    measured: Floats
    informed: Floats


def pieces(paths: Ints) -> list[Ints]:
    return [paths[start : start + PIECE] for start in range(0, len(paths), PIECE)]


def joined(parts: Sequence[Any]) -> Any:
    """The rows of all `parts`, which are `Answers` or `Estimates`."""
    return parts[0] if len(parts) == 1 else _each(np.concatenate, parts)


def to_renew(old: Answers, paths: Ints, measured: Floats) -> Ints:
    """Those of `paths`, a superset of the old ones, to ask for again.

    They are the new ones, the ones `measured` since, and a piece of those that have waited longest.
    """
    asked = np.full(len(paths), -np.inf)
    asked[np.searchsorted(paths, old.paths)] = old.asked
    due = np.isinf(asked) | (measured >= asked)
    due[np.where(due, np.inf, asked).argsort(kind="stable")[:PIECE]] = True
    return paths[due]


def merged(old: Shown, new: Shown) -> Shown:
    """Rising paths, with the rows of `new` in place of those of `old`."""
    both: Shown = joined([new, old])
    return both.rows(np.unique(both.paths, return_index=True)[1])


def _each(combine: Callable[[Any], np.ndarray], parts: Sequence[Any]) -> Any:
    """A record like `parts`, in which every array is theirs put through `combine`."""
    first = parts[0]
    if any(part is None for part in parts):
        return None
    if isinstance(first, np.ndarray):
        return combine(parts)
    if not is_dataclass(first) or isinstance(first, type):
        return first
    names = [field.name for field in fields(first)]
    return replace(first, **{n: _each(combine, [getattr(p, n) for p in parts]) for n in names})
