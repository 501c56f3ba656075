"""Hosts as OpenSSH is told about them: in an ssh_config file, or in pasted `ssh` commands."""

import re
import shlex
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from getopt import GetoptError, getopt
from typing import Any

from pabtool.errors import PabError
from pabtool.inventory.entries import Entry, Listing, Shape, parse_entry, shape, split_entry
from pabtool.inventory.model import Inventory, checked_host, checked_port, checked_user, is_name

_FLAGS = "46AaCfGgKkMNnqsTtVvXxYyB:b:c:D:E:e:F:I:i:J:L:l:m:O:o:P:p:Q:R:S:W:w:"
_KEYWORDS = {"-l": "user", "-p": "port", "-i": "identityfile", "-J": "proxyjump"}
_COMMAND = re.compile(r"(?:^|(?<=[\s`'\"=|,;$>]))ssh +([^`|\t;&]+)")
_SETTING = re.compile(r"\s*([A-Za-z0-9]+)(?:\s*=\s*|\s+)(\S.*)")
_HOST_LINE = re.compile(r"^[ \t]*host[ \t=]+\S", re.IGNORECASE | re.MULTILINE)
_ONLY_HOSTS = re.compile(r"(?:\s*+(?:Host |#).*+)++\s*")
_OPTION_LINE = re.compile(
    r"^[ \t]*(hostname|user|port|identityfile|identitiesonly|proxy(jump|command)|forward\w+|"
    r"serveralive\w+|stricthostkeychecking)[ \t=]+\S",
    re.IGNORECASE | re.MULTILINE,
)
# Ansible hands these to a shell and to Jinja, so only plain ones are carried over.
_PLAIN_PATH = re.compile(r"[\w~./][\w~./@+-]*", re.ASCII)
_PLAIN_JUMP = re.compile(r"\w[\w.@:,-]*", re.ASCII)
_MOST_PATTERNS = 1000


def _variables(options: dict[str, str], line: int, listing: Listing) -> dict[str, Any]:
    """Ansible's variables for ssh's `options`, whose keywords are in lower case."""
    where, variables = listing.where(line), dict[str, Any]()
    for keyword, value in options.items():
        if keyword == "user":
            variables["ansible_user"] = checked_user(value, where)
        elif keyword == "port":
            variables["ansible_port"] = checked_port(value, where)
        elif keyword == "identityfile" and _PLAIN_PATH.fullmatch(value):
            variables["ansible_ssh_private_key_file"] = value
        elif keyword == "proxyjump" and _PLAIN_JUMP.fullmatch(value):
            variables["ansible_ssh_common_args"] = f"-o ProxyJump={value}"
        elif keyword != "hostname":
            listing.notes.add(
                "ssh options that are left out; ansible_ssh_common_args can give them",
                repr(keyword[:40]),
            )
    return variables


def ssh_commands(text: str, line: int, listing: Listing) -> list[Entry]:
    """The hosts of the `ssh` commands in `text`."""
    found = (_command_entry(command, line, listing) for command in _COMMAND.finditer(text))
    return list(filter(None, found))


def _command_entry(command: re.Match[str], line: int, listing: Listing) -> Entry | None:
    """None if "ssh" is a word of a sentence, or of a remark about another host."""
    text = command.string
    words = [word.strip("\"',") for word in command[1].split()]
    try:
        flags, rest = getopt(words, _FLAGS)
        # ssh takes options after the host too, up to the first word of a remote command.
        flags += getopt(rest[1:], _FLAGS)[0]
    except GetoptError as error:
        raise PabError(f"{listing.where(line)}: ssh {error}; write user@host:port") from None
    is_whole_line = command[0] == text.strip() and len(rest) == 1
    if not rest or not (flags or is_whole_line or shape(rest[0]) > Shape.SHORT):
        return None
    entry = parse_entry(rest[0], listing.where(line))
    before = re.findall(r"[\w.@-]+", text[: command.start()][-1000:])
    others = {split_entry(word)[1].lower() for word in before if shape(word) == Shape.FULL}
    is_remark = others and entry.host not in others and "ssh" not in before
    if is_remark and not (flags or "@" in rest[0]):
        return None
    options: dict[str, str] = {}
    for flag, value in flags:
        keyword, _, setting = value.partition("=")
        if flag == "-o":
            options.setdefault(keyword.lower(), setting)
        elif value:
            options.setdefault(_KEYWORDS.get(flag, flag), value)
    return Entry(entry.host, entry.variables | _variables(options, line, listing))


