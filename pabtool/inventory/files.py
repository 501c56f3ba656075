"""Telling a testbed's files apart, by content."""

import re
from pathlib import Path

from pabtool.errors import PabError
from pabtool.inventory.model import MAX_FILE_BYTES, Inventory, checked_user
from pabtool.inventory.nodelist import parse_node_list
from pabtool.inventory.rspec import parse_manifest
from pabtool.textio import read_text

_ANSIBLE_GROUP = re.compile(r"^(\[\w+\]|(all|probers):)\s*$", re.MULTILINE)


def read_hosts(path: Path, user: str | None = None) -> Inventory:
    """A node list or a manifest RSpec. `user` is the SSH user."""
    text = read_text(path, MAX_FILE_BYTES)
    if user is not None:
        checked_user(user, "--user")
    if text.lstrip().startswith("<"):
        return parse_manifest(text, str(path), user)
    if _ANSIBLE_GROUP.search(text):
        raise PabError(f"{path} is an Ansible inventory already; pass it to `pabtool deploy -i`")
    inventory = parse_node_list(text, str(path))
    if user is not None:
        inventory.variables["ansible_user"] = user
    return inventory
