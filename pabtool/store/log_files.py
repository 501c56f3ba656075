"""The rows of a CSV or Parquet measurement log, as checked and typed DataFrames."""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import Any, get_args
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pabtool.errors import PabError
from pabtool.records import Kind
from pabtool.store.log_units import TimeStyle, time_style
from pabtool.store.manifest import check_not_several
from pabtool.textio import Table, parse_flag, parse_name, parse_number, parse_time
from pabtool.textio.dates import is_time_of_day
from pabtool.textio.headers import Header, column_key
from pabtool.textio.tables import check_columns
from pabtool.textio.units import rate_scale
from pabtool.textio.values import LATEST_TIME, is_number, parse_rate

BATCH_ROWS = 20_000
_FEW_ROWS = 500
REQUIRED = ("seq", "time", "src", "dst", "rate_in")
OUTCOMES = ("z", "rate_out")
LOG_KEYS = ("repeat", "steered_by")
# Other tools use these words for other things, so they count only together, as a run has them.
SHAPE = ("kind", "packets", "size", "window", "position")
_WITH_SHAPE = ("loss", "sender_limit", "seconds")
_OPTIONAL = (*OUTCOMES, *LOG_KEYS, *SHAPE, *_WITH_SHAPE)

_NAMES = ("src", "dst", "steered_by", "kind")
_RATES = ("rate_in", "rate_out", "sender_limit")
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


