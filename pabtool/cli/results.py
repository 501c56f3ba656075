"""What commands print when a run has ended."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from pabtool.cli.view import format_bytes, say
from pabtool.query.text import describe_run, format_path, format_rate, format_table
from pabtool.query.view import View
from pabtool.store.reader import Run
from pabtool.store.snapshot import Snapshot


def print_report(runs: Sequence[Path], folder: Path, as_json: bool) -> None:
    from pab_analysis.report import render

    print(render(list(runs), "json" if as_json else "text").rstrip("\n"))
    say(f"Saved. For figures: pabtool report {shlex.quote(str(folder))} -o report.html")


def print_estimates(run: Run, as_json: bool) -> None:
    view = View(run.snapshot())
    if as_json:
        paths = [asdict(estimate) for estimate in view.estimates]
        document = {"run": str(run.path), "status": asdict(view.status), "paths": paths}
        print(json.dumps(document, indent=2))
    else:
        print(describe_run(view.status), format_table(view.estimates), sep="\n")
    _explain_bounds(view.snapshot, sum(estimate.at_least for estimate in view.estimates))


def print_answer(snapshot: Snapshot, path: int, as_json: bool) -> None:
    found, progress = View(snapshot).estimates[path], snapshot.progress
    if as_json:
        cost = {"measurements": progress.seq, "probe_bytes": progress.probe_bytes}
        print(json.dumps(asdict(found) | cost | {"estimator": progress.estimator}, indent=2))
    else:
        lower, upper = format_rate(found.lower), format_rate(found.upper)
        rate = f"{format_rate(found.median)} Mbit/s (interval {lower} to {upper})"
        print(
            f"{format_path(found)}: {f'at least {lower} Mbit/s' if found.at_least else rate}, "
            f"safe rate {format_rate(found.safe_rate)}{f', {found.flag}' if found.flag else ''}; "
            f"{progress.seq} measurements, {format_bytes(progress.probe_bytes)}"
        )
    _explain_bounds(snapshot, found.at_least)


def _explain_bounds(snapshot: Snapshot, count: int) -> None:
    if count:
        say(
            f'"At least": faster than max_rate ({snapshot.rates[-1]:g} Mbit/s) or than the sender '
            "can pace. To look higher: --set max_rate=RATE --set epsilon=10%"
        )
