"""Answers as plain text."""

import unicodedata
from collections.abc import Iterable, Sequence

from pabtool.query.answers import Bottleneck, PathEstimate, Relay, Status


def printable(name: str) -> str:
    """A name with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)


def format_rate(rate: float | None) -> str:
    if rate is None:
        return "-"
    return f"{rate:.0f}" if rate >= 100 else f"{rate:.3g}"


def format_age(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def format_path(estimate: PathEstimate) -> str:
    return printable(f"{estimate.src} -> {estimate.dst}")


def format_table(estimates: Iterable[PathEstimate]) -> str:
    """One line for each path, under a header. Rates are Mbit/s."""
    rows = [("src", "dst", "safe rate", "median", "interval", "age", "note")]
    rows += [
        (printable(e.src), printable(e.dst), *_rates(e), format_age(e.age), _note(e))
        for e in estimates
    ]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(_pad, row, widths, "<<>>>><")).rstrip() for row in rows)


def format_details(
    estimate: PathEstimate, bottlenecks: Sequence[Bottleneck] | None, relay: Relay | None
) -> str:
    """All that is known of one path."""
    lines = {"path": format_path(estimate), "state": _note(estimate) or "ok"}
    if estimate.state != "unreachable":
        safe_rate, median, interval = _rates(estimate)
        lines["safe rate"] = f"{safe_rate} Mbit/s"
        lines["median"] = f"{median} Mbit/s" + ("" if estimate.at_least else f" ({interval})")
        lines["bottleneck"] = _bottleneck(estimate, bottlenecks)
    lines["relay"] = _relay(relay)
    lines["age"] = format_age(estimate.age)
    return "\n".join(f"{label:<12}{value}" for label, value in lines.items())


def describe_run(status: Status) -> str:
    ago = format_age(status.updated_ago)
    state = {
        "running": "running",
        "finished": f"finished {ago} ago",
        "stalled": f"stalled: the tracker has written nothing for {ago}",
    }[status.state]
    return printable(
        f"{status.clock} run, {state}; {status.measurements:,} measurements, "
        f"{status.estimator}; rates in Mbit/s"
    )


def describe_state(estimate: PathEstimate) -> str:
    """Why a path has no current estimate."""
    age = "" if estimate.age is None else f" (last estimate {format_age(estimate.age)} ago)"
    return f"{format_path(estimate)} is {estimate.state}{age}"


def _rates(estimate: PathEstimate) -> tuple[str, str, str]:
    """The safe rate, the median and the interval."""
    safe_rate, lower = format_rate(estimate.safe_rate), format_rate(estimate.lower)
    if estimate.at_least:
        return f">= {safe_rate}", f">= {lower}", "-"
    interval = "-" if estimate.upper is None else f"{lower} to {format_rate(estimate.upper)}"
    return safe_rate, format_rate(estimate.median), interval


def _note(estimate: PathEstimate) -> str:
    words = [None if estimate.current else estimate.state, estimate.at_least and "at least"]
    return printable(", ".join(word for word in [*words, estimate.flag] if word))


def _bottleneck(estimate: PathEstimate, bottlenecks: Sequence[Bottleneck] | None) -> str:
    if bottlenecks is None:
        return "unknown: this estimator has no beliefs about links"
    if estimate.at_least:
        return "none within the range of rates"
    best = bottlenecks[0]
    tie = f"; as likely: {', '.join(best.tied)}" if best.tied else ""
    return printable(f"{best.link} (probability {best.probability:.2f}{tie})")


def _relay(relay: Relay | None) -> str:
    if relay is None:
        return "none: no other host has estimates for both legs"
    verdict = "better than direct" if relay.better else "not clearly better than direct"
    rate = f"safe rate {format_rate(relay.safe_rate)} Mbit/s"
    return f"via {printable(relay.via)}, {rate}: {verdict}" + (" (stale)" if relay.stale else "")


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _pad(text: str, width: int, side: str) -> str:
    space = " " * (width - _width(text))
    return text + space if side == "<" else space + text
