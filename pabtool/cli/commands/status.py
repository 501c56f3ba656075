"""`pabtool status`."""

import json

import typer

from pabtool.cli import options


def command(inventory: options.Inventory = None, as_json: options.Json = False) -> None:
    """Show each node's health and which pairs pass UDP, with the cause and remedy of any fault.

    Exit status 1: a deployed node is down or outdated, its certificate ends within 30 days, or a
    path is blocked.
    """
    from pabtool.deployment.locate import load_deployment
    from pabtool.probing.health import check_mesh
    from pabtool.probing.summary import describe

    status = check_mesh(load_deployment(inventory))
    print(json.dumps(status.to_json(), indent=1) if as_json else describe(status))
    if not status.healthy:
        raise typer.Exit(1)
