"""`pabtool status`."""

import json

import typer

from pabtool.cli import options


def command(inventory: options.Inventory = None, as_json: options.Json = False) -> None:
    """Show each node's health, and which pairs pass UDP.

    Exits with 1 if a deployed node is down or outdated, or if a path is blocked.
    """
    from pabtool.deployment.locate import load_deployment
    from pabtool.probing.health import check_mesh
    from pabtool.probing.summary import describe

    status = check_mesh(load_deployment(inventory))
    print(json.dumps(status.to_json(), indent=1) if as_json else describe(status))
    if not status.healthy:
        raise typer.Exit(1)
