"""What `pabtool demo` prints at its end."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

from pabtool.arrays import Floats
from pabtool.cli.view import format_bytes
from pabtool.files import write_atomically
from pabtool.inference.intervals import Estimates
from pabtool.query.text import format_rate
from pabtool.store.reader import Run

_PLOTTED = ("h3", "h1")
_WIDTH = 100

Row = dict[str, Any]


@dataclass(frozen=True)
class Phase:
    """The estimates at the end of a stretch in which the links stayed as they were."""

    truth: Floats
    estimates: Estimates
    flags: Mapping[int, str]


def conclude(folder: Path, phases: list[Phase], as_json: bool) -> None:
    from pab_analysis.report import Report, render

    run, page = Run(folder), folder / "report.html"
    write_atomically(page, Report([run], path=_PLOTTED).render("html"))
    rows = [_rows(run, phase) for phase in phases]
    if as_json:
        online = json.loads(Report([run], ["online"]).render("json"))
        about = {"run": str(run.path), "report": str(page), "clock": run.manifest["clock"]}
        print(json.dumps(about | {"before": rows[0], "after": rows[1], "online": online}))
        return
    spare, (lead, *shadows) = run.settings.question == "spare", run.manifest["estimators"]
    simulated = " (simulated)" if run.manifest["clock"] == "simulated" else ""
    print(f"\n{'Spare rate' if spare else 'Available bandwidth'} in Mbit/s{simulated}, by {lead}\n")
    Console(highlight=False, width=_WIDTH).print(_table(rows))
    tests = _flows(run) if spare else f"\n{render([run], 'text', ['online']).rstrip()}"
    print(f"\n{_summary(run, phases)}\n{tests}")
    if shadows:
        print(f"Only {lead} chose the probes, which favours it.")
    print(f"\nRun:    {run.path}\nReport: {page}")


def _rows(run: Run, phase: Phase) -> list[Row]:
    columns = {"truth": np.where(np.isnan(phase.truth), None, phase.truth)}  # type: ignore
    columns |= vars(phase.estimates)
    return [
        {"src": path.src, "dst": path.dst, "flag": phase.flags.get(i)}
        | {key: values.tolist()[i] for key, values in columns.items()}
        for i, path in enumerate(run.topology.paths)
    ]


def _table(phases: list[list[Row]]) -> Table:
    table = Table(box=None, pad_edge=False, collapse_padding=True, padding=(0, 2, 0, 0))
    table.add_column("\npath")
    table.add_column("before\ntruth", justify="right")
    table.add_column("\nestimate", justify="right")
    table.add_column("  after\ntruth", justify="right")
    table.add_column("\nestimate", justify="right", style="bold cyan")
    table.add_column("\ninterval", justify="right")
    table.add_column("\nsafe", justify="right", style="bold green")
    table.add_column("", style="yellow")
    for before, after in zip(*phases, strict=True):
        truths = {before["truth"], after["truth"]}
        notes = ["changed" if None not in truths and len(truths) > 1 else None, after["flag"]]
        bounds = f"{format_rate(after['lower'])} to {format_rate(after['upper'])}"
        table.add_row(
            f"{before['src']} -> {before['dst']}",
            *_cells(before),
            *_cells(after),
            "" if after["at_least"] else bounds,
            format_rate(after["safe_rate"]),
            ", ".join(filter(None, notes)),
        )
    return table


def _cells(row: Row) -> list[str]:
    found = f">= {format_rate(row['lower'])}" if row["at_least"] else format_rate(row["median"])
    return [format_rate(row["truth"]), found]


def _summary(run: Run, phases: list[Phase]) -> str:
    probes = run.table("probes", ["kind", "bytes"])
    sent = f"The estimates took {format_bytes(probes['bytes'][probes['kind'] != 'test'].sum())}"
    errors = np.concatenate(
        [
            (p.estimates.median / p.truth - 1)[~p.estimates.at_least & ~np.isnan(p.truth)]
            for p in phases
        ]
    )
    if not len(errors):
        return f"{sent} of probes."
    return f"{sent} of probes, and are off by {np.abs(errors).mean():.1%} on average."


def _flows(run: Run) -> str:
    flows, paths = run.table("trials", ["z"]), len(run.topology.paths)
    untested = f" {paths - len(flows)} paths could not be tested." if len(flows) < paths else ""
    return (
        f"{flows['z'].sum()} of {len(flows)} steady flows at the safe rate got through, "
        f"with no queue and no added loss.{untested}"
    )
