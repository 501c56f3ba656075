"""Answers as plain text."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from pabtool.query.answers import Bottleneck, PathEstimate, Relay, Status
from pabtool.query.remarks import explain_caveat, remarks
from pabtool.query.units import format_age as format_age
from pabtool.query.units import format_rate as format_rate
from pabtool.query.units import (
    format_seconds,
    format_share,
    format_size,
    format_speed,
    rounded_down,
)
from pabtool.query.units import printable as printable

# Columns that a table has only if some path has a value: heading, field, and how it is written.
_OPTIONAL: tuple[tuple[str, str, Callable[[float | None], str]], ...] = (
    ("capacity", "capacity", format_rate),
    ("held for", "verified_bytes", format_size),
    ("rtt", "rtt", format_seconds),
    ("jitter", "jitter", format_seconds),
    ("loss", "loss", format_share),
)
_HOSTS_NAMED = 4


def format_path(estimate: PathEstimate) -> str:
    return printable(f"{estimate.src} -> {estimate.dst}")


def format_table(estimates: Iterable[PathEstimate]) -> str:
    """One line for each path, under a header. Rates are Mbit/s."""
    estimates = list(estimates)
    headings, extras = _optional([vars(e) for e in estimates])
    rows = [("src", "dst", "safe rate", "median", "interval", *headings, "age", "note")]
    rows += [
        (printable(e.src), printable(e.dst), *_rates(e), *extra, format_age(e.age), format_note(e))
        for e, extra in zip(estimates, extras, strict=True)
    ]
    return _align(rows, "<<" + ">" * (4 + len(headings)) + "<")


def format_history(points: Sequence[Mapping[str, Any]], clock: str) -> str:
    """One line for each point of a path's history. Rates are Mbit/s."""
    if not points:
        return "No estimate was stored in that time."
    headings, extras = _optional(points)
    rows = [("time", "safe rate", "median", "interval", *headings, "note")]
    for point, extra in zip(points, extras, strict=True):
        blank = {"src": "", "dst": "", "age": None, "flag": None}
        e = PathEstimate.from_json({**point, **blank, "at_least": point["state"] == "at_least"})
        rows.append((_moment(point["time"], clock), *_rates(e), *extra, format_note(e)))
    return _align(rows, "<" + ">" * (3 + len(headings)) + "<")


def format_events(events: Sequence[Mapping[str, Any]], clock: str) -> str:
    lines = [f"{_moment(event['time'], clock)}  {printable(event['reason'])}" for event in events]
    return "\n".join(lines) or "No change of rate was noted in that time."


def format_details(
    estimate: PathEstimate,
    bottlenecks: Sequence[Bottleneck] | None,
    relay: Relay | None,
    question: str = "paper",
) -> str:
    """All that is known of one path."""
    lines = {"path": format_path(estimate), "state": format_note(estimate) or "ok"}
    if estimate.safe_rate is not None:
        safe_rate, median, interval = _rates(estimate)
        lines["safe rate"] = "not known" if safe_rate == "?" else f"{safe_rate} Mbit/s"
        lines["median"] = f"{median} Mbit/s" + ("" if estimate.at_least else f" ({interval})")
        lines |= describe_traits(estimate) | remarks(estimate, question)
        lines["bottleneck"] = _bottleneck(estimate, bottlenecks)
    lines["relay"] = _relay(relay)
    lines["age"] = format_age(estimate.age)
    return format_labelled(lines)


def format_labelled(lines: Mapping[str, str]) -> str:
    return "\n".join(f"{label:<12}{value}" for label, value in lines.items())


def describe_traits(estimate: PathEstimate) -> dict[str, str]:
    """Those of capacity, round trip, jitter and loss that are known, by label."""
    found = {
        "capacity": format_speed(estimate.capacity),
        "rtt": format_seconds(estimate.rtt),
        "jitter": format_seconds(estimate.jitter),
        "loss": format_share(estimate.loss),
    }
    return {label: text for label, text in found.items() if text != "-"}


