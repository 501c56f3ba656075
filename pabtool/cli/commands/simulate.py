from pathlib import Path
from typing import Annotated

from typer import Option

from pabtool.cli import options
from pabtool.textio.decoding import check_beginning


def command(
    scenario: Annotated[
        str, Option(metavar="NAME", help="paper, jumps, correlated, queue, trace, static or wan.")
    ] = "paper",
    topology: Annotated[
        Path | None,
        Option(metavar="FILE", help="Topology or routes; or mesh-8, hosts-N. [default: mesh-9]"),
    ] = None,
    loads: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Link loads over time, for trace.")
    ] = None,
    output: options.Output = None,
    repeats: Annotated[
        int, Option("-r", "--repeats", min=1, max=10_000, help="Runs with a new truth.")
    ] = 1,
    measurements: Annotated[
        int, Option("-n", "--measurements", min=1, help="In each repeat.")
    ] = 1000,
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
    """Track a simulated network, and score against its truth.

    Each estimator steers its own probes over the same truth.
    """
    check_beginning(topology, loads, config)
    from dataclasses import replace

    from pabtool.cli.planning import Choices, new_folder
    from pabtool.cli.results import print_report
    from pabtool.cli.view import interruptible, job_progress
    from pabtool.config import sweep_points
    from pabtool.simulation.scenarios import load_scenario
    from pabtool.tracking.batch import run_batches, simulation_batch
    from pabtool.tracking.workers import Workers

    choices = Choices(estimators, validators, seed, config, assignments, plugin_files)
    world = load_scenario(scenario, topology, loads)
    batches = []
    for point in sweep_points(sweep or ()):
        plan = choices.plan({"validators": ["truth"]}, point)
        batches.append(replace(simulation_batch(world, plan, repeats, measurements), sweep=point))
    folder = new_folder(output, "simulate")
    with interruptible(folder):
        runs = run_batches(batches, folder, Workers(jobs, scheduler, job_progress()))
    print_report(runs, folder, as_json)
