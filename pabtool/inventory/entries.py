"""One host as people write it, `[user@]host[:port]`, and how surely a word is one."""

import re
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from pabtool.errors import PabError
from pabtool.inventory.model import (
    Inventory,
    checked_host,
    checked_port,
    checked_user,
    is_address,
    is_name,
)
from pabtool.topology.notes import Notes

_HOST_AND_PORT = re.compile(r"\[(.+)\](?::(.*))?|([^:]+):([^:]*)")
# Beside the countries' two letters. They tell `a.example` from `t2.micro` and `john.doe`.
_ENDINGS = frozenset(
    (
        *("com", "org", "net", "edu", "gov", "mil", "int", "info", "biz", "cloud", "dev", "app"),
        *("xyz", "site", "online", "tech", "arpa", "example", "test", "invalid", "local", "lan"),
        *("localdomain", "internal", "intranet", "corp", "home", "lab", "cluster"),
    )
)
_DOCUMENTS = ("txt", "csv", "xlsx", "pdf", "json", "yml", "pem")
# Countries, but more often files.
_FILE_TYPES = ("md", "py", "sh", "gz")
_FOUR_NUMBERS = re.compile(r"\d+(\.\d+){3}")


class Shape(IntEnum):
    """How surely a word is a host."""

    OTHER = 0
    SHORT = 1
    """`node1`, but also `Europe`."""
    DOTTED = 2
    """`node.rack`, but also `t2.micro`."""
    FULL = 3
    """An address, or a name that can be nothing else."""


class Entry(NamedTuple):
    host: str
    variables: dict[str, Any]


def split_entry(word: str) -> tuple[str | None, str, str | None]:
    """The user, host and port, unchecked."""
    if word.startswith("ssh://"):
        word = word.removeprefix("ssh://").removesuffix("/")
    user, at, host = word.rpartition("@")
    port = None
    if match := _HOST_AND_PORT.fullmatch(host):
        host, port = match[1] or match[3], match[2] or match[4]
    return user if at else None, host, port


def parse_entry(word: str, where: str) -> Entry:
    user, host, port = split_entry(word)
    variables: dict[str, Any] = {}
    if user is not None:
        variables["ansible_user"] = checked_user(user, where)
    if port is not None:
        variables["ansible_port"] = checked_port(port, where)
    return Entry(checked_host(host, where), variables)


def _has_known_ending(name: str) -> bool:
    _, dot, ending = name.lower().rpartition(".")
    is_country = len(ending) == 2 and ending.isalpha() and ending not in _FILE_TYPES
    return bool(dot) and (is_country or ending in _ENDINGS)


@lru_cache(maxsize=4096)
def shape(word: str) -> Shape:
    user, host, port = split_entry(word)
    if is_address(host):
        return Shape.FULL if host.strip(":") else Shape.OTHER
    name = host.removesuffix(".")
    if not is_name(name) or not (port is None or port.isdigit()):
        return Shape.OTHER
    ending = name.rpartition(".")[2]
    if "." not in name:
        return Shape.SHORT if user is None and port is None else Shape.DOTTED
    if ending.lower() in _DOCUMENTS:
        return Shape.OTHER
    if _has_known_ending(name) or (name.count(".") > 1 and ending.isalpha() and len(ending) > 2):
        return Shape.FULL
    # "St.Louis", "e.g."
    is_prose = (ending.istitle() and ending.isalpha()) or (len(ending) == 1 and name != host)
    return Shape.OTHER if is_prose else Shape.DOTTED


def is_damaged(word: str) -> bool:
    """Whether a word that is no host was meant as one, so that skipping it would lose it."""
    if shape(word) or "://" in word:
        return False
    host = split_entry(word)[1]
    if _FOUR_NUMBERS.match(host) or "::" in word.strip(":"):
        return True
    return "/" not in word and _has_known_ending(re.sub(r":\w*$", "", word))


@dataclass
class Listing:
    """The hosts found so far in the file `source`, and what was assumed."""

    source: str
    hosts: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    duplicates: int = 0

    def where(self, line: int) -> str:
        return f"{self.source}, line {line}"

    def note(self, assumption: str, line: int, text: str = "") -> None:
        self.notes.add(assumption, f"line {line}: {text[:40]!r}" if text else f"line {line}")

    def add(self, line: int, entry: Entry) -> None:
        self.duplicates += entry.host in self.hosts
        if self.hosts.setdefault(entry.host, entry.variables) != entry.variables:
            raise PabError(
                f"{self.where(line)}: {entry.host} is listed before with another user, port or "
                "address; keep one, or give each a name of its own in an ssh_config file"
            )

    def inventory(self) -> Inventory:
        notes = self.notes.lines()
        if not self.hosts:
            raise PabError(
                f"{self.source}: no hosts; expected one host name or address on each line"
                + "".join(f"; {note}" for note in notes[:1])
            )
        notes += [f"duplicates dropped: {self.duplicates}"] if self.duplicates else []
        return Inventory(self.hosts, notes=notes)
