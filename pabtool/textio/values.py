"""Numbers, times, flags and names as people and spreadsheets write them.

Each parser raises `ValueError` with a reason, to which the caller adds the file and line.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime
from reprlib import repr as brief

_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
# A thousands separator or a decimal mark: only the rest of the file can tell.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), False),
}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_LONGEST_NAME = 1000
# As seconds this is the year 5138; as milliseconds, 1973.
LATEST_TIME = 1e11


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark that these cells prove: "," or ".", and "." without proof. "" if both."""
    numbers = "".join(c for c in cells if _PLAIN.fullmatch(c) and not _AMBIGUOUS.fullmatch(c))
    if "," not in numbers:
        return "."
    return "" if "." in numbers else ","


def parse_number(text: str, decimal: str = ".") -> float:
    """A finite number. `1,5` is 1.5, but `1,234` and `1.234` are read only with their `decimal`."""
    number = text.strip().replace("−", "-")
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


def parse_time(text: str, decimal: str = ".") -> float:
    """Seconds, or an ISO 8601 time as seconds since 1970. Without a zone it is UTC."""
    text = text.strip()
    if not text or _PLAIN.fullmatch(text) or _GROUPED.fullmatch(text):
        seconds = parse_number(text, decimal)
        if abs(seconds) > LATEST_TIME:
            raise ValueError(f"{brief(text)} is too large for seconds; is it milliseconds?")
        return seconds
    try:
        moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
    except ValueError:
        raise ValueError(
            f"{brief(text)} is neither seconds nor ISO 8601, such as 2024-03-01T12:00:00Z"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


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
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError(f"{brief(name)} holds a control character")
    return name
