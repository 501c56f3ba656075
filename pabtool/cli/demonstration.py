"""What `pabtool demo` does and says."""

import json
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

from pabtool.arrays import Floats
from pabtool.cli.planning import Choices
from pabtool.cli.view import format_bytes, say, watching
from pabtool.deployment.ansible import run_playbook
from pabtool.deployment.locate import load_deployment
from pabtool.errors import PabError
from pabtool.files import write_atomically
from pabtool.inference.intervals import Estimates
from pabtool.lab import Lab, LabUnavailable, sites
from pabtool.lab.simulated import SimulatedLab
from pabtool.lab.truth import Truth
from pabtool.probing.live import LiveNetwork
from pabtool.probing.network import Network
from pabtool.settings import Settings
from pabtool.store.reader import Run
from pabtool.store.writer import check_unused
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import create_run

_LINK, _BEFORE, _AFTER = ("r2", "core"), 60, 30
_PLOTTED = ("h3", "h1")
_SPEC = sites(4).with_link(*_LINK, rate=_BEFORE)
_PICTURE = f"""\
    h1 ─┐                    ┌─ h3     Links are shaped to {_BEFORE}-85 Mbit/s,
        r1 ───── core ───── r2         and r1 -> core carries cross traffic.
    h2 ─┘                    └─ h4"""
_BUDGET = 50
_TIME_LIMIT = 1800
_LOG_LINES = 15


@dataclass(frozen=True)
class Phase:
    """The estimates at the end of a stretch in which the links stayed as they were."""

    truth: Floats
    estimates: Estimates


class Demo:
    def __init__(self, choices: Choices, folder: Path, quick: bool, as_json: bool) -> None:
        _check_output(folder)
        settings = {"budget": _BUDGET, "test-train.paths": 1 if quick else 2}
        self._plan = choices.plan({"settings": settings, "validators": ["test-train", "truth"]})
        self._folder, self._as_json = folder, as_json
        self._phase_length, self._trains = (30, 2) if quick else (100, 5)
        self._start = time.monotonic()

    def run(self, simulate: bool) -> None:
        # As an exception it unwinds the run and the lab, as Ctrl-C does.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        if lab := None if simulate else self._make_lab():
            with lab:
                phases = lab.call(self._on_real_packets, lab)
            self._step("Removed the lab. Writing the report.")
        else:
            self._step(f"Simulating 4 hosts; no real packet is sent.\n\n{_PICTURE}\n")
            network = SimulatedLab(_SPEC, self._plan.settings, self._plan.seed)
            phases = self._track(network, network)
        self._conclude(phases)

    def _make_lab(self) -> Lab | None:
        try:
            lab = Lab(_SPEC, _TIME_LIMIT)
        except LabUnavailable as reason:
            say(f"pabtool: {reason}.\nThe demo falls back to a simulation.")
            return None
        self._step(f"Built a lab of 4 hosts in network namespaces.\n\n{_PICTURE}\n")
        return lab

    def _on_real_packets(self, lab: Lab) -> list[Phase]:
        self._step("Running deploy.yml over SSH: install the probers, trace the routes.")
        log = lab.folder / "deploy.log"
        try:
            with log.open("w") as output:
                run_playbook("deploy", lab.inventory, output=output)
        except PabError:
            say("\n".join(log.read_text().splitlines()[-_LOG_LINES:]))
            raise
        with LiveNetwork(load_deployment(lab.inventory), self._plan.settings) as network:
            topology = network.topology
            self._step(f"Found {len(topology.paths)} paths over {len(topology.links)} links.")
            return self._track(network, lab)

    def _track(self, network: Network, links: Lab | SimulatedLab) -> list[Phase]:
        plan = self._plan
        truth = Truth(network, plan.settings, self._trains)
        self._step("Measuring the truth with long trains. The estimators never see it.")
        before = truth.measure(links.spec)
        about = {"command": "demo", "clock": network.clock}
        with create_run(self._folder, plan, network.topology, **about) as writer:
            tracker = Tracker(network, plan, writer)
            tracker.planned = 2 * self._phase_length
            try:
                self._step(_tracking_notice(plan))
                first = self._phase(tracker, before)
                links.set_link(*_LINK, rate=_AFTER)
                self._step(
                    f"Slowed {' -> '.join(_LINK)} from {_BEFORE} to {_AFTER} Mbit/s, "
                    "without telling the tracker."
                )
                return [first, self._phase(tracker, truth.measure(links.spec))]
            finally:
                tracker.finish()

    def _phase(self, tracker: Tracker, truth: Floats) -> Phase:
        if unknown := np.isnan(truth).sum():
            say(f"The truth of {unknown} paths is unknown: too fast, or the machine is too busy.")
        tracker.record_truth(truth)
        with watching(tracker):
            tracker.run(tracker.seq + self._phase_length)
        return Phase(truth, tracker.estimate())

    def _conclude(self, phases: list[Phase]) -> None:
        from pab_analysis.report import Report, render

        run, page = Run(self._folder), self._folder / "report.html"
        write_atomically(page, Report([run], path=_PLOTTED).render("html"))
        rows = [_rows(run, phase) for phase in phases]
        if self._as_json:
            online = json.loads(Report([run], ["online"]).render("json"))
            about = {"run": str(run.path), "report": str(page), "clock": run.manifest["clock"]}
            print(json.dumps(about | {"before": rows[0], "after": rows[1], "online": online}))
            return
        simulated = " (simulated)" if run.manifest["clock"] == "simulated" else ""
        print(f"\nAvailable bandwidth in Mbit/s{simulated}, by {self._plan.estimators[0]}\n")
        Console(highlight=False).print(_table(rows))
        print(f"\n{_summary(run, phases)}\n\n{render([run], 'text', ['online']).rstrip()}")
        if len(self._plan.estimators) > 1:
            print(f"Only {self._plan.estimators[0]} chose the probes, which favours it.")
        print(f"\nRun:    {run.path}\nReport: {page}")

    def _step(self, message: str) -> None:
        say(f"[{time.monotonic() - self._start:3.0f} s] {message}")


