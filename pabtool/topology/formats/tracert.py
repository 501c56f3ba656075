"""The text of Windows `tracert` in any language, where the times come before the responder."""

import re
from collections.abc import Sequence

from pabtool.topology.formats.events import NO_ADDRESS, Event, Hop, Remark, Start
from pabtool.topology.formats.trace import as_address

# A translated unit is not ASCII, or has become question marks.
_PROBE = r"(?:(?:< ?)?\d+(?:[.,]\d+)? ?(?:ms(?:ec)?|[^\x00-\x7f]{1,6}|\?{1,4})|\*)"
_HOST = r"(?:[^\s\[]+ )?\[([^\s\]]+)\]|([^\s\[]+)"
_HOP = re.compile(rf"(\d{{1,3}}) ((?:{_PROBE} ){{1,10}}+)({_HOST})(.*)")
# "192.0.2.1 reports: Destination host unreachable."
_REPORT = re.compile(rf"\d{{1,3}} (?:{_PROBE} )*(?:{_HOST}) [^\d:：]{{2,20}}[:：] ?\S\D*")
_HEADER = re.compile(r"Tracing route to (\S+)(?: \[(\S+)\])?")
_REMARKS = ("over a maximum of", "Trace complete")
_NAME_AND_ADDRESS = re.compile(r"(?<![\w.-])([\w.-]+) \[([\w.:%]+)\]", re.ASCII)
_WORD = re.compile(r"\w[\w.:%]*\w|\d", re.ASCII)


def parse(line: str) -> Event | None:
    """`line` has single spaces between its words, and none around them."""
    if header := _HEADER.match(line):
        return Start.towards(header[1], header[2])
    if line.startswith(_REMARKS):
        return Remark()
    if (report := _REPORT.fullmatch(line)) and as_address(report[1] or report[2]):
        # Whoever reports is the source itself or a router already passed, not this hop.
        return Hop(int(line.partition(" ")[0]), reached=False)
    if not (hop := _HOP.fullmatch(line)):
        return None
    ttl, timed = int(hop[1]), bool(hop[2].strip("* "))
    if not timed:
        # "Request timed out."
        return None if any(map(str.isdigit, hop[3] + hop[6])) else Hop(ttl)
    if address := as_address(hop[4] or hop[5].strip("()")):
        return Hop(ttl, (address,))
    if address := as_address(hop[6].strip().partition(" ")[0].strip("()")):
        return Hop(ttl, (address,))
    return None if hop[6] or "." not in hop[3] else Hop(ttl, doubt=NO_ADDRESS)


def translated_header(above: Sequence[str]) -> tuple[Start, int] | None:
    """The header that ends the lines `above` a first hop, and how many lines it has.

    In every language it is `name [address]` within two lines, or one line that has the address
    and the number of hops.
    """
    for line in reversed(above[-2:]):
        if (host := _NAME_AND_ADDRESS.search(line)) and as_address(host[2]):
            return Start.towards(host[1], host[2]), 2
    words = _WORD.findall(above[-1]) if above else []
    addresses, numbers = list(filter(as_address, words)), list(filter(str.isdigit, words))
    if len(addresses) == len(numbers) == 1:
        return Start.towards(None, addresses[0]), 1
    return None
