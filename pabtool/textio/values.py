"""Numbers, times, flags and names as people and spreadsheets write them.

Each parser raises `ValueError` with a reason, to which the caller adds the file and line.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from reprlib import repr as brief

from pabtool.textio.dates import DayOrder, parse_date
from pabtool.textio.decoding import narrowed, undecoded
from pabtool.textio.units import rate_scale, time_scale

_PLAIN = re.compile(r"[+-]?(\d++([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
# A thousands separator or a decimal mark: only the rest of the file can tell.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# The last two separators are the no-break space and the apostrophe of Windows code pages.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([., '’\xa0\u202f\udca0\udc92])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?"
)
_WITH_UNIT = re.compile(r"(.{0,40}\d)\s?([A-Za-z][A-Za-z/ ]{0,20})")
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False),
}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_LONGEST_NAME = 1000
# As seconds this is the year 5138; as milliseconds, 1973.
LATEST_TIME = 1e11


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marks: set[str] = set()
    for cell in cells:
        number = rate[1] if (rate := _WITH_UNIT.fullmatch(cell)) and rate_scale(rate[2]) else cell
        if _PLAIN.fullmatch(number):
            marks.update(() if _AMBIGUOUS.fullmatch(number) else {",", "."}.intersection(number))
        elif (grouped := _GROUPED.fullmatch(number)) and grouped[3]:
            marks.add(grouped[3][0])
    return marks


def is_number(text: str) -> bool:
    text = narrowed(text)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def parse_number(text: str, decimal: str = ".") -> float:
    """A finite number. `1,5` is 1.5, but `1,234` and `1.234` are read only with their `decimal`."""
    number = narrowed(text).strip().replace("−", "-")
    if (ambiguous := _AMBIGUOUS.fullmatch(number)) and ambiguous[1] != decimal:
        whole, fraction = number.replace(ambiguous[1], ""), number.replace(",", ".")
        raise ValueError(
            f"{text!r} could be {whole} or {fraction}; use a decimal point throughout, "
            "and no thousands separator"
        )
    if not _PLAIN.fullmatch(number):
        if not (grouped := _GROUPED.fullmatch(number)):
            raise ValueError(f"{brief(text)} is not a number" if number else "the value is missing")
        number = number.replace(grouped[1], "")
    value = float(number.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(f"{brief(text)} is too large")
    return value


def parse_rate(text: str, decimal: str = ".", scale: float = 1.0) -> float:
    """Mbit/s, from a number with its unit, or from a bare one in units of `scale` Mbit/s."""
    if (rate := _WITH_UNIT.fullmatch(text.strip())) and (own := rate_scale(rate[2])):
        return parse_number(rate[1], decimal) * own
    return parse_number(text, decimal) * scale


def parse_time(text: str, decimal: str = ".", order: DayOrder | None = None) -> float:
    """Seconds, a number with its unit, or a date as seconds since 1970, by default in UTC."""
    text = text.strip()
    if (
        (span := _WITH_UNIT.fullmatch(text))
        and is_number(span[1])
        and (unit := time_scale(span[2]))
    ):
        return parse_number(span[1], decimal) * unit
    if text and not is_number(text):
        return parse_date(narrowed(text), order)
    seconds = parse_number(text, decimal)
    if abs(seconds) > LATEST_TIME:
        raise ValueError(f"{brief(text)} is too large for seconds; is it milliseconds?")
    return seconds


def parse_flag(text: str) -> bool:
    """1, true or yes; 0, false or no."""
    flag = _FLAGS.get(text.strip().casefold().replace(",", "."))
    if flag is None:
        raise ValueError(f"{brief(text)} is not 0, 1, true or false")
    return flag


def parse_name(text: str) -> str:
    """A host's or link's name, without the differences that nobody can see."""
    name = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()
    if not name:
        raise ValueError("the name is missing")
    if len(name) > _LONGEST_NAME:
        raise ValueError(f"{brief(name)} is longer than {_LONGEST_NAME} characters")
    if reason := undecoded(name):
        raise ValueError(reason)
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError(f"{brief(name)} holds a control character")
    return name
