import shlex
from typing import Annotated

from typer import Exit, Option

from pabtool.cli import options

_DEFAULTS = {"repeats": 5, "measurements": 300, "validators": ["test-train", "holdout"]}


def command(
    inventory: options.Inventory = None,
    output: options.Output = None,
    repeats: Annotated[
        int | None, Option("-r", "--repeats", min=1, help="Fresh starts. [default: 5]")
    ] = None,
    measurements: Annotated[
        int | None, Option("-n", "--measurements", min=1, help="In each repeat. [default: 300]")
    ] = None,
    resume: options.Resume = False,
    estimators: options.Estimators = None,
    validators: options.Validators = None,
    seed: options.Seed = None,
    config: options.Config = None,
    assignments: options.Set = None,
    plugin_files: options.PluginFiles = None,
    as_json: options.Json = False,
) -> None:
    """Track and validate with test trains, repeatedly.

    The validators are test-train and holdout unless --validate names others.
    """
    from pabtool.cli.live import LiveRun
    from pabtool.cli.planning import Choices
    from pabtool.cli.results import print_report
    from pabtool.cli.view import say

    choices = Choices(estimators, validators, seed, config, assignments, plugin_files)
    live = LiveRun("experiment", inventory, output, resume, repeats, measurements)
    run, stopped = live.start(choices, _DEFAULTS)
    if stopped:
        folder = shlex.quote(str(run.path))
        say(f"Stopped early. To go on, run the command again with: --resume -o {folder}")
        raise Exit(130)
    print_report([run.path], run.path, as_json)
