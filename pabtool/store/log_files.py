"""The rows of a CSV or Parquet measurement log, as checked and typed DataFrames."""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, get_args
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pabtool.errors import PabError
from pabtool.records import Kind
from pabtool.store.manifest import check_not_several
from pabtool.textio import Table, parse_flag, parse_name, parse_number, parse_time
from pabtool.textio.tables import check_columns, match_columns
from pabtool.textio.values import LATEST_TIME

BATCH_ROWS = 20_000
REQUIRED = ("seq", "time", "src", "dst", "rate_in")
OUTCOMES = ("z", "rate_out")
LOG_KEYS = ("repeat", "steered_by")
# Other tools use these words for other things, so they count only together, as a run has them.
SHAPE = ("kind", "packets", "size", "window", "position")
_WITH_SHAPE = ("loss", "sender_limit", "seconds")
_OPTIONAL = (*OUTCOMES, *LOG_KEYS, *SHAPE, *_WITH_SHAPE)

_NAMES = ("src", "dst", "steered_by", "kind")
_MISSING = ("", "na", "n/a", "nan", "null", "none")
_FASTEST = 100_000


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    whole: bool = False
    blank: bool = False
    hint: str = ""

    def misses(self, values: np.ndarray) -> np.ndarray:
        fits = (values >= self.low) & (values <= self.high)
        if self.whole:
            fits &= values == np.floor(values)
        return ~(fits | (np.isnan(values) & self.blank))

    def __str__(self) -> str:
        number = "a whole number" if self.whole else "a number"
        return f"{number} from {self.low:g} to {self.high:g}{self.hint}"


_IN_MBITS = "; rates are in Mbit/s"
_RANGES = {
    "seq": _Range(0, 1e15, whole=True),
    "time": _Range(-LATEST_TIME, LATEST_TIME, hint="; times are in seconds"),
    "rate_in": _Range(1e-6, _FASTEST, hint=_IN_MBITS),
    # Packets that arrive bunched give any output rate at all.
    "rate_out": _Range(0, np.inf, blank=True, hint="; leave an unknown one empty"),
    "z": _Range(0, 1, whole=True, blank=True),
    "repeat": _Range(0, 1e6, whole=True),
    "packets": _Range(2, 1e6, whole=True),
    "size": _Range(1, 65_535, whole=True),
    "window": _Range(1, 1e6, whole=True),
    "position": _Range(0, 1e6, whole=True),
    "loss": _Range(0, 1, blank=True),
    "seconds": _Range(0, LATEST_TIME, blank=True),
    "sender_limit": _Range(0, _FASTEST, blank=True, hint=_IN_MBITS),
}


@dataclass(frozen=True)
class Batch:
    """Rows as the file has them. `places` are their line numbers, or row numbers in Parquet."""

    origin: str
    places: np.ndarray
    columns: dict[str, pd.Series]
    decimal: str = "."

    def typed(self) -> pd.DataFrame:
        """Names as text and the rest as floats, NaN for blank; `origin` and `place` for errors."""
        frame = pd.DataFrame({name: self._column(name) for name in used_columns(self.columns)})
        if (unknown := frame.reindex(columns=OUTCOMES).isna().all(axis=1)).any():
            raise self._error(unknown, "neither z nor rate_out has a value; remove the row")
        return frame.assign(origin=self.origin, place=self.places)

    def _error(self, bad: Any, message: str) -> PabError:
        return PabError(f"{self.origin} {self.places[np.argmax(bad)]}: {message}")

    def _column(self, name: str) -> np.ndarray:
        if name in _NAMES:
            return self._parsed(name, _kind if name == "kind" else parse_name)
        values, allowed = self._numbers(name), _RANGES[name]
        if (bad := allowed.misses(values)).any():
            value = values[bad][0]
            reason = "the value is missing" if np.isnan(value) else f"{value:g} is not {allowed}"
            raise self._error(bad, f"{name}: {reason}")
        return values

    def _numbers(self, name: str) -> np.ndarray:
        column = self.columns[name]
        if name == "time" and column.dtype.kind in "Mm":
            if column.dtype.kind == "M":
                column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
            column = column.dt.total_seconds()
        if column.dtype.kind in "biuf":
            return column.to_numpy(float, na_value=np.nan)
        if self.decimal == "." and name != "z":
            # Plain numbers, as programs write them, convert many times faster in bulk.
            with suppress(ValueError, TypeError):
                if np.isfinite(values := column.to_numpy(float)).all():
                    return values

        def parse(text: str) -> float:
            if text.lower() in _MISSING:
                return np.nan
            if name == "z":
                return parse_flag(text)
            return (parse_time if name == "time" else parse_number)(text, self.decimal)

        return self._parsed(name, parse).astype(float)

    def _parsed(self, name: str, parser: Callable[[str], Any]) -> np.ndarray:
        """Parses each distinct value once: most columns repeat themselves."""
        try:
            codes, distinct = pd.factorize(self.columns[name], use_na_sentinel=False)
        except TypeError:
            raise self._error([True], f"{name}: a row must have one value, not a list") from None
        values = np.empty(len(distinct), object)
        for code, value in enumerate(distinct.tolist()):
            try:
                values[code] = parser(_text(value))
            except ValueError as error:
                raise self._error(codes == code, f"{name}: {error}") from None
        return values[codes]


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _kind(text: str) -> str:
    if text.lower() not in get_args(Kind):
        raise ValueError(f"{text[:40]!r} is not one of {', '.join(get_args(Kind))}")
    return text.lower()


