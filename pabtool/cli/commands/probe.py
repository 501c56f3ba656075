from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pabtool.cli import options


def command(
    src: Annotated[str, Argument(metavar="SRC", help="The sending host.")],
    dst: Annotated[str, Argument(metavar="DST", help="The receiving host.")],
    inventory: options.Inventory = None,
    measurements: Annotated[
        int, Option("-n", "--measurements", min=1, help="Probes to send.")
    ] = 15,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="RUN", help="Also keep a run folder.")
    ] = None,
    estimators: options.Estimators = None,
    seed: options.Seed = None,
    config: options.Config = None,
    assignments: options.Set = None,
    plugin_files: options.PluginFiles = None,
    as_json: options.Json = False,
) -> None:
    """Measure one path, and print one answer."""
    from pabtool.cli.planning import Choices
    from pabtool.cli.probing import probe_path
    from pabtool.cli.results import print_answer

    plan = Choices(estimators, None, seed, config, assignments, plugin_files).plan({})
    print_answer(*probe_path(inventory, (src, dst), plan, measurements, output), as_json)
