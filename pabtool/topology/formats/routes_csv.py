"""A table of `src,dst,hops`, with `*` for a silent hop."""

import re
from collections.abc import Iterator
from pathlib import Path

from pabtool.textio import Table, parse_name
from pabtool.topology.formats.trace import MAX_TTL, Trace, as_address, canonical

COLUMNS = ("src", "dst", "hops")
_BETWEEN_HOPS = re.compile(r"->|[\s,;|>→]")
# A spreadsheet that takes dots for thousands separators turns an address into a number.
_MANGLED = re.compile(r"\d{7,}|\d[.,]\d+E\+\d+")


def recognises(line: str) -> bool:
    words = re.findall(r"[a-z]+", line.lower())
    ends = {"src", "dst", "source", "destination"}.intersection(words)
    return "hops" in words and (bool(ends & {"src", "dst"}) or len(ends) == 2)


def read(path: Path, limit: int) -> Iterator[Trace]:
    for row in Table(path, COLUMNS, limit=limit):
        src, dst = canonical(row.name("src")), canonical(row.name("dst"))
        trace = Trace(row.line, src, dst, as_address(dst))
        for ttl, hop in enumerate(row.parse("hops", _hops), 1):
            trace.record(ttl, [hop])
        yield trace


def _hops(text: str) -> list[str]:
    # A list that a program wrote keeps its brackets and quotes.
    words = (word.strip("[]'\"") for word in _BETWEEN_HOPS.split(text))
    hops = ["*" if word in ("None", "null") else parse_name(word) for word in words if word]
    if not hops:
        raise ValueError("none given; list the addresses, or write * for an unknown route")
    if len(hops) > MAX_TTL:
        raise ValueError(f"{len(hops)} are more than the {MAX_TTL} that a route can have")
    if _MANGLED.fullmatch(text):
        raise ValueError(f"{text} is a number, not an address; format the column as text")
    return hops
