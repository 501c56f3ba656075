"""Hosts read from a testbed's files, and the Ansible inventory that lists them.

Ansible evaluates Jinja in values, expands `[1:3]` and `:port` in host names, and hands both to
ssh. So nothing is escaped here: a word that is not plainly a name or an address is refused.
"""

import re
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Any

import yaml

from pabtool.errors import PabError

MAX_FILE_BYTES = 16_000_000
_LABEL = r"[A-Za-z0-9_][A-Za-z0-9_-]{0,62}"
_NAME = re.compile(rf"{_LABEL}(\.{_LABEL})*")
_USER = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.@-]{0,127}")
# Ansible takes a host that has a group's name for the group.
GROUP_NAMES = ("all", "ungrouped", "probers")


def is_address(word: str) -> bool:
    if ":" not in word and not word[-1:].isdigit():
        return False
    try:
        ip_address(word)
    except ValueError:
        return False
    return "%" not in word  # A zone may hold any character.


def is_name(word: str) -> bool:
    numeric = word.rpartition(".")[2].isdigit()  # a mistyped address, or a row number
    return len(word) <= 253 and not numeric and _NAME.fullmatch(word) is not None


def checked_host(word: str, where: str) -> str:
    """A DNS name or an address in its one canonical spelling, so that duplicates show."""
    if is_address(word):
        return str(ip_address(word))
    name = word.removesuffix(".")
    if not is_name(name) or name.lower() in GROUP_NAMES:
        raise PabError(
            f"{where}: {word[:80]!r} is not a host name or an IP address; write each host out in "
            "ASCII letters, digits, dots and hyphens"
        )
    return name.lower()


def is_user(word: str) -> bool:
    return _USER.fullmatch(word) is not None


def checked_user(word: str, where: str) -> str:
    if not is_user(word):
        raise PabError(f"{where}: {word[:80]!r} is not a user name")
    return word


def checked_port(word: str, where: str) -> int:
    if not (re.fullmatch("[0-9]{1,5}", word) and 0 < int(word) < 65536):
        raise PabError(f"{where}: {word[:80]!r} is not a port number")
    return int(word)


@dataclass
class Inventory:
    """The group `probers`: each host's variables, those of all, and what was assumed."""

    hosts: dict[str, dict[str, Any]] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def to_yaml(self) -> str:
        group: dict[str, Any] = {"vars": self.variables} if self.variables else {}
        group["hosts"] = self.hosts
        return yaml.safe_dump({"probers": group}, sort_keys=False, explicit_start=True)

    def to_json(self) -> dict[str, Any]:
        """What an inventory script prints for `--list`."""
        return {
            "probers": {"hosts": list(self.hosts), "vars": self.variables},
            "_meta": {"hostvars": self.hosts},
        }
