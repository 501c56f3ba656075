"""The text of `tracepath`, which names neither end of the path."""

import re
from collections.abc import Iterator
from pathlib import Path

from jc.parsers import tracepath as jc_tracepath

from pabtool.topology.formats.trace import MAX_TTL, Trace, canonical
from pabtool.topology.notes import Notes

_HOP = re.compile(r"(\d{1,3})\??: (no reply|send failed|\S+( \(\S+\))?.{0,80}?(\dms|pmtu \d).*)")
# With -b. jc keeps only the name, but the address is what other traces have.
_NAME_AND_ADDRESS = re.compile(r"(?<=: )\S+ \((\S+)\)")
_LOCAL = "[LOCALHOST]"


def recognises(line: str) -> bool:
    hop = _HOP.fullmatch(line)
    return hop is not None and 1 <= int(hop[1]) <= MAX_TTL


def read(lines: list[str], path: Path, notes: Notes) -> Iterator[Trace]:
    """`lines` have single spaces between their words, and none around them."""
    start, hops = 0, list[str]()
    for number, line in enumerate(lines, 1):
        ends = line.startswith(("Resume:", "Too many hops:"))
        if hops and (ends or line.startswith(f"1?: {_LOCAL}")):
            yield _trace(start, hops)
            hops = []
        if recognises(line):
            if not hops:
                start = number
            hops.append(_NAME_AND_ADDRESS.sub(r"\1", line))
        elif line and not ends:
            notes.add("lines that are not part of a trace were skipped", f"{path}, line {number}")
    if hops:
        yield _trace(start, hops)


def _trace(line: int, lines: list[str]) -> Trace:
    trace = Trace(line, reached=False)
    # jc returns nothing without the closing line, which an interrupted trace lacks.
    text = "\n".join([*(hop for hop in lines if "send failed" not in hop), " Resume: pmtu 0"])
    for hop in jc_tracepath.parse(text, quiet=True)["hops"]:
        # A line with pmtu is an earlier hop's complaint about the size, not this TTL's answer.
        if hop["pmtu"] is None and hop["host"] != _LOCAL:
            trace.record(hop["ttl"], [hop["host"]])
        if hop["reached"] and hop["host"]:
            trace.dst = trace.target = canonical(hop["host"])
    return trace
