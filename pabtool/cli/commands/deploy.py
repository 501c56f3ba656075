import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from pabtool.cli.options import Inventory, Json
from pabtool.cli.playbook_options import Check, Extra, Limit, ansible_arguments
from pabtool.errors import PabError
from pabtool.files import write_atomically


def command(
    extra: Extra = None,
    inventory: Inventory = None,
    limit: Limit = None,
    check: Check = False,
    renew: Annotated[bool, Option("--renew", help="Issue new keys and certificates.")] = False,
    retrace: Annotated[
        bool, Option("--retrace", help="Only trace the routes again (traceroute.yml).")
    ] = False,
    as_json: Json = False,
) -> None:
    """Install and start the probers, and find the topology.

    Without -i, and with no inventory/hosts.yml, it writes one for three probers on this machine.
    """
    from pabtool.deployment.ansible import run_playbook
    from pabtool.deployment.locate import default_inventory, find_inventory, load_deployment

    if renew and retrace:
        raise PabError("--retrace does not touch certificates; use --renew on its own")
    if inventory is None and default_inventory() is None and not (check or retrace):
        inventory = _write_loopback_inventory()
    inventory = find_inventory(inventory)
    arguments = ansible_arguments(check, limit, extra) + ["-e", "pab_renew=true"] * renew
    run_playbook("traceroute" if retrace else "deploy", inventory, arguments)
    if as_json and not check:
        deployment = load_deployment(inventory)
        summary = {"nodes": list(deployment.nodes), "left_out": deployment.left_out}
        print(json.dumps(summary | {"topology": str(deployment.topology_file)}))


def _write_loopback_inventory() -> Path:
    from pabtool.deployment.locate import DEFAULT_INVENTORY
    from pabtool.inventory.loopback import LOOPBACK_INVENTORY

    DEFAULT_INVENTORY.parent.mkdir(exist_ok=True)
    write_atomically(DEFAULT_INVENTORY, LOOPBACK_INVENTORY)
    print(f"No -i: wrote {DEFAULT_INVENTORY}, with three probers on this machine.", file=sys.stderr)
    return DEFAULT_INVENTORY
