"""Times as people give them."""

import math
import re
from contextlib import suppress
from datetime import datetime

Moment = str | float | datetime | None


def span(since: Moment, until: Moment) -> dict[str, Moment]:
    """As parameters. A date is in the caller's time zone, which need not be the service's."""
    moments = {"since": since, "until": until}
    for name, moment in moments.items():
        if isinstance(moment, datetime) or re.match(r"\d{4}-", str(moment)):
            with suppress(ValueError, OverflowError):
                moments[name] = datetime.fromisoformat(str(moment)).timestamp()
    return moments


def parse_moment(text: str, now: float) -> float:
    """A time on the run's clock, from its seconds, a time ago such as "2h", or an ISO date."""
    from pabtool.settings import parse_duration  # A client of the service needs no numpy.

    with suppress(ValueError):
        if math.isfinite(seconds := float(text)):
            return seconds
    with suppress(ValueError):
        return now - parse_duration(text)
    try:
        return datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(
            f"{text!r} is not a time; give a time ago such as 15m, 2h or 7d, "
            "or a date such as 2026-01-31 or 2026-01-31T09:30"
        ) from None
