"""From each path's hops to logical links."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby

from pabtool.errors import PabError
from pabtool.topology.model import Route, Topology
from pabtool.topology.notes import Notes

Pair = tuple[str, str]
Hops = Sequence[str | None]


def build_topology(
    routes: Mapping[Pair, Hops], unreached: Collection[Pair] = (), notes: Iterable[str] = ()
) -> Topology:
    """The topology of `{(src, dst): hops}`, in that order. A silent hop is None.

    A route's last hop is its destination, unless that hop is silent or the pair is `unreached`.
    """
    if not routes:
        raise PabError("there are no routes to build a topology from")
    short = {pair for pair, hops in routes.items() if not hops or hops[-1] is None}.union(unreached)
    endings = _Endings({pair: str(hops[-1]) for pair, hops in routes.items() if pair not in short})
    physical = {
        (src, dst): _physical_links(src, endings.completed(dst, hops, (src, dst) not in short))
        for (src, dst), hops in routes.items()
    }
    members = _merge(physical.values())
    logical = {member: link for link, group in members.items() for member in group}
    paths = tuple(
        Route(*pair, tuple(dict.fromkeys(logical[link] for link in links)), tuple(routes[pair]))
        for pair, links in physical.items()
    )
    return Topology(paths, members, (*notes, *_assumptions(routes, short)))


class _Endings:
    """Gives every route a last link that only routes to the same destination cross."""

    def __init__(self, last_hops: Mapping[Pair, str]) -> None:
        self._hosts: dict[str, set[str]] = defaultdict(set)
        self._addresses: dict[str, Counter[str]] = defaultdict(Counter)
        for (_, dst), address in last_hops.items():
            self._hosts[address].add(dst)
            self._addresses[dst][address] += 1

    def completed(self, dst: str, hops: Hops, reached: bool) -> list[str | None]:
        route = list(hops)
        if not reached:
            # Trailing silence counts the tool's patience, not the routers: it is one stretch.
            while route and route[-1] is None:
                route.pop()
            seen = self._addresses[dst].most_common(1)
            if not seen:
                return [*route, None, f"{dst} downlink"]
            route += [None, seen[0][0]]
        # Hosts on loopback, or behind one NAT address, answer alike.
        if route[-1] != dst and len(self._hosts[str(route[-1])]) > 1:
            route.append(f"{dst} downlink")
        return route


def _physical_links(src: str, hops: Hops) -> list[str]:
    """A link per hop, each once. The last hop is known."""
    links = [f"{src} uplink"]
    before, silent = src, 0
    for hop in hops:
        if hop is None:
            silent += 1
            continue
        links += [f"silent {i + 1}/{silent} from {before} to {hop}" for i in range(silent)]
        links.append(hop)
        before, silent = hop, 0
    return list(dict.fromkeys(links))


def _merge(routes: Iterable[list[str]]) -> dict[str, tuple[str, ...]]:
    """Group links that exactly the same paths cross: no measurement can tell them apart."""
    crossing: dict[str, list[int]] = defaultdict(list)
    for path, links in enumerate(routes):
        for link in links:
            crossing[link].append(path)
    groups: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for link, paths in crossing.items():
        groups[tuple(paths)].append(link)
    return {_logical_name(group): tuple(group) for group in groups.values()}


def _logical_name(members: list[str]) -> str:
    # Addresses tell an operator more than silent hops do.
    named = [link for link in members if not link.startswith("silent ")] or members
    return named[0] if len(named) == 1 else f"{named[0]} .. {named[-1]}"


def _assumptions(routes: Mapping[Pair, Hops], unreached: Collection[Pair]) -> list[str]:
    notes = Notes()
    for (src, dst), hops in routes.items():
        path = f"{src} to {dst}"
        runs = [hop for hop, _ in groupby(hops)]
        answers = [hop for hop in hops if hop is not None]
        if (src, dst) in unreached:
            notes.add("destination not reached; the rest of the route is one unknown link", path)
        if None in runs[:-1]:
            notes.add("silent hops are shared only between the same known neighbours", path)
        if len(set(answers)) < len(answers):
            notes.add("an address answers at several hops, as in a loop; it is one link", path)
    return notes.lines()
