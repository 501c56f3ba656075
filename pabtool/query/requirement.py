"""Whether paths can be relied on for a rate, as an exit status for scripts."""

import re
import shlex
from collections.abc import Sequence

from pabtool.errors import PabError
from pabtool.query.answers import PathEstimate
from pabtool.query.remarks import explain_bound
from pabtool.query.text import describe_state, format_path
from pabtool.query.units import format_size, printable

# 1 is an error and 2 a wrong command line, as for every command.
MET, NOT_MET, UNKNOWN = 0, 3, 4

# No capital B, which means bytes.
_RATE = re.compile(r"(\d+\.?\d*|\.\d+) ?(?:([kKmMgG])(?:bit/s|bit|b/s|bps)?)?")
_MEGABITS = {"k": 1e-3, "m": 1.0, "g": 1e3}


def parse_rate(text: str) -> float:
    """Mbit/s from "40", "500k" or "1.5Gbit/s"."""
    match = _RATE.fullmatch(text.strip())
    if match is None or float(match[1]) == 0:
        raise PabError(f"{text!r} is not a rate; give Mbit/s above 0, such as 40, 500k or 1.5G")
    return round(float(match[1]) * _MEGABITS[(match[2] or "m").lower()], 9)


def parse_seconds(text: str) -> float:
    """Seconds from "30", "90s" or "5m"."""
    from pabtool.settings import parse_duration

    try:
        return parse_duration(text if text.strip()[-1:].isalpha() else f"{text.strip()}s")
    except ValueError:
        raise PabError(f"{text!r} is not a time; give seconds above 0, such as 30 or 5m") from None


def judge(
    estimates: Sequence[PathEstimate], rate: float, seconds: float | None = None
) -> tuple[int, str]:
    """The exit status and its reason. Each path needs a current safe rate of `rate` or more.

    With `seconds`, each must also have held a flow of as many bytes as one of that length has. A
    token bucket that let so many through at the safe rate lets them through at any lower one.
    """
    if not estimates:
        return UNKNOWN, "cannot tell: there is no such path"
    slow = [e for e in estimates if e.current and (e.safe_rate or 0) < rate]
    unknown = [e for e in estimates if not e.current]
    if slow:
        worst = min(slow, key=lambda e: e.safe_rate or 0)
        limit = ", the most that this run can measure" if worst.at_least else ""
        limit += f" ({why})" if (why := explain_bound(worst)) else ""
        reason = f"{format_path(worst)} is safe up to {worst.safe_rate:g} Mbit/s{limit}"
        return NOT_MET, f"{rate:g} Mbit/s is not met: {reason}{_others(slow)}"
    if unknown:
        remedy = "; --max-age inf accepts any age" if unknown[0].state == "stale" else ""
        return UNKNOWN, f"cannot tell: {describe_state(unknown[0])}{_others(unknown)}{remedy}"
    if seconds is None:
        return MET, f"{rate:g} Mbit/s is met"
    needed = rate * seconds / 8e-6
    if short := [e for e in estimates if (e.verified_bytes or 0) < round(needed)]:
        worst = min(short, key=lambda e: e.verified_bytes or 0)
        held = (
            f"only {format_size(worst.verified_bytes)}" if worst.verified_bytes else "no long flow"
        )
        command = shlex.join(
            ["pabtool", "probe", worst.src, worst.dst, "--sustain", f"{seconds:g}"]
        )
        return UNKNOWN, (
            f"cannot tell: {rate:g} Mbit/s for {seconds:g} s is {format_size(needed)}, and "
            f"{format_path(worst)} has held {held}{_others(short)}; "
            f"raise the run's verify_bytes, or check once with `{printable(command)}`"
        )
    return MET, f"{rate:g} Mbit/s for {seconds:g} s is met"


def _others(estimates: Sequence[PathEstimate]) -> str:
    return f" (one of {len(estimates)} such paths)" if len(estimates) > 1 else ""
