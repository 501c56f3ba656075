"""From files of traceroutes to a topology: whose trace each is, and which round counts."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from pabtool.errors import PabError
from pabtool.textio import parse_name
from pabtool.textio.decoding import NotText
from pabtool.topology.build import Pair, build_topology
from pabtool.topology.file_names import ends_by_name, is_full_name
from pabtool.topology.formats import routes_csv
from pabtool.topology.formats.detect import SIZE_LIMIT, NotTraces, read_traces
from pabtool.topology.formats.trace import Trace, as_address
from pabtool.topology.model import Topology
from pabtool.topology.notes import Notes
from pabtool.topology.sources import TraceFile, find_files

# Bounds the work of comparing rounds where load balancing makes each one different.
_CANDIDATES = 50


@dataclass(frozen=True)
class _Round:
    hops: tuple[str | None, ...]
    reached: bool

    def explains(self, other: "_Round") -> bool:
        """Whether `other` could be this route with some answers lost."""
        return all(b is None or a == b for a, b in zip_longest(self.hops, other.hops))


def import_traces(
    inputs: Sequence[Path], source: str | None = None, destination: str | None = None
) -> Topology:
    """The topology of these files and folders. Its `notes` say what was assumed."""
    notes = Notes()
    files = dict(_read_files(find_files(inputs), notes))
    if not files:
        raise PabError(f"found no traceroutes in {', '.join(map(str, inputs))}")
    traced = {file: {t.dst for t in traces if t.dst} for file, traces in files.items()}
    ends = ends_by_name(traced, notes)
    # One name cannot stand for several sources: then it only fills in for files that name none.
    overrides = len({src for src, _ in ends.values()} - {None}) <= 1
    located: list[tuple[Path, Trace]] = []
    for file, traces in files.items():
        src, dst = ends[file]
        src = (source or src) if overrides else (src or source)
        named = _name_ends(file, traces, src, destination or dst, notes)
        located += [(file.path, trace) for trace in named]
    return _assemble(located, notes, next(iter(files)).path)


def import_routes(path: Path) -> Topology:
    """The topology of one routes CSV."""
    located = [(path, trace) for trace in routes_csv.read(path, SIZE_LIMIT)]
    if not located:
        raise PabError(f"{path} has a header but no routes")
    return _assemble(located, Notes(), path)


def _read_files(
    files: Iterable[TraceFile], notes: Notes
) -> Iterator[tuple[TraceFile, list[Trace]]]:
    for file in files:
        # A skipped file is one note, not one for each of its lines.
        found = Notes()
        try:
            traces = read_traces(file.path, found)
        except (NotTraces, NotText):
            if file.listed:
                raise
            notes.add("files that hold no route were skipped", str(file.path))
        else:
            notes.update(found)
            yield file, traces


def _name_ends(
    file: TraceFile, traces: list[Trace], src: str | None, dst: str | None, notes: Notes
) -> Iterator[Trace]:
    """`src` and `dst` replace the file's own names, unless it has several to tell apart."""
    place = str(file.path)
    sources = {trace.src for trace in traces if trace.src}
    destinations = {trace.dst for trace in traces if trace.dst}
    if src and len(sources) > 1:
        notes.add(f"a file with several sources keeps their names, not {src}", place)
        src = None
    if dst and len(destinations) > 1:
        notes.add("a file with several destinations keeps their names", place)
        dst = None
    if not src and not all(trace.src for trace in traces):
        if not (file.folder or all(trace.src or trace.origin for trace in traces)):
            raise PabError(
                f"{place} does not say which host it was traced from; add --source NAME, name "
                "the file SRC_to_DST.txt, or give a folder that is named after the source"
            )
        if file.folder:
            notes.add("the source is named after the folder", str(file.path.parent))
    for trace in traces:
        target = dst or trace.dst or _guess_destination(file, trace, destinations, notes)
        if target:
            yield replace(trace, src=src or trace.src or file.folder or trace.origin, dst=target)


def _guess_destination(file: TraceFile, trace: Trace, others: set[str], notes: Notes) -> str | None:
    where, hops = f"{file.path}, line {trace.line}", trace.hops()
    if trace.arrived(hops):
        notes.add("the destination is not stated, so the last hop names it", where)
        return str(hops[-1])
    if len(others) == 1:
        notes.add("the destination is not stated, so the file's other rounds name it", where)
        return min(others)
    # mtr names its source only. A file called after the tool must not become a host.
    if trace.src and not is_full_name(file.stem):
        notes.add("a trace that never shows its destination was skipped; add --destination", where)
        return None
    notes.add("the destination is not stated, so the file's name stands for it", where)
    return file.stem


def _assemble(located: list[tuple[Path, Trace]], notes: Notes, first: Path) -> Topology:
    rounds: dict[Pair, list[_Round]] = defaultdict(list)
    for path, trace in located:
        where = f"{path}, line {trace.line}"
        try:
            src, dst = parse_name(trace.src or ""), parse_name(trace.dst or "")
            hops = tuple(hop and parse_name(hop) for hop in trace.hops())
        except ValueError as error:
            raise PabError(f"{where}: {error}") from None
        if src == dst:
            notes.add("a trace from a host to itself was skipped", where)
        elif not hops:
            notes.add("a trace without hops was skipped", where)
        else:
            rounds[src, dst].append(_Round(hops, trace.arrived(hops)))
            _note_doubts(trace, hops, f"{src} to {dst}", notes)
    if not rounds:
        raise PabError(f"{first} holds no usable route: {'; '.join(notes.lines())}")
    notes.add_lookalikes(host for pair in rounds for host in pair)
    chosen = {pair: _commonest(seen, " to ".join(pair), notes) for pair, seen in rounds.items()}
    _note_private_gateways(chosen, notes)
    return build_topology(
        {pair: route.hops for pair, route in chosen.items()},
        unreached={pair for pair, route in chosen.items() if not route.reached},
        notes=notes.lines(),
    )


def _note_doubts(trace: Trace, hops: Sequence[str | None], path: str, notes: Notes) -> None:
    if any(len(set(names)) > 1 for names in trace.answers.values()):
        notes.add("a hop has several responders; the commonest was taken", path)
    if any(hop and not as_address(hop) for hop in hops):
        notes.add("a hop with a name but no address matches only that same name", path)


def _note_private_gateways(routes: dict[Pair, _Round], notes: Notes) -> None:
    """Home and office routers far apart have the same address."""
    first_user: dict[str, str] = {}
    for (src, _), route in routes.items():
        gateway = route.hops[0] or ""
        if gateway.startswith("192.168.") and first_user.setdefault(gateway, src) != src:
            notes.add("sources with the same private first hop are taken to share it", gateway)


def _commonest(rounds: list[_Round], path: str, notes: Notes) -> _Round:
    """The route that explains most rounds; of equals, the one seen most, then the latest."""
    counts = Counter(reversed(rounds))
    if len(counts) == 1:
        return rounds[0]
    notes.add("rounds differ; the commonest route was taken", path)

    def support(route: _Round) -> int:
        return sum(count for other, count in counts.items() if route.explains(other))

    return max((route for route, _ in counts.most_common(_CANDIDATES)), key=support)
