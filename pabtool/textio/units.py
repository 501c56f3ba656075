"""Units of rate and of time, as headers and cells spell them."""

import re

_RATE = re.compile(
    r"(?P<prefix>[kmgt]i?|kilo|mega|giga)?[ _]?(?P<what>bits?|bytes?|b)"
    r"(?P<per>(?:/|p|_|[ _]per[ _])(?:s|sec|second))?",
    re.IGNORECASE | re.ASCII,
)
_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
DAY = 86_400.0
_SECONDS = {
    name: seconds
    for names, seconds in {
        "ns nsec nanosecond nanoseconds": 1e-9,
        "us μs \udcb5s usec microsecond microseconds": 1e-6,
        "ms msec millis millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hour hours": 3600.0,
        "d day days": DAY,
    }.items()
    for name in names.split()
}


def rate_scale(unit: str) -> float | None:
    """Mbit/s in one `unit`, or None if it is not a rate."""
    if unit in ("k", "K", "M", "G"):
        unit += "bit"
    if not (rate := _RATE.fullmatch(unit.strip())):
        return None
    prefix, what = (rate["prefix"] or "").lower(), rate["what"]
    # In a header that is all capitals, BPS is bps.
    is_bytes = what.lower().startswith("byte") or (what == "B" and rate["per"] != "PS")
    if not rate["per"] and (is_bytes or len(what) == 1):
        return None
    base = 1024.0 if prefix[1:] == "i" else 1000.0
    return base ** _POWERS[prefix[:1]] * (8 if is_bytes else 1) / 1e6


def time_scale(unit: str) -> float | None:
    """Seconds in one `unit`, such as "ms" or "Unix seconds", or None if it names no one unit."""
    words = re.split(r"[\s,_]+", unit.casefold())
    scales = {_SECONDS[word] for word in words if word in _SECONDS}
    return scales.pop() if len(scales) == 1 else None


def is_unit(text: str) -> bool:
    return text.casefold() in (*_SECONDS, "utc", "unix", "epoch") or rate_scale(text) is not None
