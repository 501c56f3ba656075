"""Finding runs, and summing their tables a batch at a time so that memory stays bounded."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pabtool.inference.intervals import SELECTORS
from pabtool.store.manifest import is_run, runs_in
from pabtool.store.reader import Run
from pabtool.store.sink import MemorySink

RunLike = Run | str | PathLike[str]
Source = RunLike | MemorySink
"""A run, its folder, or the sink of a `Tracker` that wrote no files."""

_MERGE_EVERY = 16


def open_run(run: RunLike) -> Run:
    return run if isinstance(run, Run) else Run(Path(run))


def asks_spare(source: Source) -> bool:
    """Whether a run folder answers the spare-rate question, and not the paper's."""
    return not isinstance(source, MemorySink) and open_run(source).settings.question == "spare"


def find_runs(folders: Iterable[RunLike]) -> list[Run]:
    """The runs named, each once. A folder of runs, such as a sweep, stands for all of them."""
    runs: dict[Path, Run] = {}
    for folder in folders:
        for run in [folder] if isinstance(folder, Run) else map(Run, _members(Path(folder))):
            runs.setdefault(run.path.resolve(), run)
    return list(runs.values())


def is_sweep(runs: Sequence[Run]) -> bool:
    return len(runs) > 1 and all(run.manifest.get("sweep") for run in runs)


def _members(folder: Path) -> list[Path]:
    if is_run(folder):
        return [folder]
    return sorted(runs_in(folder), key=lambda path: natural_order(path.name)) or [folder]


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts h2 before h10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]


def batches(
    source: Source, table: str, columns: Sequence[str], where: pc.Expression | None = None
) -> Iterator[pd.DataFrame]:
    if not isinstance(source, MemorySink):
        yield from open_run(source).batches(table, list(columns), where)
    elif table in source.schemas and len(frame := source.frame(table)):
        rows = frame if where is None else pa.Table.from_pandas(frame).filter(where).to_pandas()
        yield rows[list(columns)]


def highest(source: Source, table: str, column: str, where: pc.Expression | None = None) -> int:
    """The largest value of a whole-number column; 0 if the table is empty."""
    parts = batches(source, table, [column], where)
    return max((int(part[column].max()) for part in parts if len(part)), default=0)


def totals(
    parts: Iterable[pd.DataFrame], keys: Sequence[str], columns: Sequence[str]
) -> pd.DataFrame:
    """Sums of `columns` and the number of `rows`, for each value of `keys`."""
    sums: list[pd.DataFrame] = []
    names = [*columns, "rows"]

    def merged(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.groupby(list(keys), sort=False, dropna=False)[names].sum().reset_index()

    for part in parts:
        if len(part):
            sums.append(merged(part.assign(rows=1)))
        if len(sums) == _MERGE_EVERY:
            sums = [merged(pd.concat(sums))]
    return merged(pd.concat(sums)) if sums else pd.DataFrame(columns=[*keys, *names], dtype=float)


def span_of(source: Source, table: str, spans: int) -> Callable[[pd.DataFrame], pd.Series]:
    """A function that places rows in at most `spans` equal, consecutive stretches of `seq`."""
    length = highest(source, table, "seq") // spans + 1
    return lambda rows: rows["seq"] // length


def in_order(frame: pd.DataFrame, source: Source, keys: Sequence[str]) -> pd.DataFrame:
    """Sorted by `keys`: estimators as the user gave them, and selectors as the paper does."""
    estimators = () if isinstance(source, MemorySink) else open_run(source).manifest["estimators"]
    orders = {"estimator": estimators, "steered_by": estimators, "selector": SELECTORS}

    def rank(column: pd.Series) -> pd.Series:
        if column.name not in orders:
            return column
        names = dict.fromkeys([*orders[column.name], *column.unique()])
        return column.map({name: position for position, name in enumerate(names)})

    return frame.sort_values(list(keys), key=rank, kind="stable", ignore_index=True)
