"""The routes of a large mesh, put together on request from the parts that they share.

Hosts lie in zones, such as a site, and zones may lie in larger ones. A route leaves each zone that
holds only its source, crosses between the two outermost zones, and enters each zone that holds only
its destination. What is stored grows with hosts and zones, and not with pairs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar, overload

import numpy as np

from pabtool.arrays import Bools, Ints
from pabtool.topology.route import Pair, Route

MOST_HOSTS = 5000
"""Arrays with an item for each pair then take about 4 GB."""

T = TypeVar("T")
Links = tuple[str, ...]
Runs = tuple[tuple[int, int, int], ...]
"""Paths in order, as (source, first destination, number of consecutive destinations)."""


class OnRequest(Sequence[T]):
    """A sequence whose items are worked out when they are asked for."""

    def __init__(self, length: int, item: Callable[[int], T]) -> None:
        self._length, self._item = length, item

    def __len__(self) -> int:
        return self._length

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[T]: ...
    def __getitem__(self, index: int | slice) -> T | Sequence[T]:
        chosen = range(self._length)[index]
        return self._item(chosen) if isinstance(chosen, int) else tuple(map(self._item, chosen))


@dataclass(frozen=True)
class Zone:
    """The links that lead `out` of a host or zone and `into` it, and the zone around it."""

    out: Links
    into: Links
    parent: str | None = None


@dataclass(frozen=True)
class Zoning:
    """`ends` has every host, in order. `between` has the links from one outermost zone to another.

    Unless it is `exact`, a route that follows from it is a guess.
    """

    ends: Mapping[str, Zone]
    zones: Mapping[str, Zone]
    between: Mapping[Pair, Links]
    exact: bool = False

    def parts(self) -> Iterator[Links]:
        for zone in (*self.ends.values(), *self.zones.values()):
            yield from (zone.out, zone.into)
        yield from self.between.values()

    def renamed(self, rename: Callable[[Links], Links]) -> "Zoning":
        def each(zones: Mapping[str, Zone]) -> dict[str, Zone]:
            return {n: Zone(rename(z.out), rename(z.into), z.parent) for n, z in zones.items()}

        between = {pair: rename(links) for pair, links in self.between.items()}
        return Zoning(each(self.ends), each(self.zones), between, self.exact)

    def around(self, host: str) -> list[str]:
        """The zones that hold `host`, the outermost first."""
        names: list[str] = []
        name = self.ends[host].parent
        while name is not None:
            if name in names or name not in self.zones:
                raise ValueError(f"zone {name!r} is missing or lies inside itself")
            names.insert(0, name)
            name = self.zones[name].parent
        return names


class ZonedRoutes(OnRequest[Route]):
    """The routes of the paths in `runs`: as in `known` where it has one, else by `zoning`."""

    def __init__(self, zoning: Zoning, runs: Runs, known: Iterable[Route] = ()) -> None:
        super().__init__(sum(count for _, _, count in runs), self._route)
        self.zoning, self.runs, self.known = zoning, runs, tuple(known)
        self.hosts = tuple(zoning.ends)
        parts = chain(zoning.parts(), (route.links for route in self.known))
        self.links = tuple(dict.fromkeys(chain.from_iterable(parts)))

    def __reduce__(self) -> tuple[Any, ...]:
        return ZonedRoutes, (self.zoning, self.runs, self.known)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZonedRoutes) and self.__reduce__() == other.__reduce__()

    def check(self) -> None:
        """Raise if the parts, as a file gave them, do not fit together."""
        count = len(self.hosts)
        if count > MOST_HOSTS:
            raise ValueError(f"it has more than {MOST_HOSTS:,} hosts")
        if not all(isinstance(name, str) for name in (*self.hosts, *self.links)):
            raise ValueError("hosts and links must be names in quotes")
        if not all(zone.out and zone.into for zone in self.zoning.ends.values()):
            raise ValueError("each host needs a link out and a link in")
        if not all(0 <= s < count and 0 <= d < d + n <= count for s, d, n in self.runs):
            raise ValueError("pairs names a host that is not there")
        if not 0 < len(self) == (self.grid >= 0).sum() or (self.grid.diagonal() >= 0).any():
            raise ValueError("pairs is empty, repeats a pair, or leads from a host to itself")
        self.path_links(0)

    @cached_property
    def path_hosts(self) -> Ints:
        source, first, count = np.array(self.runs).T
        offset = np.repeat(first - (np.cumsum(count) - count), count)
        return np.stack([np.repeat(source, count), np.arange(len(self)) + offset], axis=1)

    @cached_property
    def grid(self) -> np.ndarray:
        """(hosts, hosts): the position of the path from one to the other, or -1."""
        grid = np.full((len(self.hosts),) * 2, -1, np.int32)
        start = 0
        for source, first, count in self.runs:
            grid[source, first : first + count] = np.arange(start, start + count)
            start += count
        return grid

    @cached_property
    def positions(self) -> Mapping[Pair, int]:
        return _Positions(self)

    @cached_property
    def known_paths(self) -> Ints:
        return np.array([self.positions[r.src, r.dst] for r in self.known], np.int64)

    @cached_property
    def _known_row(self) -> np.ndarray:
        rows = np.full(len(self), -1, np.int32)
        rows[self.known_paths] = np.arange(len(self.known))
        return rows

    @cached_property
    def _tables(self) -> "_Tables":
        return _Tables(self)

    def traced(self, paths: Ints) -> Bools:
        return (self._known_row[paths] >= 0) | self.zoning.exact

    def seen(self, paths: Ints) -> Bools:
        return self._tables.seen[self._known_row[paths]]

    def links_of(self, paths: Ints) -> Ints:
        t, pad = self._tables, len(self.links)
        src, dst = self.path_hosts[paths].T
        apart = t.nests[src] != t.nests[dst]
        out = t.out[np.where(apart, t.nests[src], -1)[:, ::-1]]
        into = t.into[np.where(apart, t.nests[dst], -1)]
        across = t.between[t.crossing[t.outermost[src], t.outermost[dst]]]
        flat = (len(paths), -1) if len(paths) else (0, t.width)
        links = np.hstack([out.reshape(flat), across, into.reshape(flat)])
        if t.repeats:
            order = links.argsort(axis=1, kind="stable")
            row, place = np.nonzero(np.diff(np.take_along_axis(links, order, 1)) == 0)
            links[row, order[row, place + 1]] = pad
        real = links != pad
        packed = np.full((len(paths), t.width), pad)
        packed[np.arange(t.width) < real.sum(axis=1)[:, None]] = links[real]
        rows = self._known_row[paths]
        packed[rows >= 0] = t.known[rows[rows >= 0]]
        return packed

    def path_links(self, path: int) -> Ints:
        row = self.links_of(np.array([path]))[0]
        return row[row < len(self.links)]

    def link_paths(self, link: int) -> Ints:
        t = self._tables
        crosses = np.zeros(self.grid.shape, bool)
        for table, view in ((t.out, crosses), (t.into, crosses.T)):
            for zone in np.flatnonzero((table == link).any(axis=1)):
                inside = (t.nests == zone).any(axis=1)
                view[inside] |= ~inside
        if (ways := (t.between == link).any(axis=1)).any():
            crosses |= ways[t.crossing][t.outermost][:, t.outermost]
        paths = self.grid[crosses & (self.grid >= 0)]
        known = self.known_paths[(t.known == link).any(axis=1)]
        return np.sort(np.concatenate([paths[self._known_row[paths] < 0], known]))

    def _route(self, path: int) -> Route:
        if (row := self._known_row[path]) >= 0:
            return self.known[int(row)]
        src, dst = self.path_hosts[path]
        links = tuple(self.links[link] for link in self.path_links(path))
        return Route(self.hosts[src], self.hosts[dst], links)

    def to_json(self) -> dict[str, Any]:
        """All but `known`."""

        def each(zones: Mapping[str, Zone]) -> list[dict[str, Any]]:
            return [
                {"name": name, "out": list(z.out), "into": list(z.into), "parent": z.parent}
                for name, z in zones.items()
            ]

        between = self.zoning.between
        return {
            "hosts": each(self.zoning.ends),
            "zones": each(self.zoning.zones),
            "between": [[*pair, list(links)] for pair, links in between.items()],
            "pairs": [list(run) for run in self.runs],
            "exact": self.zoning.exact,
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any], known: Iterable[Route]) -> "ZonedRoutes":
        def each(zones: Iterable[Mapping[str, Any]]) -> dict[str, Zone]:
            return {z["name"]: Zone(tuple(z["out"]), tuple(z["into"]), z["parent"]) for z in zones}

        between = {(start, end): tuple(links) for start, end, links in data["between"]}
        zoning = Zoning(each(data["hosts"]), each(data["zones"]), between, data["exact"])
        return cls(zoning, tuple((src, first, n) for src, first, n in data["pairs"]), known)


def runs_of(path_hosts: Ints) -> Runs:
    """The paths between these (paths, 2) positions of hosts."""
    src, dst = path_hosts.T
    starts = np.flatnonzero(np.r_[True, (np.diff(src) != 0) | (np.diff(dst) != 1)])
    counts = np.diff(starts, append=len(src))
    return tuple(zip(src[starts].tolist(), dst[starts].tolist(), counts.tolist(), strict=True))


def padded(rows: Sequence[Sequence[int]], pad: int, width: int = 0) -> Ints:
    lengths = np.array([len(row) for row in rows], np.int64)
    table = np.full((len(rows), max(width, lengths.max(initial=0))), pad)
    table[np.arange(table.shape[1]) < lengths[:, None]] = list(chain.from_iterable(rows))
    return table


class _Tables:
    """`Zoning` as arrays. The last row of a table of links is empty, so that -1 stands for none."""

    def __init__(self, routes: ZonedRoutes) -> None:
        zoning, pad = routes.zoning, len(routes.links)
        position = {link: i for i, link in enumerate(routes.links)}

        def table(parts: Iterable[Links], width: int = 0) -> Ints:
            return padded([[position[x] for x in dict.fromkeys(p)] for p in parts], pad, width)

        zones = [*zoning.zones.values(), *zoning.ends.values(), Zone((), ())]
        self.out, self.into = table(z.out for z in zones), table(z.into for z in zones)
        self.between = table([*zoning.between.values(), ()])
        number = {name: i for i, name in enumerate(zoning.zones)}
        around = [[number[name] for name in zoning.around(host)] for host in zoning.ends]
        self.nests = padded([[*way, len(number) + i] for i, way in enumerate(around)], -1)
        self.outermost = np.array([way[0] if way else -1 for way in around])
        self.crossing = np.full((len(number) + 1,) * 2, -1, np.int32)
        for row, (start, end) in enumerate(zoning.between):
            self.crossing[number[start], number[end]] = row
        # One address may answer for several links, and so stand in two parts of a route.
        own = np.concatenate([self.out.ravel(), self.into.ravel(), np.unique(self.between)])
        self.repeats = bool((np.bincount(own, minlength=pad)[:pad] > 1).any())
        longest = (
            (part[self.nests] < pad).sum(axis=(1, 2)).max() for part in (self.out, self.into)
        )
        self.known = table((r.links for r in routes.known), sum(longest) + self.between.shape[1])
        self.width = self.known.shape[1]
        self.seen = np.array([*(route.seen for route in routes.known), zoning.exact])


class _Positions(Mapping[Pair, int]):
    def __init__(self, routes: ZonedRoutes) -> None:
        self._routes = routes
        self._number = {host: i for i, host in enumerate(routes.hosts)}

    def __getitem__(self, pair: Pair) -> int:
        path = int(self._routes.grid[self._number[pair[0]], self._number[pair[1]]])
        if path < 0:
            raise KeyError(pair)
        return path

    def __iter__(self) -> Iterator[Pair]:
        hosts = self._routes.hosts
        for source, first, count in self._routes.runs:
            yield from ((hosts[source], dst) for dst in hosts[first : first + count])

    def __len__(self) -> int:
        return len(self._routes)
