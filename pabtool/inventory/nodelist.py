"""PlanetLab-style node lists: `[user@]host[:port]` on each line, perhaps among other columns."""

import re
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

# Best first, for a table that has several of them.
_HEADINGS = ("hostname", "host_name", "fqdn", "host", "node", "name", "hosts", "nodes", "address")
_SEPARATORS = re.compile(r"[\s,;|]+")
_BEFORE_COMMENT = re.compile(r'(?:"[^"]*"|[^#])*')
_HOST_AND_PORT = re.compile(r"\[(.+)\](?::(.*))?|([^:]+):([^:]*)")
_MAX_TITLE_ROWS = 4


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_node_list(text: str, source: str) -> Inventory:
    inventory = Inventory()
    titles, rows = _split_titles(_rows(text, source))
    if not rows:
        raise PabError(f"{source}: no hosts; expected one host name or address on each line")
    if len(rows) == 1 and sum(map(_is_qualified, rows[0].cells)) > 1:
        raise PabError(f"{source}, line {rows[0].line}: several hosts; put each on its own line")
    for title in titles:
        inventory.notes.append(f"line {title.line} is taken for a title or column names")
    column = _host_column(titles, rows[0])
    for line, cells in rows:
        where = f"{source}, line {line}"
        if column and not any(map(_is_qualified, cells[column : column + 1])):
            raise PabError(f"{where}: no host in column {column + 1}; move the hosts to the first")
        host, variables = _parse_entry(cells[column], where)
        if inventory.hosts.setdefault(host, variables) != variables:
            raise PabError(f"{where}: {host} is listed before with another user or port; keep one")
    if duplicates := len(rows) - len(inventory.hosts):
        inventory.notes.append(f"duplicates dropped: {duplicates}")
    return inventory


def _rows(text: str, source: str) -> list[_Row]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        content = _BEFORE_COMMENT.findall(line)[0]
        if content.count('"') % 2:  # The rest of the cell would pass for a host.
            raise PabError(f"{source}, line {number}: a quotation is not closed on its line")
        words = _SEPARATORS.split(content)
        cells = [cell for word in words if (cell := word.strip("\"'"))]
        if cells and not cells[0].lower().startswith("sep="):  # Excel's hint at its separator
            rows.append(_Row(number, cells))
    return rows


def _is_qualified(cell: str) -> bool:
    """Whether a cell can only be a host. A bare word could as well be part of a title."""
    name = cell.rpartition("@")[2].partition(":")[0].rstrip(".")
    return is_address(cell) or is_address(name) or ("." in name and is_name(name))


def _split_titles(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    head = rows[: _MAX_TITLE_ROWS + 1]
    count = 0
    for position, row in enumerate(head):
        if any(map(_is_qualified, row.cells)):
            # Above full names, several words that start with a plain one are no host.
            if all(len(r.cells) > 1 and r.cells[0].isalpha() for r in head[count:position]):
                count = position
            break
        # A host such as node1 may have a heading's word in a later column.
        has_heading = any(cell.lower().rstrip(":") in _HEADINGS for cell in row.cells)
        if has_heading and not any(map(str.isdigit, row.cells[0])):
            count = position + 1
    return rows[:count], rows[count:]


def _host_column(titles: list[_Row], first: _Row) -> int:
    headings = [cell.lower() for cell in titles[-1].cells] if titles else []
    named = [headings.index(heading) for heading in _HEADINGS if heading in headings]
    qualified = [column for column, cell in enumerate(first.cells) if _is_qualified(cell)]
    if named and named[0] in qualified:
        return named[0]
    is_numbered = first.cells[0].rstrip(".").isdigit()
    return qualified[0] if qualified and (is_numbered or any(named[:1])) else 0


def _parse_entry(cell: str, where: str) -> tuple[str, dict[str, Any]]:
    variables: dict[str, Any] = {}
    user, at, host = cell.rpartition("@")
    if at:
        variables["ansible_user"] = checked_user(user, where)
    if match := _HOST_AND_PORT.fullmatch(host):
        host, port = match[1] or match[3], match[2] or match[4]
        if port is not None:
            variables["ansible_port"] = checked_port(port, where)
    return checked_host(host, where), variables
