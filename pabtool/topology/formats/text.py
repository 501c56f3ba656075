"""The rounds in a text file, whichever tools printed them and whatever stands between them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pabtool.errors import PabError
from pabtool.topology.formats import mtr_text, tracepath, traceroute, tracert
from pabtool.topology.formats.events import Event, Hop, More, Remark, Start
from pabtool.topology.formats.trace import MAX_TTL, Trace, as_address
from pabtool.topology.notes import Notes

MOST_OTHER_LINES = 100_000
"""Lines in a row that are not part of a trace."""
SKIPPED = "lines that are not part of a trace were skipped"
_LONGEST_LINE = 4000
# A terminal's colours, and the marks of a quotation in a mail.
_DECORATION = re.compile(r"\x1b\[[\d;?]*[A-Za-z]|^[>\s]+|[\u200b\u200e\u200f]")
_NUMBERED = re.compile(r"\W{0,2}(\d{1,3})[.:)]?\s")
_LINES_ABOVE = 6


def _cleaned(line: str) -> str:
    return _DECORATION.sub("", line[:_LONGEST_LINE]).strip()


def _event(line: str) -> Event | None:
    spaced = " ".join(line.split())
    event = mtr_text.parse(line) or tracepath.parse(spaced)
    event = event or traceroute.parse(spaced) or tracert.parse(spaced)
    if isinstance(event, Hop) and event.ttl is not None and not 1 <= event.ttl <= MAX_TTL:
        return None
    return event


def event_kind(line: str) -> type | None:
    """What a line would be in a trace."""
    event = _event(_cleaned(line))
    return type(event) if event else None


def _parts(line: str) -> list[str]:
    """A header may follow a date, or a line that was interrupted."""
    header = traceroute.HEADER.search(line) if " to " in line else None
    parts = [line[: header.start()].rstrip(), line[header.start() :]] if header else [line]
    return [part for part in parts if part]


@dataclass
class _Round:
    trace: Trace
    ttl: int = 0
    unread: int = 0
    """The line of a hop that no dialect knows."""
    odd: int = 0
    """A line that has the next hop's number, and nothing else of a hop."""
    has_gap: bool = False
    repeats: bool = False


class _Reader:
    def __init__(self, path: Path, notes: Notes) -> None:
        self._path, self._notes = path, notes
        self._round: _Round | None = None
        self._above: list[tuple[int, str]] = []
        self._first_unread = 0
        self.traces: list[Trace] = []

    def _where(self, number: int) -> str:
        return f"{self._path}, line {number}"

    def take(self, number: int, line: str) -> bool:
        """Returns whether the line is part of a trace."""
        event = _event(line)
        if isinstance(event, Start):
            self._begin(number, event)
        elif isinstance(event, Hop):
            self._add_hop(number, line, event)
        elif isinstance(event, More) and self._round and self._round.ttl:
            self._round.trace.record(self._round.ttl, event.responders)
        elif isinstance(event, Remark):
            if event.ends:
                self._close()
        else:
            self._pass_over(number, line)
            return False
        return True

    def _pass_over(self, number: int, line: str) -> None:
        self._above.append((number, line))
        self._note_skipped(keep=_LINES_ABOVE)
        if (current := self._round) is None:
            return
        ttl = _unread_ttl(line)
        current.has_gap |= bool(current.unread) and ttl == current.ttl + 2
        if ttl == current.ttl + 1:
            current.unread = current.unread or number
        elif line.startswith(f"{current.ttl + 1} "):
            current.odd = current.odd or number

    def _note_skipped(self, keep: int = 0) -> None:
        while len(self._above) > keep:
            self._notes.add(SKIPPED, self._where(self._above.pop(0)[0]))

    def _begin(self, number: int, start: Start) -> _Round:
        self._close()
        if not start.dst and (dst := mtr_text.commanded([line for _, line in self._above])):
            start = replace(start, dst=dst, target=as_address(dst))
        self._note_skipped()
        self._round = _Round(Trace(number, **asdict(start)))
        return self._round

    def _begin_without_header(self, number: int, line: str, ttl: int) -> _Round:
        """BSD prints its header to standard error, and Windows translates it."""
        start, above = Start(), [text for _, text in self._above]
        if tracert.parse(" ".join(line.split())) and (header := tracert.translated_header(above)):
            start = header[0]
            del self._above[-header[1] :]
        unread = [n for n, text in self._above[-1:] if _unread_ttl(text) == ttl - 1]
        current = self._begin(number, start)
        current.unread = unread[0] if unread else 0
        return current

    def _add_hop(self, number: int, line: str, hop: Hop) -> None:
        current = self._round
        ttl = hop.ttl or min(current.ttl + 1 if current else 1, MAX_TTL)
        if (
            current is None
            or (ttl <= current.ttl and not (hop.repeats and current.repeats))
            or (hop.dst and current.trace.dst not in (None, hop.dst))
        ):
            current = self._begin_without_header(number, line, ttl)
        self._note_skipped()
        current.has_gap |= bool(current.unread) and ttl > current.ttl + 1
        current.ttl, current.repeats, trace = ttl, hop.repeats, current.trace
        current.unread = current.unread if current.has_gap else 0
        trace.record(ttl, hop.responders)
        if hop.dst:
            trace.dst, trace.target = hop.dst, hop.dst if hop.reached else as_address(hop.dst)
        if hop.reached is not None:
            trace.reached = hop.reached
        if hop.doubt:
            self._notes.add(hop.doubt, self._where(number))

    def _close(self) -> None:
        """A hop that could not be read is not a silent one, so its trace does not count."""
        current, self._round = self._round, None
        if current is None:
            return
        line = current.unread or current.odd
        if line and (current.has_gap or not any(current.trace.answers.values())):
            self._first_unread = self._first_unread or line
            self._notes.add("a trace with an unreadable hop was skipped", self._where(line))
        else:
            self.traces.append(current.trace)

    def finish(self) -> None:
        self._close()
        self._note_skipped()
        if self._first_unread and not self.traces:
            raise PabError(
                f"{self._where(self._first_unread)}: this hop is cut short, or is not from "
                "traceroute, tracert, tracepath or mtr; write the route as src,dst,hops CSV"
            )


def _unread_ttl(line: str) -> int | None:
    """The number of a line that looks like a hop."""
    numbered = _NUMBERED.match(line)
    if numbered and any(map(as_address, re.split(r"[\s()\[\],;|]+", line))):
        return int(numbered[1])
    return None


def read(lines: Iterable[str], path: Path, notes: Notes) -> Iterator[Trace]:
    reader, latest = _Reader(path, notes), 0
    for number, line in enumerate(lines, 1):
        for part in _parts(_cleaned(line)):
            latest = number if reader.take(number, part) else latest
        if number - latest > MOST_OTHER_LINES:
            raise PabError(
                f"{path}, line {latest + 1}: over {MOST_OTHER_LINES:,} lines in a row are not "
                "part of a trace; remove them"
            )
    reader.finish()
    yield from reader.traces
