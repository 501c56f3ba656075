"""What `pabtool demo` does, and says on the way."""

import os
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pabtool.arrays import Floats
from pabtool.cli.demo_results import Phase, conclude
from pabtool.cli.planning import Choices
from pabtool.cli.view import say, watching
from pabtool.deployment.ansible import run_playbook
from pabtool.deployment.locate import load_deployment
from pabtool.errors import PabError
from pabtool.inference.intervals import Estimates
from pabtool.lab import Lab, LabUnavailable, Spec
from pabtool.lab.simulated import SimulatedLab
from pabtool.lab.tours import AFTER, BEFORE, CHANGED, DISTANT, TOURS
from pabtool.lab.truth import Truth
from pabtool.probing.live import LiveNetwork
from pabtool.probing.network import Network
from pabtool.records import Measurement
from pabtool.settings import Settings
from pabtool.store.writer import check_unused
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import create_run

_BUDGET = 50
_TIME_LIMIT = 1800
_LOG_LINES = 15
_FLOW_ATTEMPTS = 3
_OVERTIME, _SETTLED = 15, 1.3


@dataclass(frozen=True)
class _Size:
    """For the spare rate, the `seconds` of a phase, and the most seconds and bytes of a test flow.
    For the paper's question, its `measurements`, and the `trains` at each rung of the truth."""

    seconds: float
    flow_seconds: float
    flow_bytes: float
    measurements: int
    trains: int
    tested_paths: int


_FULL, _QUICK = _Size(20, 1.0, 8e6, 100, 5, 2), _Size(5, 0.1, 1e6, 30, 2, 1)


class Demo:
    def __init__(self, choices: Choices, folder: Path, quick: bool, as_json: bool) -> None:
        _check_output(folder)
        self._size = _QUICK if quick else _FULL
        self._plan = choices.live_plan({"settings": {"budget": _BUDGET}, "validators": ["truth"]})
        self._spare = self._plan.settings.question == "spare"
        if not self._spare:
            settings = {"budget": _BUDGET, "test-train.paths": self._size.tested_paths}
            self._plan = choices.plan({"settings": settings, "validators": ["test-train", "truth"]})
        self._tour = TOURS[self._plan.settings.question]
        self._folder, self._as_json = folder, as_json
        self._start = time.monotonic()

    def run(self, simulate: bool) -> None:
        # As an exception it unwinds the run and the lab, as Ctrl-C does.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        if lab := None if simulate else self._make_lab():
            with lab:
                phases = lab.call(self._on_real_packets, lab)
            self._step("Removed the lab. Writing the report.")
        else:
            self._step(f"Simulating 4 hosts; no real packet is sent.\n\n{self._tour.picture}\n")
            spec = self._tour.spec.with_link(*DISTANT, **self._tour.distance)
            network = SimulatedLab(spec, self._plan.settings, self._plan.seed)
            phases = self._track(network, network)
        conclude(self._folder, phases, self._as_json)

    def _make_lab(self) -> Lab | None:
        try:
            lab = Lab(self._tour.spec, _TIME_LIMIT)
        except LabUnavailable as reason:
            say(f"pabtool: {reason}.\nThe demo falls back to a simulation.")
            return None
        self._step(f"Built a lab of 4 hosts in network namespaces.\n\n{self._tour.picture}\n")
        try:
            lab.set_link(*DISTANT, **self._tour.distance)
        except PabError as reason:
            say(f"pabtool: {reason}.\nThe demo goes on without the delay and the loss.")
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
        plan, truth = self._plan, self._truth(network)
        before = truth(links.spec)
        about = {"command": "demo", "clock": network.clock}
        with create_run(self._folder, plan, network.topology, **about) as writer:
            tracker = Tracker(network, plan, writer)
            tracker.planned = None if self._spare else 2 * self._size.measurements
            try:
                self._step(_tracking_notice(plan))
                first = self._phase(tracker, before)
                links.set_link(*CHANGED, rate=AFTER)
                self._step(
                    f"Slowed {' -> '.join(CHANGED)} from {BEFORE} to {AFTER} Mbit/s, "
                    "without telling the tracker."
                )
                second = self._phase(tracker, truth(links.spec))
                if self._spare:
                    self._step("Sending a steady flow at each path's safe rate.")
                    self._send_flows(tracker, second.estimates)
                return [first, second]
            finally:
                tracker.finish()

    def _truth(self, network: Network) -> Callable[[Spec], Floats]:
        if self._spare:
            paths = network.topology.paths
            return lambda spec: np.array([spec.spare(path.src, path.dst) for path in paths], float)
        self._step("Measuring the truth with long trains. The estimators never see it.")
        return Truth(network, self._plan.settings, self._size.trains).measure

    def _phase(self, tracker: Tracker, truth: Floats) -> Phase:
        if unknown := np.isnan(truth).sum():
            say(f"The truth of {unknown} paths is unknown: too fast, or the machine is too busy.")
        tracker.record_truth(truth)
        with watching(tracker):
            if self._spare:
                start = tracker.now()
                tracker.run(duration=self._size.seconds)
                # A busy machine takes fewer measurements in that time, and gets longer.
                tracker.run(duration=_OVERTIME, until=lambda: _placed(tracker, start))
            else:
                tracker.run(tracker.seq + self._size.measurements)
        return Phase(truth, tracker.estimate(), tracker.snapshot(running=True).flags)

    def _send_flows(self, tracker: Tracker, estimates: Estimates) -> None:
        """Once for each path. The validator `test-train` would send four after every estimate."""
        for path, rate in enumerate(estimates.safe_rate.tolist()):
            if not rate > 0:
                continue
            seconds = min(self._size.flow_seconds, self._size.flow_bytes / (rate * 125_000))
            tries = (tracker.send_train(path, rate, seconds) for _ in range(_FLOW_ATTEMPTS))
            if flow := next((found for found in tries if isinstance(found, Measurement)), None):
                route = tracker.topology.paths[path]
                tracker.recorder.write(
                    "trials",
                    seq=tracker.seq,
                    time=flow.time,
                    estimator=self._plan.estimators[0],
                    selector="safe_rate",
                    src=route.src,
                    dst=route.dst,
                    estimate=rate,
                    rate_in=flow.rate_in,
                    rate_out=flow.rate_out,
                    epsilon=0.0,
                    z=flow.z,
                )

    def _step(self, message: str) -> None:
        say(f"[{time.monotonic() - self._start:3.0f} s] {message}")


def _placed(tracker: Tracker, start: float) -> bool:
    """Whether every path has been probed since `start`, and none is still in doubt."""
    found, fresh = tracker.estimate(), tracker.evidence.measured(tracker.panel.paths) > start
    return bool((fresh & ~found.at_least & (found.upper < _SETTLED * found.lower)).all())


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
