"""The hosts in file names such as `trace_SRC_to_DST_2024-03-13.txt`.

A host's name may have an underscore too, so something is cut off only if the other files, the
traces or the words themselves show that it is no part of the name.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from pabtool.topology.formats.trace import as_address, canonical
from pabtool.topology.notes import Notes
from pabtool.topology.sources import TraceFile

_TOOL = r"traceroute6?|traceroutes|tracert|tracepath|traces?|mtr"
_WORD = r"tr|tc|routes?|path|out(?:put)?|log|results?|from|\d[\d-]{5,}"
# A hyphen may be inside a host's name, so only a tool's name ends at one.
_PREFIX = re.compile(rf"(?:.*[_ ])?(?:(?:{_TOOL})[_ -]|(?:{_WORD})[_ ])", re.IGNORECASE)
_ONLY_PREFIX = re.compile(rf"(?:.*[_ ])?(?:{_TOOL}|route|path)", re.IGNORECASE)
_SUFFIX = re.compile(
    rf"(?:[_ -](?:{_TOOL}|\d{{4}}-?\d\d-?\d\d[\d_:.T-]*|\d{{10}}))+$", re.IGNORECASE
)
_FULL_NAME = re.compile(r"([a-z\d-]+\.)+[a-z]{2,}", re.IGNORECASE)


class Ends(NamedTuple):
    src: str | None
    dst: str | None


def ends_by_name(traced: Mapping[TraceFile, set[str]], notes: Notes) -> dict[TraceFile, Ends]:
    """What each file's name says. `traced` has the destinations that the files themselves name."""
    halves = {file: pair for file in traced if (pair := _halves(file))}
    destinations = {name for names in traced.values() for name in names}
    destinations |= {head for _, dst in halves.values() for head in _heads(dst)}
    shared = _shared_prefixes(halves.values(), destinations)
    sources: dict[TraceFile, str | None] = dict.fromkeys(traced)
    for file, (src, dst) in halves.items():
        source = sources[file] = _source(src, dst, destinations, shared)
        if source and source != canonical(src):
            notes.add(
                "the start of a file's name is no part of its source", repr(src[: -len(source)])
            )
        elif source and "_" in src and "_" not in dst and src not in destinations:
            notes.add("a source is named by all that comes before _to_ in a file's name", source)
    hosts = {sources[file] or file.folder for file in traced}
    return {
        file: Ends(
            sources[file],
            _destination(file, halves[file], hosts, traced[file], sources[file] or "")
            if file in halves
            else _known_head(file, hosts, traced[file]),
        )
        for file in traced
    }


def _halves(file: TraceFile) -> tuple[str, str] | None:
    src, _, dst = file.stem.partition("_to_")
    if src and dst:
        return src, dst
    # Other separators are as likely to be words of a title, so they need a full name before them.
    src, dst, *_ = *re.split(r"-to-| to |_TO_|_To_", file.stem, maxsplit=1), ""
    last = src.rpartition("_")[2]
    return (src, dst) if dst and (is_full_name(last) and last != file.folder) else None


def is_full_name(name: str) -> bool:
    return bool(as_address(name) or _FULL_NAME.fullmatch(name))


def _heads(name: str) -> Iterator[str]:
    """`name`, then without more and more of its end."""
    yield canonical(name)
    yield from (
        canonical(name[: cut.start()]) for cut in reversed(list(re.finditer(r"[._ ]", name)))
    )


def _splits(name: str) -> Iterator[tuple[str, str]]:
    return ((name[: cut.end()], name[cut.end() :]) for cut in re.finditer(r"[_ ](?=.)", name))


def _shared_prefixes(halves: Collection[tuple[str, str]], destinations: set[str]) -> set[str]:
    """What comes before the names of two or more hosts that are traced to."""
    hosts: dict[str, set[str]] = defaultdict(set)
    for src, _ in halves:
        if canonical(src) not in destinations:
            for prefix, host in _splits(src):
                hosts[prefix] |= {canonical(host)} & destinations
    return {prefix for prefix, found in hosts.items() if len(found) > 1}


def _source(src: str, dst: str, destinations: set[str], shared: set[str]) -> str | None:
    if canonical(src) in destinations:
        return canonical(src)
    if _ONLY_PREFIX.fullmatch(src):
        return None
    for prefix, host in _splits(src):
        if prefix in shared and canonical(host) in destinations:
            return canonical(host)
    if (word := _PREFIX.match(src)) and src[word.end() :] and not dst.startswith(word[0]):
        src = src[word.end() :]
    for prefix, host in reversed(list(_splits(src))):
        # `site_a_to_site_b` has no prefix.
        if not dst.startswith(prefix) and (
            prefix in shared or (is_full_name(host) and "_" not in dst)
        ):
            return canonical(host)
    return canonical(src)


def _destination(
    file: TraceFile, halves: tuple[str, str], hosts: set[str | None], traced: set[str], src: str
) -> str:
    name = halves[1]
    for head in _heads(name):
        # In `web_to_web_2` the source is known, but is not the destination.
        is_known = head in hosts and (head != src or head == name or "." in src)
        if is_known or head in traced or as_address(head):
            return head
    name = _SUFFIX.sub("", name) or name
    if "_" not in src and is_full_name(head := name.partition("_")[0]) and head != name:
        return head
    # No host's name ends in a number, so that is a round or a date.
    if (bare := re.sub(r"(\.\d[^.]*)+$", "", name)) != name:
        return bare
    has_other_extension = file.stem == file.path.name and name.count(".") > src.count(".")
    return name.rpartition(".")[0] if has_other_extension else name


def _known_head(file: TraceFile, hosts: set[str | None], traced: set[str]) -> str | None:
    """DST of `SRC/DST.*`, where DST is a known host."""
    labels = file.stem.split(".")
    for count in range(len(labels), 0, -1):
        head = canonical(".".join(labels[:count]))
        if head in hosts or head in traced:
            return head if head != file.folder else None
    return None
