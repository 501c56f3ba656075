"""Dates as programs and spreadsheets spell them. One that has two meanings is refused."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from reprlib import repr as brief
from typing import Literal

DayOrder = Literal["day/month", "month/day"]

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
# Hours east of Greenwich. CST, IST and BST each name several zones.
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "jst": 9,
}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<=\d{4}):|(?<![\d:]))(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*(?:(?:utc|gmt)?(?P<offset>[+-]\d\d?(?::?\d\d)?)(?![\d/-]))?"
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bat\b")
_YEAR_LAST = re.compile(r"\s*(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s?[AaPp][Mm])?")
_LONGEST = 80


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text) is not None


def has_year_last(text: str) -> bool:
    """Whether `text` is a date whose day and month may be in either order."""
    return _YEAR_LAST.match(text) is not None


def day_order(text: str) -> DayOrder | None:
    """The order that this date proves, by a number above 12."""
    if date := _YEAR_LAST.match(text):
        return "day/month" if int(date[1]) > 12 else "month/day" if int(date[3]) > 12 else None
    return None


def parse_date(text: str, order: DayOrder | None = None) -> float:
    """Seconds since 1970; UTC without a zone. A time of day alone is on the first day of 1970.

    `order` is what other dates in the same column prove.
    """
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    date = _YEAR_LAST.match(text)
    # Countries that write dots put the day first.
    order = order or day_order(text) or ("day/month" if date and date[2] == "." else None)
    if date and not order and int(date[1]) != int(date[3]):
        raise ValueError(
            f"{brief(text)} could be day/month or month/day; write dates as ISO 8601, such as "
            "2024-03-01T12:00:00Z"
        )
    try:
        return _spelled(text.lower(), order)
    except (ValueError, OverflowError):
        read_as = f" in the order {order}" if date and order else ""
        raise ValueError(
            f"{brief(text)} is neither seconds nor a date{read_as}; write ISO 8601, such as "
            "2024-03-01T12:00:00Z"
        ) from None


def _spelled(text: str, order: DayOrder | None) -> float:
    if len(text) > _LONGEST:
        raise ValueError
    seconds = 0.0
    if clock := _CLOCK.search(text):
        seconds = _since_midnight(clock)
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    words = re.findall(r"\d+|[^\W\d年月日]+|[:+\udc80-\udcff]", _FILLER.sub(" ", text))
    hours = sum(_ZONES.get(word, 0) for word in words) if clock and not clock["offset"] else 0
    words = [word for word in words if word not in _ZONES]
    # Without seconds it could be minutes and seconds, which is how a spreadsheet cuts a time.
    if not words and clock and (clock["s"] or clock["half"]):
        return seconds
    return (_day(words, order) + timedelta(hours=-hours, seconds=seconds)).timestamp()


def _since_midnight(clock: re.Match[str]) -> float:
    hour, minute = int(clock["h"]), int(clock["m"])
    if hour > (12 if clock["half"] else 23) or minute > 59:
        raise ValueError
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    if offset := clock["offset"]:
        digits = offset[1:].replace(":", "")
        east = int(digits) * 60 if len(digits) < 3 else int(digits[:-2]) * 60 + int(digits[-2:])
        minute -= east if offset[0] == "+" else -east
    return hour * 3600 + minute * 60 + float((clock["s"] or "0").replace(",", "."))


def _day(words: list[str], order: DayOrder | None) -> datetime:
    named = [i for i, word in enumerate(words) if not word.isdigit()]
    if named:
        name = words[named[0]]
        (number,) = (n for n, m in enumerate(_MONTHS, 1) if len(name) > 2 and m.startswith(name))
        words = [str(number) if word == name else word for word in words]
        order = "month/day" if named[0] == 0 else "day/month"
    first, second, third = words
    if len(first) == 4:
        return datetime(int(first), int(second), int(third), tzinfo=UTC)
    if len(third) not in (2, 4) or not (order or int(first) == int(second)):
        raise ValueError
    month, day = (first, second) if order == "month/day" else (second, first)
    return datetime(int(third) + (2000 if len(third) == 2 else 0), int(month), int(day), tzinfo=UTC)
