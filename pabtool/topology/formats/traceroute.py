"""The text of `traceroute`, where a responder comes before its times.

That is Linux, BSD, busybox, inetutils, Cisco, Juniper and most other routers. jc reads the probes
of a hop. It knows one spelling of a time and passes over what it does not know, so this module
respells the times and the addresses that jc would lose, and checks its result.
"""

import ipaddress
import re
from functools import lru_cache

from jc.parsers import traceroute as jc_traceroute

from pabtool.topology.formats.events import NO_ADDRESS, Event, Hop, More, Remark, Start
from pabtool.topology.formats.trace import as_address

HEADER = re.compile(
    r"(?:traceroute6?(?: from (?P<first>\S+))?|Tracing the (?:route|path)) to "
    r"(?:(?P<name>[^\s(),]+) ?)?(?:\((?P<address>[^\s()]+)\))?(?: ?from (?P<origin>[\w.:%-]+))?",
    re.IGNORECASE,
)
_HOP = re.compile(r"(\d{1,3})[.)]? (?!ms)(.*)")
_TIME = re.compile(r"(?<!\S)<?\d+(?:[.,]\d+)? ?(?:ms(?:ec)?|[uµ]?s|мс)(?![\w.-])")
# Cisco prints !H or the like in place of the time.
_FLAG_ALONE = re.compile(r"(?<! ms) (![A-Z])(?!\S)")
_ONE_TIME = " 1 ms"
_SILENCE = re.compile(r"[*? ]+")
_UNREACHABLE = re.compile(r" ms ![A-Z\d<]")
_NOT_A_NAME = re.compile(r"\[[^][]*\]|<[^<>]*>|\*")
# BSD's traceroute6 prints a name alone. 192.0.2.xxx is an address that somebody masked.
_NAME = re.compile(r"(?![\dx.*]+$)([\w-]+\.)+[a-z]{2,}", re.IGNORECASE | re.ASCII)
_REMARK = re.compile(r"\[?MPLS[ :]|Type escape sequence|VRF info:")


def parse(line: str) -> Event | None:
    """`line` has single spaces between its words, and none around them."""
    if header := HEADER.match(line):
        origin = header["first"] or header["origin"]
        return Start.towards(header["name"], header["address"], origin and origin.rstrip("."))
    if _REMARK.match(line):
        return Remark()
    hop = _HOP.fullmatch(line)
    if hop and _SILENCE.fullmatch(hop[2]):
        return Hop(int(hop[1]))
    # With the times made alike, most lines of a long file have been seen before.
    probes = _FLAG_ALONE.sub(rf"{_ONE_TIME} \1", _TIME.sub("1 ms", hop[2] if hop else line))
    if _ONE_TIME not in f" {probes}" or (found := _responders(probes)) is None:
        return None
    responders, doubt = found
    if hop:
        reached = False if _UNREACHABLE.search(probes) else None
        return Hop(int(hop[1]), responders, reached, doubt=doubt)
    # BSD and Cisco give each further responder of a hop a line of its own.
    return More(responders) if any(map(_address, line.split()[:3])) else None


def _address(word: str) -> str | None:
    return as_address(word.strip("()"))


def _respelled(probes: str) -> tuple[str, set[str]]:
    """`probes` with every responder as `name (full address)`, and those addresses."""
    words, addresses = probes.replace("(", " (").split(), set()
    for i, (word, after) in enumerate(zip(words, [*words[1:], ""], strict=True)):
        if address := _address(word):
            is_name = after.startswith("(") and _address(after) and not word.startswith("(")
            words[i] = "" if is_name else f"host ({ipaddress.ip_address(address).exploded})"
            addresses |= set() if is_name else {address}
    return " ".join(words), addresses


@lru_cache(maxsize=2**12)
def _responders(probes: str) -> tuple[tuple[str, ...], str] | None:
    """Who answered each probe, and a doubt. None if these are not traceroute's probes."""
    text, shown = _respelled(probes)
    if not shown:
        # Only a name may come before the time: ping's summary has a sentence there.
        names = _NOT_A_NAME.sub("", f" {probes}".partition(_ONE_TIME)[0]).split()
        if len(names) == 1 and _NAME.fullmatch(names[0]):
            return (names[0],), ""
        return ((), NO_ADDRESS) if 1 <= len(names) <= 2 else None
    parsed = jc_traceroute.parse(f" 1 {text}", raw=True, quiet=True)["hops"][0]["probes"]
    timed = (as_address(probe["ip"] or "") for probe in parsed if probe["rtt"])
    responders = tuple(address for address in timed if address and address in shown)
    if not responders:
        return None
    cut = shown.difference(responders)
    return (
        responders,
        "an address without a time was left out, as it may be cut short" if cut else "",
    )
