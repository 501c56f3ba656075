"""Node lists as people keep them: hosts among headings, remarks, tables and `ssh` commands.

A full name or an address is a host wherever it stands, except in a sentence. A short word is one
only if the rest of the file suggests so. Whatever is passed over is noted.
"""

import re
from collections import Counter
from ipaddress import ip_address, ip_network

from pabtool.inventory.columns import Columns, named
from pabtool.inventory.entries import (
    Entry,
    Listing,
    Shape,
    is_damaged,
    parse_entry,
    shape,
    split_entry,
)
from pabtool.inventory.lines import Line, split_lines, words_of
from pabtool.inventory.model import Inventory, checked_port, checked_user, is_address
from pabtool.inventory.short_names import ShortNames, is_machine, is_numbered
from pabtool.inventory.ssh import ssh_commands

# After one of these, a name is talked about and not listed.
_MENTIONS = frozenset(
    (
        *("at", "by", "for", "from", "in", "is", "of", "on", "see", "the", "to", "via", "with"),
        *("ask", "author", "contact", "e-mail", "email", "mail", "maintainer", "owner", "source"),
    )
)
_LOGIN = re.compile(
    r"(?<![\w-])(?:(?:port[ :=]+|-p ?)(?P<port>\d+)\b|user(?:name)?[:=] ?(?P<user>[\w.@-]+))",
    re.IGNORECASE,
)
# A range, an option, a template or a path: no host, but no heading either.
_CODE = re.compile(r"[-{$]\S*[a-z]|[\w-]+[\[{]|[\w.-]+\.[a-z]+/")
_INNER_NETWORKS = tuple(map(ip_network, ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16")))


def parse_node_list(text: str, source: str) -> Inventory:
    return _Reader(split_lines(text, source), Listing(source)).read()


def _kind(word: str) -> tuple[object, ...]:
    """Hosts that share a line are alike. Words that are not are a host and its details."""
    user, host, _ = split_entry(word)
    if not is_address(host):
        return (user is None,)
    address = ip_address(host)
    is_inner = any(address in network for network in _INNER_NETWORKS)
    return user is None, address.version, is_inner, address.is_reserved


def _is_sibling(word: str, first: str) -> bool:
    """Whether `word` is another host, and not something said about `first`."""
    host, other = (split_entry(each)[1].lower() for each in (first, word))
    if shape(first) == Shape.SHORT:
        return host != other and re.sub(r"\d+", "0", other) == re.sub(r"\d+", "0", host)
    same_ending = "." in other and other.rpartition(".")[2] == host.rpartition(".")[2]
    is_host = shape(word) == Shape.FULL or (shape(word) == Shape.DOTTED and same_ending)
    return is_host and _kind(word) == _kind(first) and not host.endswith(f".{other}")


def _below_domain(words: list[str], position: int) -> int:
    """In `ann@uni.example pl1.uni.example`, the first word is not the host."""
    domain = "." + split_entry(words[position])[1].lower()
    return next((i for i, word in enumerate(words) if word.lower().endswith(domain)), position)


class _Reader:
    def __init__(self, lines: list[Line], listing: Listing) -> None:
        self._lines, self._listing = lines, listing
        rows = [line for line in lines if line.words]
        leading = [shape(row.words[0]) > Shape.SHORT for row in rows if row.shape > Shape.SHORT]
        self._hosts_lead = 2 * sum(leading) >= len(leading)
        self._first_words = Counter(row.words[0] for row in rows)
        self._is_one_row = len(rows) == 1
        self._short_names = ShortNames(
            rows, listing, is_script=bool(lines) and lines[0].comment.startswith("#!")
        )
        self._columns: Columns | None = None
        self._after_host = False

    def read(self) -> Inventory:
        for line in self._lines:
            may_be_header = line.after_gap or line.comment or not self._after_host
            if may_be_header and (columns := Columns.of(line)):
                self._columns = columns
                self._listing.note("taken for column names", line.number, line.text or line.comment)
            elif line.words:
                self._add(line)
        return self._listing.inventory()

    def _add(self, line: Line) -> None:
        entries = self._entries(line)
        login = self._columns.login(line, self._listing) if entries and self._columns else {}
        for host, variables in entries:
            self._listing.add(line.number, Entry(host, login | variables))
        self._after_host = bool(entries)

    def _entries(self, line: Line) -> list[Entry]:
        if commanded := ssh_commands(line.text, line.number, self._listing):
            return commanded
        if self._columns:
            if Columns.of(line) == self._columns:
                return []
            if (entries := self._columns.entries(line, self._listing)) is not None:
                return entries
        suspects = line.words[:1] if line.shape > Shape.SHORT else line.words
        for word in suspects:
            if is_damaged(word) or (len(line.words) == 1 and _CODE.match(word)):
                return [parse_entry(word, self._listing.where(line.number))]
        if (position := self._position(line)) is None:
            skipped = "headings and other lines without a host were skipped"
            self._listing.note(skipped, line.number, line.text.strip())
            return []
        return self._with_details(line, self._hosts_from(line, position))

    def _position(self, line: Line) -> int | None:
        """Which word is the line's first host."""
        shapes = list(map(shape, line.words))
        start = int(len(shapes) > 1 and line.words[0].rstrip(".").isdigit())
        position = shapes.index(max(shapes))
        if shapes[position] == Shape.FULL:
            position = _below_domain(line.words, position)
        if shapes[start] == Shape.DOTTED and is_address(line.words[position]):
            return start
        is_detail = shapes[position] == Shape.DOTTED and is_machine(line.words[start])
        if shapes[position] > Shape.SHORT and not is_detail:
            return None if self._is_mention(line, position) else position
        is_host = self._short_names.is_host(line, line.words[start:], self._after_host)
        return start if is_host else None

    def _is_mention(self, line: Line, position: int) -> bool:
        before = line.text[: line.text.find(line.words[position])]
        if position == 0 or re.search(r"[,;|\t][\s\"']*$", before):
            return False
        if len(self._hosts_from(line, position)) > 1:
            return False
        if line.words[position - 1].lower() in _MENTIONS:
            return True
        return position > 2 and self._hosts_lead and not re.search(r":|\s\s", before.lstrip())

    def _hosts_from(self, line: Line, position: int) -> list[str]:
        first, *rest = line.words[position:]
        if self._is_one_row and len(rest) > 1 and all(map(is_machine, line.words)):
            return line.words
        hosts = [first]
        for word in rest:
            if _is_sibling(word, first) or (is_damaged(word) and word.isascii()):
                hosts.append(word)
            elif word.lower() != "and":
                break
        return hosts

    def _with_details(self, line: Line, hosts: list[str]) -> list[Entry]:
        """`hosts`, with what the rest of the line says about them."""
        where = self._listing.where(line.number)
        entries = [parse_entry(word, where) for word in hosts]
        used = {*hosts, "and"}
        if len(entries) > 1:
            self._listing.note("a line with several hosts gave them all", line.number)
        elif len(line.words) > 1:
            label, variables = line.words[0], entries[0].variables
            for login in _LOGIN.finditer(line.text):
                used.update(words_of(login[0]))
                if login["port"]:
                    variables.setdefault("ansible_port", checked_port(login["port"], where))
                else:
                    variables.setdefault("ansible_user", checked_user(login["user"], where))
            is_name = is_machine(label) and self._first_words[label] == 1
            is_near = line.words[1] == hosts[0] or is_numbered(label)
            if is_name and is_near and is_address(entries[0].host):
                entries = [named(label, entries[0], where)]
                used.add(label)
        if unused := " ".join(word for word in line.words if word not in used):
            doubt = "words beside a host are not used without a header such as host,port,user"
            self._listing.note(doubt, line.number, unused)
        return entries
