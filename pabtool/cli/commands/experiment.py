import shlex
from typing import Annotated, Any

from typer import Exit, Option

from pabtool.cli import options

_DEFAULTS = {"repeats": 5, "measurements": 300, "validators": ["test-train", "holdout"]}
# A slice's tests may run past the end. With four estimators at the default budget they take up to
# 64 s, which still leaves the table within five minutes.
_QUICK_SECONDS, _QUICK_MEASUREMENTS = 180, 100
_QUICK = {
    "repeats": 1,
    "settings": {"plugins": {"test-train": {"paths": 1, "flow_bytes": 1e6}}},
}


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
    quick: Annotated[
        bool,
        Option("--quick", help="A first table: up to 100 measurements, for about 3 minutes."),
    ] = False,
) -> None:
    """Track and validate with test trains, repeatedly.

    The validators are test-train and holdout unless --validate names others. With
    --set epsilon=auto the tests are steady flows, which judge the spare rate.
    """
    from pabtool.cli.live import LiveRun
    from pabtool.cli.planning import Choices
    from pabtool.cli.results import print_report
    from pabtool.cli.view import say
    from pabtool.errors import PabError

    defaults: dict[str, Any] = _DEFAULTS
    duration = None
    if quick:
        if resume:
            raise PabError("--quick starts a new run; leave it out to --resume")
        defaults = defaults | _QUICK
        duration = _QUICK_SECONDS / (repeats or 1)
        measurements = measurements or _QUICK_MEASUREMENTS
    choices = Choices(estimators, validators, seed, config, assignments, plugin_files)
    live = LiveRun("experiment", inventory, output, resume, repeats, measurements, duration)
    run, stopped = live.start(choices, defaults)
    if stopped:
        folder = shlex.quote(str(run.path))
        say(f"Stopped early. To go on, run the command again with: --resume -o {folder}")
        raise Exit(130)
    print_report([run.path], run.path, as_json)
