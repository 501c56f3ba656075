"""The text of Linux, BSD and busybox `traceroute`.

jc reads the probes of a hop. It takes one trace at a time and passes over what it does not know,
so this module splits the rounds, respells the addresses that jc would lose, and checks its result.
"""

import ipaddress
import re
from collections.abc import Iterator
from pathlib import Path

from jc.parsers import traceroute as jc_traceroute

from pabtool.errors import PabError
from pabtool.topology.formats.trace import MAX_TTL, Trace, as_address, canonical
from pabtool.topology.notes import Notes

_HEADER = re.compile(r"traceroute6? to (?:([^\s(),]+) ?)?(?:\((\S+)\))?", re.IGNORECASE)
_HOP = re.compile(r"(\d{1,3}) (.*)")
_TIME = re.compile(r" <?\d+(?:[.,]\d+)? ms\b")
_SILENCE = re.compile(r"[* ]+")
_UNREACHABLE = re.compile(r" ms ![A-Z\d<]")
_LONGEST_LINE = 4000


def recognises(line: str) -> bool:
    return bool(_HEADER.match(line) or _hop(line))


def read(lines: list[str], path: Path, notes: Notes) -> Iterator[Trace]:
    """`lines` have single spaces between their words, and none around them."""
    trace, ttl = None, 0
    for number, line in enumerate(lines, 1):
        where = f"{path}, line {number}"
        header, hop = _HEADER.search(line), _hop(line)
        # BSD prints the header to standard error, so a round may begin with its first hop.
        if header or (hop and (trace is None or hop[0] <= ttl)):
            if trace:
                yield trace
            trace, ttl = _begin(number, header), 0
        if trace and hop:
            ttl = hop[0]
            _record(trace, *hop, where, notes)
        elif trace and ttl and _continues(line):
            _record(trace, ttl, line, where, notes)
        elif line and not header:
            notes.add("lines that are not part of a trace were skipped", where)
    if trace:
        yield trace


def _begin(line: int, header: re.Match[str] | None) -> Trace:
    if header is None:
        return Trace(line)
    name, address = header[1] or header[2], header[2] or header[1]
    return Trace(line, dst=name and canonical(name), target=address and as_address(address))


def _hop(line: str) -> tuple[int, str] | None:
    hop = _HOP.fullmatch(line)
    if hop and 1 <= int(hop[1]) <= MAX_TTL and (_TIME.search(line) or _SILENCE.fullmatch(hop[2])):
        return int(hop[1]), hop[2]
    return None


def _continues(line: str) -> bool:
    """BSD gives each further responder of a hop a line of its own."""
    return bool(_TIME.search(line)) and any(map(_address, line.split()[:3]))


def _address(word: str) -> str | None:
    return as_address(word.strip("()"))


def _respelled(probes: str) -> tuple[str, set[str]]:
    """`probes` with every responder as `name (full address)`, and those addresses."""
    words, addresses = probes.split(), set()
    for i, (word, after) in enumerate(zip(words, [*words[1:], ""], strict=True)):
        if address := _address(word):
            is_name = after.startswith("(") and not word.startswith("(")
            words[i] = "" if is_name else f"host ({ipaddress.ip_address(address).exploded})"
            addresses |= set() if is_name else {address}
    return " ".join(words), addresses


def _record(trace: Trace, ttl: int, probes: str, where: str, notes: Notes) -> None:
    if len(probes) > _LONGEST_LINE:
        raise PabError(f"{where}: a hop of over {_LONGEST_LINE} characters is not traceroute's")
    text, shown = _respelled(probes)
    parsed = jc_traceroute.parse(f" {ttl} {text}", raw=True, quiet=True)["hops"][0]["probes"]
    responders = [as_address(probe["ip"] or "") for probe in parsed if probe["rtt"]]
    if lost := shown.difference(responders):
        raise PabError(
            f"{where}: no round-trip time follows {min(lost)}; the line is cut short, or is not "
            "from Linux, BSD or busybox traceroute"
        )
    if responders and not shown:
        notes.add("a hop that shows no address was taken as silent", where)
    trace.record(ttl, (address for address in responders if address in shown))
    if _UNREACHABLE.search(probes):
        trace.reached = False