def format_note(estimate: PathEstimate) -> str:
    """A few words on what is out of the ordinary."""
    bound = f" ({estimate.bound})" if estimate.bound else ""
    depth = f" after {format_size(estimate.bucket_bytes)}" if estimate.bucket_bytes else ""
    words = [
        None if estimate.current else estimate.state,
        estimate.caveat == "untraced" and "untraced",
        estimate.at_least and f"at least{bound}",
        estimate.flag and estimate.flag + depth,
    ]
    return printable(", ".join(word for word in words if word))


def describe_run(status: Status) -> str:
    ago = format_age(status.updated_ago)
    state = {
        "running": "running",
        "finished": f"finished {ago} ago",
        "stalled": f"stalled: the tracker has written nothing for {ago}",
    }[status.state]
    heading = (
        f"{status.clock} run, {state}; {status.measurements:,} measurements, "
        f"{status.estimator}; rates in Mbit/s"
    )
    return "\n".join(map(printable, [heading, *(f"Note: {note}" for note in status.notes)]))


def describe_state(estimate: PathEstimate) -> str:
    """Why a path has no current estimate."""
    if estimate.state == "unconfirmed":
        return f"{format_path(estimate)} is unconfirmed: {explain_caveat(estimate)}"
    age = "" if estimate.age is None else f" (last estimate {format_age(estimate.age)} ago)"
    return f"{format_path(estimate)} is {estimate.state}{age}"


def _rates(estimate: PathEstimate) -> tuple[str, str, str]:
    """The safe rate, the median and the interval."""
    safe_rate = format_rate(rounded_down(estimate.safe_rate))
    if estimate.state in ("unconfirmed", "unmeasured"):
        safe_rate = "?"
    elif estimate.at_least:
        safe_rate = f">= {safe_rate}"
    if estimate.at_least:
        return safe_rate, f">= {format_rate(rounded_down(estimate.lower))}", "-"
    ends = f"{format_rate(estimate.lower)} to {format_rate(estimate.upper)}"
    return safe_rate, format_rate(estimate.median), "-" if estimate.upper is None else ends


def _optional(rows: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The headings of the optional columns that hold something, and each row's cells."""
    used = [column for column in _OPTIONAL if any(row.get(column[1]) is not None for row in rows)]
    cells = [[write(row.get(name)) for _, name, write in used] for row in rows]
    return [heading for heading, _, _ in used], cells


def _moment(time: float, clock: str) -> str:
    return (
        f"{datetime.fromtimestamp(time):%Y-%m-%d %H:%M:%S}" if clock == "live" else f"{time:.1f} s"
    )


def _hosts(hosts: Sequence[str]) -> str:
    more = len(hosts) - _HOSTS_NAMED
    return ", ".join(hosts[:_HOSTS_NAMED]) + (f" and {more} more" if more > 0 else "")


def _bottleneck(estimate: PathEstimate, bottlenecks: Sequence[Bottleneck] | None) -> str:
    if bottlenecks is None:
        return "unknown: this estimator has no beliefs about links"
    if estimate.at_least:
        return "none within the range of rates"
    best = bottlenecks[0]
    tie = f"; as likely: {', '.join(best.tied)}" if best.tied else ""
    sides = "; inferred"
    # An inferred link's name often gives its hosts already.
    if best.sources and best.sources[0] not in best.link:
        sides += f", from {_hosts(best.sources)} to {_hosts(best.destinations)}"
    return printable(
        f"{best.link} (probability {best.probability:.2f}{sides if best.inferred else ''}{tie})"
    )


def _relay(relay: Relay | None) -> str:
    if relay is None:
        return "none: no other host has estimates for both legs"
    verdict = "better than direct" if relay.better else "not clearly better than direct"
    rate = f"safe rate {format_rate(rounded_down(relay.safe_rate))} Mbit/s"
    return f"via {printable(relay.via)}, {rate}: {verdict}" + (" (stale)" if relay.stale else "")


def _align(rows: Sequence[Sequence[str]], sides: str) -> str:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(_pad, row, widths, sides)).rstrip() for row in rows)


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _pad(text: str, width: int, side: str) -> str:
    space = " " * (width - _width(text))
    return text + space if side == "<" else space + text
