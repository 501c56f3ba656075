"""From each path's hops to logical links."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from pabtool.errors import PabError
from pabtool.topology.guessing import Peers, guess_zoning, peer_runs
from pabtool.topology.model import Route, Topology
from pabtool.topology.notes import Notes
from pabtool.topology.zones import Runs, ZonedRoutes

Pair = tuple[str, str]
Hops = Sequence[str | None]


def build_topology(
    routes: Mapping[Pair, Hops],
    unreached: Collection[Pair] = (),
    notes: Iterable[str] = (),
    sites: Mapping[str, str] | None = None,
) -> Topology:
    """The topology of `{(src, dst): hops}`, in that order. A silent hop is None.

    A route's last hop is its destination, unless that hop is silent or the pair is `unreached`.
    """
    physical, assumed = _physical_routes(routes, unreached)
    members = _merge(physical.values())
    paths = _logical_routes(routes, physical, _Renaming(members))
    return Topology(paths, members, (*notes, *assumed), dict(sites or {}))


def sampled_topology(
    peers: Peers,
    routes: Mapping[Pair, Hops],
    notes: Iterable[str] = (),
    sites: Mapping[str, str] | None = None,
) -> Topology:
    """A path from each host to each of its `peers`, of which only `routes` were traced."""
    return _sampled(*peer_runs(peers), routes, notes, dict(sites or {}))


def retraced(topology: Topology, routes: Mapping[Pair, Hops]) -> Topology:
    """The same paths in the same order, with `routes` in place of the hops that they had."""
    hops = {(route.src, route.dst): route.hops or () for route in topology.known_routes}
    both = {**hops, **routes}
    if topology.zoned:
        new = _sampled(topology.hosts, topology.zoned.runs, both, (), topology.sites)
    else:
        new = build_topology(both, sites=topology.sites)
    return replace(new, retired=topology.retired)


def _sampled(
    hosts: Sequence[str],
    runs: Runs,
    routes: Mapping[Pair, Hops],
    notes: Iterable[str],
    sites: Mapping[str, str],
) -> Topology:
    physical, assumed = _physical_routes(routes, ())
    zoning = guess_zoning(hosts, physical, sites)
    # Links that the traced paths cross together stay apart if other paths would tell them apart.
    members = _merge([*physical.values(), *zoning.parts()])
    rename = _Renaming(members)
    paths = ZonedRoutes(zoning.renamed(rename), runs, _logical_routes(routes, physical, rename))
    if untraced := len(paths) - len(routes):
        assumed.append(f"{untraced:,} pairs are not traced; their links are guessed from the ends")
    return Topology(paths, members, (*notes, *assumed), sites)


def _physical_routes(
    routes: Mapping[Pair, Hops], unreached: Collection[Pair]
) -> tuple[dict[Pair, list[str]], list[str]]:
    """Each route's physical links, and notes on what was assumed."""
    if not routes:
        raise PabError("there are no routes to build a topology from")
    short = {pair for pair, hops in routes.items() if not hops or hops[-1] is None}.union(unreached)
    endings = _Endings({pair: str(hops[-1]) for pair, hops in routes.items() if pair not in short})
    physical = {
        (src, dst): _physical_links(src, endings.completed(dst, hops, (src, dst) not in short))
        for (src, dst), hops in routes.items()
    }
    return physical, _assumptions(routes, short)


class _Renaming:
    """From physical links to the logical ones that they are members of."""

    def __init__(self, members: Mapping[str, tuple[str, ...]]) -> None:
        self._logical = {member: link for link, group in members.items() for member in group}

    def __call__(self, links: Iterable[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._logical[link] for link in links))


def _logical_routes(
    routes: Mapping[Pair, Hops], physical: Mapping[Pair, list[str]], rename: _Renaming
) -> tuple[Route, ...]:
    return tuple(Route(*pair, rename(physical[pair]), tuple(hops)) for pair, hops in routes.items())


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


def _merge(routes: Iterable[Sequence[str]]) -> dict[str, tuple[str, ...]]:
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
