from typing import Annotated

from typer import Option

from pabtool.cli import options


def command(
    output: options.Output = None,
    quick: Annotated[bool, Option("--quick", help="Track for a shorter time.")] = False,
    simulate: Annotated[bool, Option("--simulate", help="Simulate the lab's links.")] = False,
    estimators: options.Estimators = None,
    seed: options.Seed = None,
    config: options.Config = None,
    assignments: options.Set = None,
    plugin_files: options.PluginFiles = None,
    as_json: options.Json = False,
) -> None:
    """See the whole job on real packets, in a lab on this machine.

    Deploys four probers over SSH, tracks paths of 2 to 400 Mbit/s while a bottleneck changes, sets
    the estimates beside the truth, and sends a flow at each safe rate. Where no lab can be made,
    its links are simulated.
    """
    from pabtool.cli.demonstration import Demo
    from pabtool.cli.planning import Choices, new_folder

    choices = Choices(estimators, None, seed, config, assignments, plugin_files)
    Demo(choices, new_folder(output, "demo"), quick, as_json).run(simulate)
