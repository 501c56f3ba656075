"""Telling a testbed's files apart, by content."""

import re
from pathlib import Path

from pabtool.errors import PabError
from pabtool.inventory.lines import check_size
from pabtool.inventory.model import MAX_FILE_BYTES, Inventory, checked_user
from pabtool.inventory.nodelist import parse_node_list
from pabtool.inventory.rspec import parse_manifest
from pabtool.inventory.ssh import is_ssh_config, parse_ssh_config
from pabtool.textio import read_text

# An INI group, a YAML group, or a host's variable in either.
_ANSIBLE = re.compile(
    r"^(\[[\w-]+(:vars|:children)?\]|(all|probers):|[ \t]+hosts:)[ \t]*$"
    r"|^[^#\n]*\b(ansible|pab)_\w+(=|: )",
    re.MULTILINE,
)
_JSON_OBJECT = re.compile(r'[\s\[]*\{\s*"')


def read_hosts(path: Path, user: str | None = None) -> Inventory:
    """A node list, an ssh_config file or a manifest RSpec. `user` is the SSH user."""
    # Hosts and users are ASCII, so a legacy code page can only be in what is skipped or refused.
    text = read_text(path, MAX_FILE_BYTES, longest=MAX_FILE_BYTES, legacy=True)
    if user is not None:
        checked_user(user, "--user")
    if text.lstrip().startswith("<"):
        return parse_manifest(text.encode(errors="replace").decode(), str(path), user)
    check_size(text, str(path))
    if _ANSIBLE.search(text):
        raise PabError(f"{path} is an Ansible inventory already; pass it to `pabtool deploy -i`")
    if _JSON_OBJECT.match(text):
        raise PabError(f"{path} holds JSON records; save the hosts as CSV, or one on each line")
    inventory = (parse_ssh_config if is_ssh_config(text) else parse_node_list)(text, str(path))
    if user is not None:
        inventory.variables["ansible_user"] = user
        if own := sum(h.get("ansible_user", user) != user for h in inventory.hosts.values()):
            inventory.notes.append(f"hosts that keep the file's user, and not --user: {own}")
    return inventory