@dataclass
class _Block:
    line: int
    patterns: list[str]
    options: dict[str, str] = field(default_factory=dict)

    def applies_to(self, alias: str) -> bool:
        matching = [p for p in self.patterns if fnmatchcase(alias, p.removeprefix("!"))]
        return bool(matching) and not any(pattern.startswith("!") for pattern in matching)


def is_ssh_config(text: str) -> bool:
    if not (host := _HOST_LINE.search(text)):
        return False
    return bool(_OPTION_LINE.search(text, host.end()) or _ONLY_HOSTS.fullmatch(text))


def parse_ssh_config(text: str, source: str) -> Inventory:
    """A host for each `Host` that is no pattern. As in ssh, an option's first value holds."""
    listing = Listing(source)
    general, named = list[_Block](), dict[str, list[_Block]]()
    for block in _blocks(text, listing):
        aliases = [pattern for pattern in block.patterns if not set("*?!") & set(pattern)]
        if len(aliases) < len(block.patterns):
            general.append(block)
        for alias in aliases:
            named.setdefault(alias, []).append(block)
    if len(general) > _MOST_PATTERNS:
        raise PabError(
            f"{source} has over {_MOST_PATTERNS:,} Host patterns; list the hosts plainly"
        )
    machines: dict[str, str] = {}
    for alias, own in named.items():
        line, options = own[0].line, dict[str, str]()
        for block in sorted([*own, *general], key=lambda block: block.line):
            if block.applies_to(alias):
                options = block.options | options
        entry = _config_entry(alias, options, line, listing)
        machine = repr(
            (
                entry.variables.get("ansible_host", entry.host),
                entry.variables.get("ansible_port", 22),
                options.get("proxyjump"),
                options.get("proxycommand"),
            )
        )
        if options.get("user") == "git":
            listing.note("a Git server is left out", line, alias)
        elif machines.setdefault(machine, alias) != alias:
            listing.note("a second name for a host is left out", line, alias)
        else:
            listing.add(line, entry)
    return listing.inventory()


def _blocks(text: str, listing: Listing) -> list[_Block]:
    blocks = [_Block(0, ["*"])]
    for line, content in enumerate(text.split("\n"), 1):
        if not content.strip() or content.lstrip().startswith("#"):
            continue
        if not (setting := _SETTING.fullmatch(content.rstrip())):
            listing.note("lines that are not ssh options were skipped", line, content.strip())
            continue
        try:
            values = shlex.split(setting[2].replace("\\", "\\\\"), comments=True)
        except ValueError:
            raise PabError(f"{listing.where(line)}: a quotation is not closed") from None
        keyword = setting[1].lower()
        if keyword == "host":
            blocks.append(_Block(line, [value.rstrip(",") for value in values]))
        elif keyword == "match" and setting[2].lower() == "all":
            blocks.append(_Block(line, ["*"]))
        elif keyword in ("match", "include"):
            listing.note("Match and Include are not followed", line, content.strip())
            blocks += [_Block(line, [])] if keyword == "match" else []
        else:
            blocks[-1].options.setdefault(keyword, " ".join(values))
    return blocks


def _config_entry(alias: str, options: dict[str, str], line: int, listing: Listing) -> Entry:
    where = listing.where(line)
    address = checked_host(options.get("hostname", alias).replace("%h", alias), where)
    name = checked_host(alias, where) if is_name(alias) else address
    variables = {} if name == address else {"ansible_host": address}
    return Entry(name, variables | _variables(dict(sorted(options.items())), line, listing))
