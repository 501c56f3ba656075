"""Simulations and replays: split into jobs, run, and gathered into run folders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pabtool.errors import PabError, suggestion
from pabtool.simulation.scenarios import Scenario
from pabtool.store.manifest import is_run, write_manifest
from pabtool.store.reader import Run
from pabtool.store.writer import RunWriter, check_unused
from pabtool.topology.model import Topology
from pabtool.tracking.history import rescored
from pabtool.tracking.imports import as_run, spare_rate_refusal
from pabtool.tracking.jobs import Job, Replay, Simulation
from pabtool.tracking.plan import Plan
from pabtool.tracking.workers import Workers

_DEFINE_PAB = {"epsilon", "gamma", "train_packets"}


@dataclass(frozen=True)
class Batch:
    """The jobs of one run folder. `sweep` holds its values of the swept settings."""

    topology: Topology
    manifest: Mapping[str, Any]
    jobs: Sequence[Job]
    sweep: Mapping[str, str] = field(default_factory=dict)

    def folder(self, parent: Path) -> Path:
        words = (f"{key}={value}" for key, value in self.sweep.items())
        return parent / quote(",".join(words), safe="=,%")


def _each_estimator(plan: Plan, topology: Topology) -> list[tuple[Plan, bool]]:
    """(a plan for it alone, whether it is the first), having checked that it can start."""
    for entry in plan.plugins():
        plan.registry.build(entry.kind, entry.name, topology, plan.settings)
    return [(replace(plan, estimators=(e,)), e == plan.estimators[0]) for e in plan.estimators]


def simulation_batch(scenario: Scenario, plan: Plan, repeats: int, measurements: int) -> Batch:
    """Each estimator steers its own probes over the same truth."""
    plan = replace(plan, settings=scenario.adjust(plan.settings))
    # Bad options fail here, before any output.
    with scenario.network(plan.settings, plan.seed, 0) as network:
        topology = network.topology
    plans = _each_estimator(plan, topology)
    manifest = plan.manifest(
        topology,
        command="simulate",
        clock="simulated",
        scenario=scenario.name,
        steered_by=list(plan.estimators),
        repeats=repeats,
        measurements=measurements,
    )
    jobs = [
        Simulation(alone, repeat, measurements, first, scenario)
        for repeat in range(repeats)
        for alone, first in plans
    ]
    return Batch(topology, manifest, jobs)


def replay_batch(run: Run, plan: Plan, steered_by: str | None = None) -> Batch:
    """Every estimator sees the log that `steered_by` steered; by default the run's first."""
    source, settings = run.manifest.get("imported_from", str(run.path)), plan.settings
    steerers = list(dict.fromkeys(name for _, name in run.lengths))
    if not steerers:
        raise PabError(f"{source} has no measurements to replay")
    steered_by = steered_by or steerers[0]
    if steered_by not in steerers:
        raise PabError(
            f"{steered_by!r} steered no log of {source}; {suggestion(steered_by, steerers)}"
        )
    _check_question(run, source, plan)
    for entry in plan.plugins():
        if getattr(entry.cls, "sends_trains", False):
            raise PabError(f"{entry.name} sends trains, which a replay cannot; use holdout")
    lengths = {repeat: last for (repeat, name), last in run.lengths.items() if name == steered_by}
    rescore = (settings.epsilon, settings.window) != (run.settings.epsilon, run.settings.window)
    if rescore:
        _check_rescoring(run, source, min(lengths), steered_by, plan)
    manifest = plan.manifest(
        run.topology,
        command="replay",
        clock="replayed",
        source=source,
        notes=run.manifest.get("notes", []),
        scenario=run.manifest.get("scenario"),
        steered_by=[steered_by],
        repeats=len(lengths),
        truth_for=run.manifest.get("truth_for") or run.settings.model_dump(include=_DEFINE_PAB),
    )
    plans = _each_estimator(plan, run.topology)
    jobs = [
        Replay(alone, repeat, last, first, steered_by, rescore)
        for repeat, last in lengths.items()
        for alone, first in plans
    ]
    return Batch(run.topology, manifest, jobs)


def _check_question(run: Run, source: str, plan: Plan) -> None:
    """Each question has its own probes, which say too little about the other."""
    if plan.settings.question == run.settings.question == "spare":
        if plan.settings.window != run.settings.window:
            raise PabError(f"{source} has no chirps, so window cannot change; leave it unset")
    elif run.settings.question == "spare":
        raise PabError(
            f"{source} asked for the spare rate, and its probes cannot answer for a fixed epsilon; "
            "leave epsilon unset, or track again with --set epsilon=5"
        )
    elif plan.settings.question == "spare":
        raise PabError(spare_rate_refusal(source))


def _check_rescoring(run: Run, source: str, repeat: int, steered_by: str, plan: Plan) -> None:
    window = plan.settings.window
    if window != run.settings.window and not next(run.packet_times(repeat, steered_by), None):
        raise PabError(f"{source} has no packet times, so window cannot change; leave it unset")
    try:
        first = next(rescored(run, repeat, steered_by, plan.settings), None)
    except PabError as error:
        raise PabError(f"{source}: {error}") from None
    if first is None:
        raise PabError(f"no chirp of {source} is long enough for window = {window}; lower it")


def replay_defaults(log: Path) -> dict[str, Any]:
    """What a replay takes unless told otherwise: a run's own choices, and every fit validator."""
    if not is_run(log):
        return {"validators": ["holdout"]}
    run = Run(log)
    has_truth = next(run.pieces("truth", ["seq"]), None) is not None
    return run.manifest | {"validators": ["truth", "holdout"] if has_truth else ["holdout"]}


def prepare(folder: Path) -> Path:
    """Check that `folder` is free. Returns a folder on its disk that exists, for scratch files."""
    check_unused(folder)
    return next(place for place in (folder, *folder.resolve().parents) if place.is_dir())


def run_batches(
    batches: Sequence[Batch], folder: Path, workers: Workers, source: Run | None = None
) -> list[Path]:
    """Fill `folder` with one run, or with a run in a subfolder for each point of a sweep."""
    jobs = [job for batch in batches for job in batch.jobs]
    positions = iter(range(len(jobs)))
    with workers.start(jobs, source.path if source else None, prepare(folder)) as deliver:
        for batch in batches:
            path, manifest = batch.folder(folder), {**batch.manifest, "sweep": batch.sweep}
            with RunWriter.create(path, batch.topology, manifest | {"unfinished": True}) as writer:
                for _ in batch.jobs:
                    deliver(next(positions), writer)
            write_manifest(path, manifest)
    return [batch.folder(folder) for batch in batches]


def simulate(
    scenario: Scenario,
    plan: Plan,
    folder: Path,
    repeats: int = 1,
    measurements: int = 1000,
    jobs: int | None = 1,
) -> Run:
    """`pabtool simulate` without a sweep, on `jobs` processes (None: one a core)."""
    run_batches([simulation_batch(scenario, plan, repeats, measurements)], folder, Workers(jobs))
    return Run(folder)


def replay(
    log: Path, plan: Plan, folder: Path, topology: Topology | None = None, jobs: int | None = 1
) -> Run:
    """`pabtool replay` without a sweep. The plan is taken as it is, not from the log."""
    with as_run(log, topology, plan.settings, prepare(folder)) as run:
        run_batches([replay_batch(run, plan)], folder, Workers(jobs), run)
    return Run(folder)
