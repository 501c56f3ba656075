from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from pabtool.cli import options
from pabtool.service.address import DEFAULT_ADDRESS
from pabtool.service.options import TlsCert, TlsKey, TokenFile


def command(
    output: Annotated[
        Path, Option("-o", "--output", metavar="RUN", help="The run folder; resumed if it exists.")
    ],
    inventory: options.Inventory = None,
    serve: Annotated[
        str,
        Option(metavar="HOST:PORT", help="Where to serve; anything but loopback needs a token."),
    ] = DEFAULT_ADDRESS,
    token_file: TokenFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    install: Annotated[
        bool,
        Option(
            "--install",
            help="Have systemd run this command, also after a reboot: as a system unit if you are "
            "root, and as your own user's otherwise.",
        ),
    ] = False,
    uninstall: Annotated[
        bool, Option("--uninstall", help="Stop and remove the unit of RUN. The run is kept.")
    ] = False,
    estimators: options.Estimators = None,
    seed: options.Seed = None,
    config: options.Config = None,
    assignments: options.Set = None,
    plugin_files: options.PluginFiles = None,
) -> None:
    """Track and serve for as long as it is left on, and follow the deployment.

    After each deploy it takes in new hosts, drops removed ones, and reloads addresses and keys. It
    waits out any outage and a full disk. Nothing is deleted unless you set keep, as in
    --set keep=30d.
    """
    from pabtool.cli.monitoring import Monitor
    from pabtool.cli.planning import Choices

    if install and uninstall:
        raise BadParameter("give --install or --uninstall, not both")
    choices = Choices(estimators, None, seed, config, assignments, plugin_files)
    monitor = Monitor(output, inventory, choices, serve, token_file, tls_cert, tls_key)
    if install:
        monitor.install()
    elif uninstall:
        monitor.uninstall()
    else:
        monitor.run()
