"""Node lists that are tables with a header: CSV, Markdown, or columns aligned with spaces."""

import csv
import re
from dataclasses import dataclass

from pabtool.errors import PabError
from pabtool.inventory.entries import Entry, Listing, Shape, parse_entry, shape
from pabtool.inventory.lines import Line, words_of
from pabtool.inventory.model import checked_port, is_address, is_user
from pabtool.textio.headers import column_key

# Best first, for a table that has several of them.
_SURE = ("hostname", "fqdn", "host", "ansiblehost", "dnsname", "dns", "publicdns")
_LABELS = ("node", "name", "nodename", "server", "machine", "hosts", "nodes", "hostnames")
_ADDRESSES = ("address", "ipaddress", "ip", "publicip", "externalip", "ipv4", "ipv6", "addr")
HOST_HEADINGS = (*_SURE, *_LABELS, *_ADDRESSES)
_PORTS = ("sshport", "ansibleport", "port")
_USERS = ("sshuser", "ansibleuser", "user", "username", "login", "slice")
_KNOWN = frozenset((*HOST_HEADINGS, *_PORTS, *_USERS))
# As in "Spare nodes" and "alpha,server".
_ALSO_WORDS = frozenset(("hosts", "nodes", "hostnames", "server", "machine", "dns"))
_TWO_WORDS = re.compile(
    r"\b((?:host|node|dns|user)(?= name)|ssh(?= port| user)|ip(?= address)|public(?= ip| dns))"
    r" (\w+)",
    re.IGNORECASE,
)
_EMPTY = ("", "-", "--", "?", "n/a", "na", "none", "tbd", "todo", "unknown", "default", "#n/a")
_WIDE_GAP, _ANY_GAP = r"\s{2,}", r"\s+"


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter in (_WIDE_GAP, _ANY_GAP):
        return re.split(delimiter, text.strip())
    if delimiter == "|":
        text = text.strip().removeprefix("|")
    reader = csv.reader([text.replace("\r", " ")], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip().strip("'") for cell in next(reader, [])]


def _key(heading: str) -> str:
    return column_key(re.sub(r"\(.*", "", heading))


@dataclass(frozen=True)
class Columns:
    """A header, which explains the rows below it."""

    headings: list[str]
    delimiter: str

    @classmethod
    def of(cls, line: Line) -> "Columns | None":
        """The header that `line` is, if it names a column of hosts and at least one more."""
        text = line.text or line.comment
        if line.shape > Shape.SHORT or text.endswith(":") or "=" in text:
            return None
        for delimiter in (*"|\t;,", _WIDE_GAP, _ANY_GAP):
            joined = _TWO_WORDS.sub(r"\1_\2", text) if delimiter == _ANY_GAP else text
            headings = _cells(re.sub(r"^#+ *(?=\w)", "", joined), delimiter)
            keys = list(map(_key, headings))
            # A host such as node1 may have a heading's word in a later column.
            if len(keys) < 2 or (any(map(str.isdigit, keys[0])) and keys[0] not in _KNOWN):
                continue
            known = _KNOWN.intersection(keys)
            if line.comment and (len(known) < 2 or (delimiter == _ANY_GAP and known != set(keys))):
                continue
            if len(known) == 1 and keys[0] not in known and known <= _ALSO_WORDS:
                continue
            if known.intersection(HOST_HEADINGS):
                return cls(headings, delimiter)
        return None

    def _positions(self, wanted: tuple[str, ...]) -> list[int]:
        keys = list(map(_key, self.headings))
        return [keys.index(key) for key in wanted if key in keys]

    def cells(self, line: Line) -> list[str] | None:
        """The row under each heading, or None if it does not line up with them."""
        width = len(self.headings)
        if self.delimiter in (_WIDE_GAP, _ANY_GAP):
            splits = (_cells(line.text, gap) for gap in (r"\s+", _WIDE_GAP))
            return next((cells for cells in splits if len(cells) == width), None)
        cells = _cells(line.text, self.delimiter)
        if len(cells) < 2 or any(cells[width:]):
            return None
        return [*cells, *[""] * width][:width]

    def entries(self, line: Line, listing: Listing) -> list[Entry] | None:
        """The row's hosts; None if the header does not tell which they are."""
        if (cells := self.cells(line)) is None:
            self._check_ragged(line, listing)
            return None
        where = listing.where(line.number)
        filled = [i for i in self._positions(HOST_HEADINGS) if cells[i].lower() not in _EMPTY]
        if not filled and line.shape < Shape.FULL:
            listing.note("a row without a host was skipped", line.number, line.text)
            return []
        for i in filled:
            words = words_of(cells[i])
            if words and shape(words[0]) > Shape.SHORT:
                hosts = [words[0], *(word for word in words[1:] if shape(word) == Shape.FULL)]
                entries = [parse_entry(word, where) for word in hosts]
                if filled[0] == 0 < i and shape(cells[0]) == Shape.SHORT and is_address(words[0]):
                    entries = [named(cells[0], entries[0], where)]
                break
        else:
            sure = any(cells[i].islower() for i in filled if i in self._positions(_SURE))
            is_section = not any(cells[1:]) and not re.search(r"^[a-z]|\d", cells[0])
            if is_section or not filled or (line.shape == Shape.FULL and not sure):
                return None
            i, entries = filled[0], [parse_entry(cells[filled[0]], where)]
        listing.notes.add("hosts are taken from the column", repr(self.headings[i][:40]))
        used = {i, *self._positions(_PORTS)[:1], *self._positions(_USERS)[:1]}
        used |= {0} if "ansible_host" in entries[0].variables else set()
        for position, heading in enumerate(self.headings):
            if position not in used and heading and cells[position]:
                listing.notes.add("columns that are not used", repr(heading[:40]))
        return entries

    def _check_ragged(self, line: Line, listing: Listing) -> None:
        has_more = any(word.isdigit() for word in line.words[1:]) or len(line.words) > 2
        if self._positions((*_PORTS, *_USERS)) and line.shape > Shape.SHORT and has_more:
            raise PabError(
                f"{listing.where(line.number)}: the row does not line up with the header's "
                f"{len(self.headings)} columns, so its port and user are unclear; separate the "
                "columns with commas, and quote a cell that holds one"
            )

    def login(self, line: Line, listing: Listing) -> dict[str, str | int]:
        """The row's user and port, as Ansible's variables."""
        variables: dict[str, str | int] = {}
        if (cells := self.cells(line)) is None:
            return variables
        user, port = (
            next((cells[i] for i in self._positions(keys) if cells[i].lower() not in _EMPTY), "")
            for keys in (_USERS, _PORTS)
        )
        if is_user(user):
            variables["ansible_user"] = user
        elif user:
            listing.note("what is not a user name was left out", line.number, user)
        if number := re.fullmatch(r"(\d+)([.,]0+|/tcp)?", re.sub(r"[,. ](?=\d{3}$)", "", port)):
            variables["ansible_port"] = checked_port(number[1], listing.where(line.number))
        elif port:
            listing.note("what is not a port number was left out", line.number, port)
        return variables


def named(name: str, entry: Entry, where: str) -> Entry:
    """`entry`, under the short name that stands before its address."""
    return Entry(parse_entry(name, where).host, {"ansible_host": entry.host} | entry.variables)
