"""Which format a file is in, by its content."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pabtool.errors import PabError
from pabtool.textio import json_values, read_text
from pabtool.textio.decoding import MIB
from pabtool.topology.formats import atlas, mtr, routes_csv, scamper, tracepath, traceroute
from pabtool.topology.formats.trace import Trace
from pabtool.topology.notes import Notes

SIZE_LIMIT = 256 * MIB
_FORMATS = "traceroute or tracepath text, JSON from mtr, scamper or RIPE Atlas, or src,dst,hops CSV"
_JSON = re.compile(r'^[ \t[]*\{\s*"', re.MULTILINE)
_BANNER = re.compile(r"[\w#=*>/`-]|\[.*\]")


class NotTraces(PabError):
    """A file holds something else, which is no fault in a folder of traces."""


def read_traces(path: Path, notes: Notes) -> list[Trace]:
    text = read_text(path, SIZE_LIMIT)
    if not (traces := list(_traces(text, path, notes))):
        raise NotTraces(f"{path} holds no route; expected {_FORMATS}")
    return traces


def _traces(text: str, path: Path, notes: Notes) -> Iterator[Trace]:
    lines = [" ".join(line.split()) for line in text.split("\n")]
    tools = [tool for tool in (traceroute, tracepath) if any(map(tool.recognises, lines))]
    if len(tools) > 1:
        raise PabError(f"{path} mixes traceroute and tracepath output; give each its own file")
    if tools:
        yield from tools[0].read(lines, path, notes)
    elif _JSON.search(text):
        yield from _json_traces(_without_banners(text, path, notes), path, notes)
    elif any(map(routes_csv.recognises, lines[:50])):
        yield from routes_csv.read(path, SIZE_LIMIT)


def _without_banners(text: str, path: Path, notes: Notes) -> str:
    """Blank what a script printed between rounds, such as the date, and keep the line numbers."""
    lines = text.split("\n")
    for i, line in enumerate(lines):
        if _BANNER.match(line) and not re.search(r'[{}"]', line):
            notes.add("lines that are not part of a trace were skipped", f"{path}, line {i + 1}")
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
