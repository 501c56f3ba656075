"""What commands print when a run has ended."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from pabtool.cli.view import format_bytes, say
from pabtool.query.answers import PathEstimate
from pabtool.query.remarks import footnotes, remarks
from pabtool.query.text import (
    describe_run,
    describe_state,
    describe_traits,
    format_path,
    format_table,
)
from pabtool.query.units import format_rate, printable, rounded_down
from pabtool.query.view import View
from pabtool.store.reader import Run
from pabtool.store.snapshot import Snapshot

_MOST_LINES, _SLOWEST = 10_000, 30


def print_report(runs: Sequence[Path], folder: Path, as_json: bool) -> None:
    from pab_analysis.report import render

    print(render(list(runs), "json" if as_json else "text").rstrip("\n"))
    say(f"Saved. For figures: pabtool report {shlex.quote(str(folder))} -o report.html")


def print_estimates(run: Run, as_json: bool) -> None:
    view = View(run.snapshot())
    shortened = not as_json and len(view.listed) > _MOST_LINES
    estimates = view.describe(view.slowest(_SLOWEST) if shortened else view.listed_rows)
    if as_json:
        paths = [vars(estimate) for estimate in estimates]
        document = {"run": str(run.path), "status": asdict(view.status), "paths": paths}
        print(json.dumps(document, indent=2))
    else:
        print(describe_run(view.status), format_table(estimates), sep="\n")
    if len(estimates) < len(view.listed):
        say(
            f"These are {len(estimates):,} of {len(view.listed):,} paths, the "
            f"{'slowest' if shortened else 'stored'} ones; `pabtool query` answers for any."
        )
    for line in footnotes(estimates, view.status):
        say(line)


def print_answer(snapshot: Snapshot, path: int, as_json: bool) -> None:
    view, progress = View(snapshot), snapshot.progress
    found = view.estimate(path)
    said = remarks(found, progress.question)
    if as_json:
        cost = {"measurements": progress.seq, "probe_bytes": progress.probe_bytes}
        more = {"estimator": progress.estimator, "remarks": said, "notes": snapshot.notes}
        print(json.dumps(asdict(found) | cost | more, indent=2))
    else:
        print(
            f"{_answer(found)}{f', {printable(found.flag)}' if found.flag else ''}; "
            f"{progress.seq} measurements, {format_bytes(progress.probe_bytes)}"
        )
        if traits := describe_traits(found):
            print(", ".join(f"{name} {value}" for name, value in traits.items()))
    if "limiter" in said:
        said["limiter"] += ". To check with a longer flow, use --sustain SECONDS"
    if found.at_least and "at least" not in said:
        say(footnotes([found], view.status)[0])
    for label, words in said.items():
        say(f"{label.capitalize()}: {words}.")
    for note in snapshot.notes:
        say(printable(f"Note: {note}"))


def _answer(found: PathEstimate) -> str:
    if found.safe_rate is None:
        return describe_state(found)
    interval = f"interval {format_rate(found.lower)} to {format_rate(found.upper)}"
    rate = f"{format_rate(found.median)} Mbit/s ({interval})"
    if found.at_least:
        rate = f"at least {format_rate(rounded_down(found.lower))} Mbit/s"
    safe = (
        "not known" if found.state == "unconfirmed" else format_rate(rounded_down(found.safe_rate))
    )
    return f"{format_path(found)}: {rate}, safe rate {safe}"
