"""Whether paths can be relied on for a rate, as an exit status for scripts."""

import re
from collections.abc import Sequence

from pabtool.errors import PabError
from pabtool.query.answers import PathEstimate
from pabtool.query.text import describe_state, format_path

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


def judge(estimates: Sequence[PathEstimate], rate: float) -> tuple[int, str]:
    """The exit status and its reason. Each path needs a current safe rate of `rate` or more."""
    if not estimates:
        return UNKNOWN, "cannot tell: there is no such path"
    slow = [e for e in estimates if e.current and (e.safe_rate or 0) < rate]
    unknown = [e for e in estimates if not e.current]
    if slow:
        worst = min(slow, key=lambda e: e.safe_rate or 0)
        limit = ", the most that this run can measure" if worst.at_least else ""
        reason = f"{format_path(worst)} is safe up to {worst.safe_rate:g} Mbit/s{limit}"
        return NOT_MET, f"{rate:g} Mbit/s is not met: {reason}{_others(slow)}"
    if unknown:
        remedy = "; --max-age inf accepts any age" if unknown[0].state == "stale" else ""
        return UNKNOWN, f"cannot tell: {describe_state(unknown[0])}{_others(unknown)}{remedy}"
    return MET, f"{rate:g} Mbit/s is met"


def _others(estimates: Sequence[PathEstimate]) -> str:
    return f" (one of {len(estimates)} such paths)" if len(estimates) > 1 else ""