def used_columns(present: Container[str]) -> list[str]:
    shape = (*SHAPE, *_WITH_SHAPE) if all(name in present for name in SHAPE) else ()
    return [name for name in (*REQUIRED, *OUTCOMES, *LOG_KEYS, *shape) if name in present]


def _check_outcome(where: str, columns: Sequence[str]) -> None:
    if not any(name in columns for name in OUTCOMES):
        raise PabError(f"{where}: no column z or rate_out; a log needs one of them")


def read_batches(path: Path) -> Iterator[Batch]:
    """`path` is a CSV file, a Parquet file or a folder of Parquet files."""
    if path.is_dir():
        check_not_several(path)
        return _dataset_batches(path)
    if not path.is_file():
        problem = "is not a regular file; save it to one" if path.exists() else "does not exist"
        raise PabError(f"{path} {problem}")
    return _parquet_batches(path, {}) if _is_parquet(path) else _csv_batches(path)


def _is_parquet(path: Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"


def _csv_batches(path: Path) -> Iterator[Batch]:
    table = Table(path, REQUIRED, _OPTIONAL)
    _check_outcome(f"{path}, line {table.header_line}", table.columns)
    rows = iter(table)
    while chunk := list(islice(rows, BATCH_ROWS)):
        cells = zip(table.columns, zip(*(row.cells for row in chunk), strict=True), strict=True)
        columns = {name: pd.Series(values, dtype=object) for name, values in cells}
        yield Batch(f"{path}, line", np.array([row.line for row in chunk]), columns, table.decimal)


def _dataset_batches(folder: Path) -> Iterator[Batch]:
    def natural(file: Path) -> list[str]:
        return [part.zfill(20) for part in re.split(r"(\d+)", str(file))]

    # Parquet's convention: a leading dot or underscore marks a file that is not data.
    files = [
        file
        for file in folder.rglob("*")
        if not any(part.startswith((".", "_")) for part in file.relative_to(folder).parts)
        if file.is_file() and _is_parquet(file)
    ]
    if not files:
        raise PabError(f"{folder} is not a run and holds no Parquet files; name the log file")
    for file in sorted(files, key=natural):
        folders = (unquote(part) for part in file.relative_to(folder).parts[:-1])
        yield from _parquet_batches(file, dict(p.split("=", 1) for p in folders if "=" in p))


def _parquet_batches(path: Path, partition: dict[str, str]) -> Iterator[Batch]:
    """`partition` has the columns that Hive-style folder names stand for."""
    try:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            stored = file.schema_arrow.names
            constant = {key: value for key, value in partition.items() if key not in stored}
            names = match_columns([*stored, *constant], (*REQUIRED, *_OPTIONAL))
            check_columns(str(path), names, REQUIRED, _OPTIONAL)
            _check_outcome(str(path), names)
            first = 1
            for batch in file.iter_batches(BATCH_ROWS, use_threads=False):
                values = [column.to_pandas() for column in batch.columns]
                values += [pd.Series([text] * len(batch)) for text in constant.values()]
                places = first + np.arange(len(batch))
                yield Batch(f"{path}, row", places, dict(zip(names, values, strict=True)))
                first += len(batch)
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        reason = str(error).partition("\n")[0]
        raise PabError(f"{path} is not readable Parquet ({reason}); export it again") from None
