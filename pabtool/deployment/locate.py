"""From an inventory to its deployment."""

import json
import os
import re
import shlex
import subprocess
from base64 import b64decode
from collections.abc import Iterator
from pathlib import Path

from pabtool.deployment.ansible import PLAYBOOKS, ansible_command, ansible_environment
from pabtool.deployment.ledger import Ledger, state_folder
from pabtool.errors import PabError
from pabtool.fleet.state import STATE_FILE, Deployment

DEFAULT_INVENTORY = Path("inventory/hosts.yml")
_SETTING = re.compile(r"""^[^#;\n]*?pab_state_dir["']?\s*[:=]\s*(".*?"|'.*?'|[^\s,}]*)""", re.M)
_QUESTION = "<<{{ [inventory_dir, pab_state_dir | default(none)] | to_json | b64encode }}>>"


def default_inventory() -> Path | None:
    """$PABTOOL_INVENTORY, else inventory/hosts.yml here or in the checkout that is running."""
    if named := os.environ.get("PABTOOL_INVENTORY"):
        return Path(named)
    places = (DEFAULT_INVENTORY, PLAYBOOKS.parent / DEFAULT_INVENTORY)
    return next((place for place in places if place.is_file()), None)


def find_inventory(inventory: Path | None) -> Path:
    inventory = inventory or default_inventory()
    if inventory is None:
        raise PabError(
            f"there is no {DEFAULT_INVENTORY} here: name your inventory with -i, or run "
            "`pabtool deploy` for three probers on this machine"
        )
    if not inventory.exists():
        raise PabError(f"{inventory}: no such inventory")
    return inventory


def load_deployment(inventory: Path | None) -> Deployment:
    """The deployment of an inventory, or the one in a state folder that is named in its place."""
    inventory = find_inventory(inventory)
    remedy = f"run `pabtool deploy -i {shlex.quote(str(inventory))}`"
    if (inventory / STATE_FILE).is_file():
        folder = inventory
    else:
        folder = _evident_folder(inventory) or _ask_ansible(inventory)
        ledger = Ledger.load(folder)
        if ledger.exists and not ledger.belongs_to(inventory):
            raise PabError(
                f"{inventory} is not deployed: {folder} is the state of {ledger.owners[0]}. Use "
                f"that inventory, or give this one its own pab_state_dir and {remedy}"
            )
    if not (folder / STATE_FILE).is_file():
        raise PabError(f"nothing is deployed from {inventory}; {remedy}")
    deployment = Deployment.load(folder)
    if len(deployment.nodes) < 2:
        raise PabError(f"fewer than two probers are deployed from {inventory}; {remedy}")
    return deployment


def _evident_folder(inventory: Path) -> Path | None:
    """A guess from the inventory's text, if its ledger confirms it. It saves starting Ansible."""
    base = inventory if inventory.is_dir() else inventory.parent
    settings = {
        re.sub(r"\{\{ *inventory_dir *\}\}", ".", value.strip("\"'"))
        for file in _variable_files(inventory, base)
        for value in _SETTING.findall(_text(file))
    }
    if len(settings) > 1:
        return None
    folder = state_folder(base, next(iter(settings), None))
    return folder if Ledger.load(folder).belongs_to(inventory) else None


def _text(file: Path) -> str:
    data = file.read_bytes()
    return data.decode(json.detect_encoding(data), "replace")


def _variable_files(inventory: Path, base: Path) -> Iterator[Path]:
    candidates = [inventory, *inventory.glob("[!.]*")]
    candidates += [*base.glob("group_vars/**/*"), *base.glob("host_vars/**/*")]
    return filter(Path.is_file, candidates)


def _ask_ansible(inventory: Path) -> Path:
    """Only Ansible can run inventory plugins and fill in templates. No node is contacted."""
    task = ["-m", "ansible.builtin.debug", "-a", json.dumps({"msg": _QUESTION})]
    done = subprocess.run(
        [*ansible_command("adhoc"), "-i", str(inventory.absolute()), *task, "probers[0]"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=ansible_environment(inventory=inventory),
    )
    if answer := re.search(r"<<([A-Za-z0-9+/=]+)>>", done.stdout):
        inventory_dir, setting = json.loads(b64decode(answer[1]))
        return state_folder(Path(inventory_dir), setting)
    raise PabError(
        f"{inventory} is not an Ansible inventory with hosts in the group probers; "
        f"`ansible-inventory --graph -i {shlex.quote(str(inventory))}` shows how it is read, and "
        "`pabtool inventory` converts node lists"
    )
