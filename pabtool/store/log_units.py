"""What a log's times and rates are in, and whether its rates can be in one unit."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from pabtool.arrays import Floats
from pabtool.errors import PabError
from pabtool.textio.dates import DayOrder, day_order, has_year_last
from pabtool.textio.units import DAY, time_scale
from pabtool.textio.values import is_number, parse_number
from pabtool.topology.notes import Notes

_SAMPLE = 200
# The years 2000 to 2050, as a spreadsheet counts days and as seconds since 1970.
_DAY_NUMBERS = (36_526, 54_789)
_UNIX_SECONDS = (946_684_800, 2_524_608_000)
_DAY_OF_1970 = 25_569
_FRACTIONS = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_NO_UNIT = re.compile(r"|utc|gmt|(unix|epoch|posix)( time)?", re.IGNORECASE)
# Bunched packets can give one window any output rate, but not most of a path's windows. The
# smallest slip of unit, bytes for bits, is a factor of 8.
_FAR_ABOVE = 5.0
_ALL_BYTES = 0.15
_ALL_KILO = 0.0015
_STATE_UNITS = "put each column's unit in its header, as in 'rate_out (kbit/s)'"


@dataclass(frozen=True)
class TimeStyle:
    """A number is `scale` seconds from `origin`. `note` says what was assumed."""

    scale: float = 1.0
    origin: float = 0.0
    order: DayOrder | None = None
    note: str = ""

    def seconds(self, numbers: Any) -> Any:
        seconds = (numbers - self.origin) * self.scale
        # A day's fraction is never exact, and a spreadsheet keeps milliseconds at most.
        return np.round(seconds, 3) if self.origin else seconds


def time_style(times: Iterator[str], unit: str, decimal: str, where: str) -> TimeStyle:
    """From a column's successive distinct values. Only dates may need more than the first few."""
    sample = list(islice(times, _SAMPLE))
    if any(map(has_year_last, sample)):
        order = next(filter(None, map(day_order, chain(sample, times))), None)
        return TimeStyle(order=order, note=f"dates are read as {order}/year" if order else "")
    numbers = np.array(list(_numbers(sample, decimal)))
    scale = time_scale(unit)
    if not len(numbers):
        return TimeStyle()
    if scale is None and not _NO_UNIT.fullmatch(unit):
        raise PabError(f"{where}: time is in {unit[:40]!r}; use s, ms, us, ns, min, h or days")
    in_days = _within(numbers, _DAY_NUMBERS)
    if in_days and (scale == DAY or (scale is None and _are_days(numbers))):
        note = "times are read as a spreadsheet's days; if they are seconds, head them 'time (s)'"
        return TimeStyle(DAY, _DAY_OF_1970, note="" if scale else note)
    if scale is not None:
        return TimeStyle(scale)
    for fraction, name in _FRACTIONS.items():
        if _within(numbers * fraction, _UNIX_SECONDS):
            return TimeStyle(fraction, note=f"times are read as {name} since 1970")
    note = "times are read as seconds; if they are a spreadsheet's days, head them 'time (days)'"
    return TimeStyle(note=note if in_days else "")


def _numbers(texts: Iterable[str], decimal: str) -> Iterator[float]:
    for text in filter(is_number, texts):
        with suppress(ValueError):  # It is refused later, with its line.
            yield parse_number(text, decimal)


def _within(numbers: Floats, bounds: tuple[float, float]) -> bool:
    return bool(bounds[0] < numbers.min() and numbers.max() < bounds[1])


def _are_days(numbers: Floats) -> bool:
    """Whether these numbers make no sense as seconds, or fit days too well for chance."""
    gaps = np.diff(np.unique(numbers))
    if not len(gaps) or (len(gaps) == 1 and gaps[0] >= 1):
        return False

    def near_multiples(step: float, tolerance: float) -> bool:
        return bool((abs((numbers * DAY + step / 2) % step - step / 2) < tolerance).all())

    # Six decimals of a day keep the second to within 0.05, and five the minute to within 0.5.
    on_the_clock = near_multiples(1, 0.05) or near_multiples(60, 0.5)
    has_many_decimals = (abs(numbers - numbers.round(3)) > 1e-9).any()
    # No tool measures a thousand times a second.
    return bool(np.median(gaps) < 0.9e-3 or (on_the_clock and has_many_decimals))


@dataclass
class _Ratios:
    rows: int = 0
    far_above: int = 0
    lowest: float = np.inf
    highest: float = 0.0
    place: str = ""


class RateCheck:
    """Finds paths whose `rate_out` cannot be in the unit of their `rate_in`."""

    def __init__(self) -> None:
        self._paths: dict[tuple[str, str], _Ratios] = defaultdict(_Ratios)
        self._odd = Notes()

    def add(self, pair: tuple[str, str], rate_in: Floats, rate_out: Floats, place: str) -> None:
        ratios = (rate_out / rate_in)[rate_out > 0]
        if not len(ratios):
            return
        seen, far = self._paths[pair], ratios[ratios > _FAR_ABOVE]
        if len(far):
            seen.place = seen.place if seen.far_above else place
            seen.lowest = min(seen.lowest, far.min())
            if len(far) == len(ratios):
                self._odd.add("rate_out is several times rate_in; check its unit", place)
        seen.rows, seen.far_above = seen.rows + len(ratios), seen.far_above + len(far)
        seen.highest, seen.place = max(seen.highest, ratios.max()), seen.place or place

    def judge(self, notes: Notes, strict: bool) -> None:
        """Refuse mixed units if `strict`, as outcomes then depend on them; else note them."""
        paths = list(self._paths.values())
        if not paths:
            return
        doubts = [
            (seen.place, f"rate_out is {seen.lowest:.3g} to {seen.highest:.3g} times rate_in")
            for seen in paths
            if seen.far_above > seen.rows / 2
            if seen.rows > 2 or all(other.far_above for other in paths)
        ]
        highest = max(seen.highest for seen in paths)
        too_low = paths[0].place, f"rate_out is never above {highest:.2g} of rate_in"
        doubts += [too_low] if highest < _ALL_KILO else []
        if doubts and strict:
            raise PabError(f"{doubts[0][0]}: {doubts[0][1]}, so their units differ; {_STATE_UNITS}")
        for place, doubt in doubts or ([too_low] if highest < _ALL_BYTES else []):
            notes.add(f"{doubt}; if their units differ, {_STATE_UNITS}", place)
        notes.update(self._odd)