_IN_MBITS = "; rates are in Mbit/s, unless the header gives a unit, as in 'rate_in (bit/s)'"
_RANGES = {
    "seq": _Range(0, 1e15, whole=True),
    "time": _Range(-LATEST_TIME, LATEST_TIME, hint="; times are in seconds, or as 'time (ms)'"),
    "rate_in": _Range(1e-6, _FASTEST, hint=_IN_MBITS),
    # Packets that arrive bunched give any output rate at all.
    "rate_out": _Range(0, np.inf, blank=True, hint="; leave an unknown one empty"),
    "z": _Range(0, 1, whole=True, blank=True),
    "repeat": _Range(0, 1e6, whole=True),
    "packets": _Range(2, 1e9, whole=True),
    "size": _Range(1, 65_535, whole=True),
    "window": _Range(1, 1e9, whole=True),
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
    header: Header
    decimal_of: Callable[[str], str] = lambda column: "."

    def typed(self, times: TimeStyle) -> pd.DataFrame:
        """Names as text and the rest as floats, NaN for blank; `origin` and `place` for errors."""
        frame = pd.DataFrame({n: self._column(n, times) for n in used_columns(self.columns)})
        if (unknown := frame.reindex(columns=OUTCOMES).isna().all(axis=1)).any():
            raise self._error(unknown, "neither z nor rate_out has a value; remove the row")
        return frame.assign(origin=self.origin, place=self.places)

    def _error(self, bad: Any, message: str) -> PabError:
        return PabError(f"{self.origin} {self.places[np.argmax(bad)]}: {message}")

    def _column(self, name: str, times: TimeStyle) -> np.ndarray:
        if name in _NAMES:
            return self._parsed(name, _kind if name == "kind" else parse_name)
        values, allowed = self._numbers(name, times), _RANGES[name]
        if (bad := allowed.misses(values)).any():
            value = values[bad][0]
            reason = "the value is missing" if np.isnan(value) else f"{value:g} is not {allowed}"
            raise self._error(bad, f"{name}: {reason}")
        return values

    def _numbers(self, name: str, times: TimeStyle) -> np.ndarray:
        column = self.columns[name]
        if name == "time" and column.dtype.kind in "Mm":
            if column.dtype.kind == "M":
                column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
            return column.dt.total_seconds().to_numpy(float, na_value=np.nan)
        decimal, scale = self.decimal_of(name), self._scale(name)
        convert = times.seconds if name == "time" else lambda numbers: numbers * scale
        if column.dtype.kind in "biuf":
            return convert(column.to_numpy(float, na_value=np.nan))
        if decimal == "." and name != "z":
            # Plain numbers, as programs write them, convert many times faster in bulk.
            with suppress(ValueError, TypeError):
                if np.isfinite(values := column.to_numpy(float)).all():
                    return convert(values)

        def parse(text: str) -> float:
            if text.lower() in _MISSING:
                return np.nan
            if name == "z":
                return parse_flag(text)
            if name in _RATES:
                return parse_rate(text, decimal, scale)
            if name == "time" and not is_number(text.strip()):
                return parse_time(text, decimal, times.order)
            return convert(parse_number(text, decimal))

        return self._parsed(name, parse).astype(float)

    def _scale(self, name: str) -> float:
        if name not in _RATES or name not in self.header.units:
            return 1.0
        if scale := rate_scale(unit := self.header.units[name]):
            return scale
        raise self._error(
            [True], f"{name} is in {unit[:40]!r}; use bit/s, kbit/s, MB/s or the like"
        )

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


def read_batches(path: Path, rows: int | None = None) -> Iterator[Batch]:
    """`path` is a CSV file, a Parquet file or a folder of Parquet files."""
    rows = rows or BATCH_ROWS
    if path.is_dir():
        check_not_several(path)
        return _dataset_batches(path, rows)
    if not path.is_file():
        problem = "is not a regular file; save it to one" if path.exists() else "does not exist"
        raise PabError(f"{path} {problem}")
    return _parquet_batches(path, {}, rows) if _is_parquet(path) else _csv_batches(path, rows)


def read_time_style(path: Path) -> TimeStyle:
    """How the log writes its times, which no one row can tell."""
    if (first := next(read_batches(path, _FEW_ROWS), None)) is None:
        return TimeStyle()
    cells = (cell for batch in read_batches(path, _FEW_ROWS) for cell in batch.columns["time"])
    times = (text for text, _ in groupby(map(str, cells)))
    unit, where = first.header.units.get("time", ""), f"{first.origin} {first.places[0]}"
    return time_style(times, unit, first.decimal_of("time"), where)


def _is_parquet(path: Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"


def _csv_batches(path: Path, size: int) -> Iterator[Batch]:
    table = Table(path, REQUIRED, _OPTIONAL)
    _check_outcome(f"{path}, line {table.header_line}", table.columns)
    rows = iter(table)
    while chunk := list(islice(rows, size)):
        cells = zip(table.columns, zip(*(row.cells for row in chunk), strict=True), strict=True)
        columns = {name: pd.Series(values, dtype=object) for name, values in cells}
        _join_date(columns)
        lines = np.array([row.line for row in chunk])
        yield Batch(f"{path}, line", lines, columns, table.header, table.decimal_of)


def _join_date(columns: dict[str, pd.Series]) -> None:
    """Spreadsheets often have the day in one column and the time of day in another."""
    date = next((name for name in columns if column_key(name) in ("date", "day")), None)
    if date and is_time_of_day(columns["time"].iloc[0]):
        columns["time"] = columns.pop(date) + " " + columns["time"]


def _dataset_batches(folder: Path, size: int) -> Iterator[Batch]:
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
        yield from _parquet_batches(file, dict(p.split("=", 1) for p in folders if "=" in p), size)


def _parquet_batches(path: Path, partition: dict[str, str], size: int) -> Iterator[Batch]:
    """`partition` has the columns that Hive-style folder names stand for."""
    try:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            stored = file.schema_arrow.names
            constant = {key: value for key, value in partition.items() if key not in stored}
            header = Header([*stored, *constant], (*REQUIRED, *_OPTIONAL))
            names = header.columns
            check_columns(str(path), names, REQUIRED, _OPTIONAL)
            _check_outcome(str(path), names)
            first = 1
            for batch in file.iter_batches(size, use_threads=False):
                values = [column.to_pandas() for column in batch.columns]
                values += [pd.Series([text] * len(batch)) for text in constant.values()]
                places = first + np.arange(len(batch))
                yield Batch(f"{path}, row", places, dict(zip(names, values, strict=True)), header)
                first += len(batch)
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        reason = str(error).partition("\n")[0]
        raise PabError(f"{path} is not readable Parquet ({reason}); export it again") from None
