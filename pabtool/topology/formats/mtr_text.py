"""The text of `mtr`: its report, its screen, its CSV, and WinMTR's table."""

import re
from collections.abc import Sequence

from pabtool.topology.formats.events import NO_ADDRESS, Event, Hop, More, Remark, Start
from pabtool.topology.formats.trace import as_address, canonical

_AS = r"(?:AS[\d?]+\s+)?"
_HOST = r"(?P<host>[^\s(]++)(?: \((?P<address>[\w.:%]++)\)| \([\w.:%]*)?"
_HOP = re.compile(
    rf"(?P<ttl>\d{{1,3}})(?P<dot>\.)(?:\|--)?\s+{_AS}(?:{_HOST}\s+\d+[.,]\d%?\s+\d.*"
    r"|\?\?\?|\(waiting for reply\)|\(no route to host\))"
)
_MORE = re.compile(rf"(?P<branch>\|[\s`|]*--\s+)?{_AS}{_HOST}")
_HEADER = re.compile(r"HOST:\s+(\S+)\s+Loss%")
_SCREEN_HEADER = re.compile(r"(\S+) \((\S+)\) -> (\S+)(?: \((\S+)\))?")
_REMARK = re.compile(r"Start: |Host\s+Loss%|[\s|+-]*\[MPLS: |\|[-_|]+\|$|\|\s*Host\s+-")
_CSV = re.compile(r"MTR\.[^,;]*[,;]\d+[,;]OK[,;]([^,;]+)[,;](\d{1,3})[,;]([^,;]+)[,;]")
_WINMTR = re.compile(r"\|\s*(\S[^|]*?) -\s+\d+ \|(?:\s*\d+ \|){6}")
_COMMAND = re.compile(r"\bmtr (.*)")
# Without --report-wide, mtr cuts a host this far after the dot of its number.
_CUT_AT = 30


def parse(line: str) -> Event | None:
    """`line` has the spaces between its words as the file does."""
    if hop := _HOP.fullmatch(line):
        return _hop(hop)
    if header := _HEADER.match(line):
        return Start(src=canonical(header[1]))
    if (header := _SCREEN_HEADER.match(line)) and as_address(header[2]):
        return Start(canonical(header[1]), canonical(header[3]), as_address(header[4] or header[3]))
    if line.startswith("Mtr_Version"):
        return Remark(ends=True)
    if row := _CSV.match(line):
        return Hop(int(row[2]), (_responder(row[3]),), dst=canonical(row[1]), repeats=True)
    if line.startswith("|") and "WinMTR statistics" in line:
        return Start()
    if line.startswith("|") and (row := _WINMTR.fullmatch(line)):
        host = _responder(row[1])
        return Hop(None, (host,) if " " not in row[1] or as_address(host) else ())
    if _REMARK.match(line):
        return Remark()
    if (more := _MORE.fullmatch(line)) and more["branch"]:
        return More((more["address"] or more["host"],))
    return None


def _responder(text: str) -> str:
    """With -b a host is "name (address)"."""
    return text.rpartition(" ")[2].strip("()")


def _hop(hop: re.Match[str]) -> Hop:
    ttl, host = int(hop["ttl"]), hop["host"]
    if host is None or as_address(hop["address"] or ""):
        return Hop(ttl, (hop["address"],) if host else ())
    if hop.end("host") - hop.start("dot") == _CUT_AT:
        doubt = "mtr may have cut a long name or address short; run it with -w"
        return Hop(ttl, () if ":" in host and not as_address(host) else (host,), doubt=doubt)
    if ":" in host and not as_address(host):
        return Hop(ttl, doubt=NO_ADDRESS)
    return Hop(ttl, (host,))


def commanded(above: Sequence[str]) -> str | None:
    """The destination, which a report leaves out, from a pasted command in the lines above it."""
    for command in filter(None, map(_COMMAND.search, above)):
        words = re.split(r"[>|]", command[1])[0].split()
        hosts = [w for w in words if as_address(w) or re.fullmatch(r"[\w.-]+\.[a-z]{2,}", w)]
        if len(hosts) == 1:
            return canonical(hosts[0])
    return None
