from pabtool.cli.options import Inventory
from pabtool.cli.playbook_options import Check, Extra, Limit, ansible_arguments


def command(
    extra: Extra = None, inventory: Inventory = None, limit: Limit = None, check: Check = False
) -> None:
    """Stop the probers and remove everything that deploy made."""
    from pabtool.deployment.ansible import run_playbook
    from pabtool.deployment.locate import find_inventory

    run_playbook("undeploy", find_inventory(inventory), ansible_arguments(check, limit, extra))
