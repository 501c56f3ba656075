"""The text of `tracepath`, which names neither end of the path."""

import re

from jc.parsers import tracepath as jc_tracepath

from pabtool.topology.formats.events import Event, Hop, Remark
from pabtool.topology.formats.trace import canonical

_HOP = re.compile(r"(\d{1,3})\??: (no reply|send failed|\S+( \(\S+\))?.{0,80}?(\dms|pmtu \d).*)")
# With -b. jc keeps only the name, but the address is what other traces have.
_NAME_AND_ADDRESS = re.compile(r"(?<=: )\S+ \((\S+)\)")
_LOCAL = "[LOCALHOST]"


def parse(line: str) -> Event | None:
    """`line` has single spaces between its words, and none around them."""
    if line.startswith(("Resume:", "Too many hops:", f"1?: {_LOCAL}")):
        return Remark(ends=True)
    if not _HOP.fullmatch(line):
        return None
    # jc returns nothing without the closing line.
    text = _NAME_AND_ADDRESS.sub(r"\1", line) + "\n Resume: pmtu 0"
    hops = [] if "send failed" in line else jc_tracepath.parse(text, quiet=True)["hops"]
    # A line with pmtu is an earlier hop's complaint about the size, not this TTL's answer.
    if not hops or hops[0]["pmtu"] is not None or hops[0]["host"] == _LOCAL:
        return Remark()
    host = hops[0]["host"]
    reached = bool(hops[0]["reached"] and host)
    dst = canonical(host) if reached else None
    return Hop(hops[0]["ttl"], (host,) if host else (), reached, dst, repeats=True)