def _check_output(folder: Path) -> None:
    """Fail now, and not after the deployment."""
    check_unused(folder)
    parent = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise PabError(f"cannot write the run into {parent}; choose another folder with -o")


def _tracking_notice(plan: Plan) -> str:
    lead, *shadows = plan.estimators
    notice = f"Tracking with {lead}" + (f", shadowed by {', '.join(shadows)}" if shadows else "")
    budget, usual = plan.settings.budget_rate, Settings().budget_rate
    raised = f" Budget raised from {usual:g} to {budget:g} Mbit/s for the lab."
    return f"{notice}.{raised if budget > usual else ''}"


def _rows(run: Run, phase: Phase) -> list[dict[str, Any]]:
    columns = {"truth": np.where(np.isnan(phase.truth), None, phase.truth)}  # type: ignore
    columns |= vars(phase.estimates)
    return [
        {"src": path.src, "dst": path.dst} | {key: v.tolist()[i] for key, v in columns.items()}
        for i, path in enumerate(run.topology.paths)
    ]


def _table(phases: list[list[dict[str, Any]]]) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column("\npath")
    for when in ("before", "after"):
        table.add_column(f"  {when}\ntruth", justify="right")
        table.add_column("\nestimate", justify="right", style="bold cyan")
        table.add_column("\ninterval", justify="right")
    table.add_column("")
    for before, after in zip(*phases, strict=True):
        changed = (
            None not in (before["truth"], after["truth"]) and before["truth"] != after["truth"]
        )
        path = f"{before['src']} -> {before['dst']}"
        table.add_row(path, *_cells(before), *_cells(after), "[yellow]changed" if changed else "")
    return table


def _cells(row: dict[str, Any]) -> list[str]:
    truth = "-" if row["truth"] is None else f"{row['truth']:.0f}"
    if row["at_least"]:
        return [truth, f">= {row['lower']:.0f}", ""]
    return [truth, f"{row['median']:.0f}", f"{row['lower']:.0f} to {row['upper']:.0f}"]


def _summary(run: Run, phases: list[Phase]) -> str:
    probes = run.table("probes", ["kind", "bytes"])
    sent = f"The estimates took {format_bytes(probes['bytes'][probes['kind'] != 'test'].sum())}"
    errors = np.concatenate(
        [(p.estimates.median - p.truth)[~p.estimates.at_least & ~np.isnan(p.truth)] for p in phases]
    )
    if not len(errors):
        return f"{sent} of probes."
    return f"{sent} of probes, and are off by {np.abs(errors).mean():.1f} Mbit/s on average."
