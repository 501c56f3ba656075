"""Numbers and names as people read them."""

import math
from collections.abc import Sequence


def printable(name: str) -> str:
    """A name with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)


def format_rate(rate: float | None) -> str:
    if rate is None:
        return "-"
    return f"{rate:.0f}" if rate >= 100 else f"{rate:.3g}"


def rounded_down(rate: float | None) -> float | None:
    """To three digits. A safe rate or a bound must not grow by being printed."""
    if not rate:
        return rate
    step = 10.0 ** (math.floor(math.log10(rate)) - 2)
    return math.floor(rate / step + 1e-6) * step


def _scaled(number: float | None, units: Sequence[tuple[str, float]]) -> str:
    """In the first of `units` of which there is at least one, else in the last."""
    if number is None:
        return "-"
    unit, size = next((entry for entry in units if number >= 0.9995 * entry[1]), units[-1])
    return f"{format_rate(number / size)} {unit}"


def format_speed(rate: float | None) -> str:
    """Mbit/s, with the unit that suits them."""
    return "0" if rate == 0 else _scaled(rate, [("Gbit/s", 1e3), ("Mbit/s", 1), ("kbit/s", 1e-3)])


def format_size(count: float | None) -> str:
    return _scaled(count, [("GB", 1e9), ("MB", 1e6), ("kB", 1e3)])


def format_seconds(seconds: float | None) -> str:
    """A short time, to two digits below 10 of its unit."""
    if seconds is not None and (seconds < 0.01 or 1 <= seconds < 10):
        seconds = float(f"{seconds:.2g}")
    return _scaled(seconds, [("s", 1), ("ms", 1e-3)])


def format_share(share: float | None) -> str:
    return "-" if share is None else f"{round(100 * share, 1 if share < 0.1 else 0):g}%"


def format_age(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
