from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pabtool.cli import options
from pabtool.textio.decoding import check_beginning


def command(
    log: Annotated[
        Path, Argument(metavar="RUN_OR_LOG", help="A run folder, or a CSV or Parquet log.")
    ],
    topology: Annotated[
        Path | None, Option(metavar="FILE", help="The links of a log from another tool.")
    ] = None,
    steered_by: Annotated[
        str | None,
        Option(metavar="NAME", help="Whose log, of a simulation's. [default: the first]"),
    ] = None,
    output: options.Output = None,
    estimators: options.Estimators = None,
    validators: options.Validators = None,
    seed: options.Seed = None,
    config: options.Config = None,
    assignments: options.Set = None,
    sweep: options.Sweep = None,
    plugin_files: options.PluginFiles = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Run estimators on one identical log.

    A run's own estimators, seed and settings apply unless you give others.
    """
    check_beginning(log, topology, config)

    from dataclasses import replace

    from pabtool.cli.planning import Choices, new_folder
    from pabtool.cli.results import print_report
    from pabtool.cli.view import interruptible, job_progress, say
    from pabtool.config import sweep_points
    from pabtool.topology.files import load_topology
    from pabtool.tracking.batch import prepare, replay_batch, replay_defaults, run_batches
    from pabtool.tracking.imports import as_run
    from pabtool.tracking.workers import Workers

    choices = Choices(estimators, validators, seed, config, assignments, plugin_files)
    defaults = replay_defaults(log)
    plans = [(point, choices.plan(defaults, point)) for point in sweep_points(sweep or ())]
    links = None if topology is None else load_topology(topology)
    folder = new_folder(output, "replay")
    with interruptible(folder), as_run(log, links, plans[0][1].settings, prepare(folder)) as run:
        for note in [*run.manifest.get("notes", ()), *(links.notes if links else ())]:
            say(f"note: {note}")
        batches = [replace(replay_batch(run, plan, steered_by), sweep=p) for p, plan in plans]
        runs = run_batches(batches, folder, Workers(jobs, scheduler, job_progress()), run)
    print_report(runs, folder, as_json)
