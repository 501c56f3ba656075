from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pabtool.cli import options


def command(
    src: Annotated[str, Argument(metavar="SRC", help="The sending host.")],
    dst: Annotated[str, Argument(metavar="DST", help="The receiving host.")],
    inventory: options.Inventory = None,
    measurements: Annotated[
        int | None,
        Option(
            "-n",
            "--measurements",
            min=1,
            help="Probes to send. [default: until the interval is tight, or 15 for a numeric ε]",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="RUN", help="Also keep a run folder.")
    ] = None,
    estimators: options.Estimators = None,
    seed: options.Seed = None,
    config: options.Config = None,
    assignments: options.Set = None,
    plugin_files: options.PluginFiles = None,
    as_json: options.Json = False,
    sustain: Annotated[
        float | None,
        Option(
            metavar="SECONDS", min=0.01, max=550, help="Check the answer with a flow this long."
        ),
    ] = None,
) -> None:
    """Measure one path, and print one answer.

    It sends a few short probes, and takes no budget unless you set one. They can miss a rate
    limiter with a deep bucket, which --sustain looks for.
    """
    from pabtool.cli.planning import Choices
    from pabtool.cli.probing import probe_path
    from pabtool.cli.results import print_answer

    plan = Choices(estimators, None, seed, config, assignments, plugin_files).live_plan({})
    print_answer(*probe_path(inventory, (src, dst), plan, measurements, output, sustain), as_json)
