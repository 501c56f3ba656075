"""Which format a file is in, by its content."""

import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pabtool.errors import PabError
from pabtool.textio import json_values, read_lines
from pabtool.textio.decoding import MIB
from pabtool.topology.formats import atlas, mtr, routes_csv, scamper
from pabtool.topology.formats import text as text_traces
from pabtool.topology.formats.events import Hop, Start
from pabtool.topology.formats.trace import Trace
from pabtool.topology.notes import Notes

SIZE_LIMIT = 256 * MIB
_FORMATS = (
    "the text of traceroute, tracert, tracepath or mtr, JSON from mtr, scamper or RIPE Atlas, "
    "or src,dst,hops CSV"
)
_TITLE_LINES = 50
_JSON = re.compile(r'[ \t[]*\{\s*"')
_BANNER = re.compile(r"[\w#=*>/`-]|\[.*\]")


class NotTraces(PabError):
    """A file holds something else, which is no fault in a folder of traces."""


def read_traces(path: Path, notes: Notes) -> list[Trace]:
    with closing(read_lines(path, SIZE_LIMIT, legacy=True)) as lines:
        traces = list(_traces(lines, path, notes))
    if not traces:
        raise NotTraces(f"{path} holds no route; expected {_FORMATS}")
    return traces


def _traces(lines: Iterator[str], path: Path, notes: Notes) -> Iterable[Trace]:
    """The first lines decide, so that a large file of something else is refused at once."""
    head, brace, has_header = [], "", False
    for line in islice(lines, text_traces.MOST_OTHER_LINES):
        head.append(line)
        if len(head) == _TITLE_LINES and _is_table(head):
            break
        # An object's first key may be on a later line than its brace.
        if _JSON.match(line) or (brace and _JSON.match(brace + line)):
            text = _without_banners("".join(chain(head, lines)), path, notes)
            return _json_traces(text, path, notes)
        if line.isspace():
            continue
        brace = "{" if line.strip(" \t\n[") == "{" else ""
        kind = text_traces.event_kind(line)
        if kind is Hop:
            return text_traces.read(chain(head, lines), path, notes)
        has_header |= kind is Start
    if _is_table(head):
        return routes_csv.read(path, SIZE_LIMIT)
    return text_traces.read(head, path, notes) if has_header else ()


def _is_table(head: list[str]) -> bool:
    return any(routes_csv.recognises(line[:1000]) for line in head[:_TITLE_LINES])


def _without_banners(text: str, path: Path, notes: Notes) -> str:
    """Blank what a script printed between rounds, such as the date, and keep the line numbers."""
    lines = text.split("\n")
    for i, line in enumerate(lines):
        if _BANNER.match(line) and not re.search(r'[{}"]', line):
            notes.add(text_traces.SKIPPED, f"{path}, line {i + 1}")
            lines[i] = ""
    return "\n".join(lines)


def _json_traces(text: str, path: Path, notes: Notes) -> Iterator[Trace]:
    for line, value in json_values(text, path):
        for position, record in enumerate(value if isinstance(value, list) else [value], 1):
            where = f"{path}, line {line}" + (f", entry {position}" if record is not value else "")
            yield from _record_traces(record, line, where, notes)


def _record_traces(record: Any, line: int, where: str, notes: Notes) -> list[Trace]:
    for tool in (mtr, atlas, scamper):
        if isinstance(record, dict) and tool.recognises(record):
            try:
                return list(tool.read(record, line))
            except ValidationError as error:
                first = error.errors()[0]
                key = ".".join(map(str, first["loc"])) or "the record"
                raise PabError(f"{where}: {key}: {first['msg']}") from None
    notes.add("JSON that is not a trace was skipped", where)
    return []
