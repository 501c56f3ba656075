"""Directed paths and the logical links that they cross."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pabtool.arrays import Bools, Ints
from pabtool.errors import PabError, suggestion
from pabtool.topology.differences import difference, patched
from pabtool.topology.route import Route
from pabtool.topology.zones import OnRequest, ZonedRoutes, padded

__all__ = ["LARGE_MESH", "Route", "Topology"]

LARGE_MESH = 100_000
"""Above this many paths, nothing but a flag or a time is kept for every pair."""


@dataclass(frozen=True)
class Topology:
    """Paths and links, each known to estimators by its position in `paths` or `links`.

    `members` gives the physical links that were merged into a logical one, and `notes` what was
    assumed on the way from traceroutes. `sites` maps hosts to their `pab_site`, where they have
    one. `retired` are the rising positions of paths that a run once had and no longer probes.

    Where only some pairs were traced, and in a large simulation, `paths` is a `ZonedRoutes`. Single
    items of every attribute stay cheap then, but a loop over all paths and `padded_links` do not.
    """

    paths: Sequence[Route]
    members: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    sites: Mapping[str, str] = field(default_factory=dict)
    retired: tuple[int, ...] = ()

    @classmethod
    def of(cls, paths: Iterable[tuple[str, str, Iterable[str]]]) -> "Topology":
        """From `(src, dst, links)` triples."""
        return cls(tuple(Route(src, dst, tuple(links)) for src, dst, links in paths))

    @property
    def large(self) -> bool:
        return len(self.paths) > LARGE_MESH

    @cached_property
    def zoned(self) -> ZonedRoutes | None:
        return self.paths if isinstance(self.paths, ZonedRoutes) else None

    @property
    def known_routes(self) -> Sequence[Route]:
        """The routes that are held one by one: all of them, or those that were traced."""
        return self.zoned.known if self.zoned else self.paths

    @cached_property
    def hosts(self) -> tuple[str, ...]:
        if self.zoned:
            return self.zoned.hosts
        return tuple(dict.fromkeys(host for p in self.paths for host in (p.src, p.dst)))

    @cached_property
    def links(self) -> tuple[str, ...]:
        if self.zoned:
            return self.zoned.links
        return tuple(dict.fromkeys(link for p in self.paths for link in p.links))

    @cached_property
    def path_links(self) -> Sequence[Ints]:
        """For each path, the positions of its links, each once."""
        if self.zoned:
            # Each probe's links are asked for several times, from its choice to its update.
            return OnRequest(len(self.paths), lru_cache(256)(self.zoned.path_links))
        position = {link: i for i, link in enumerate(self.links)}
        return tuple(np.array([position[x] for x in dict.fromkeys(p.links)]) for p in self.paths)

    @cached_property
    def link_paths(self) -> Sequence[Ints]:
        """For each link, the positions of the paths that cross it."""
        if self.zoned:
            return OnRequest(len(self.links), self.zoned.link_paths)
        return _rows_with(self.padded_links, len(self.links))

    @cached_property
    def padded_links(self) -> Ints:
        """`path_links` as (paths, longest path), filled up with `len(links)`."""
        if self.zoned:
            return np.concatenate([self.zoned.links_of(piece) for piece in self._pieces()])
        return padded([links.tolist() for links in self.path_links], len(self.links))

    @cached_property
    def link_counts(self) -> Ints:
        """For each link, how many paths cross it."""
        counts = np.zeros(len(self.links) + 1, np.int64)
        for piece in self._pieces():
            counts += np.bincount(self.links_of(piece).ravel(), minlength=len(counts))
        return counts[:-1]

    def _pieces(self) -> list[Ints]:
        return np.array_split(np.arange(len(self.paths)), 1 + len(self.paths) // 10_000)

    def links_of(self, paths: Ints) -> Ints:
        """`padded_links[paths]`, at a cost that does not grow with the mesh."""
        if self.zoned and self.large:
            return self.zoned.links_of(np.asarray(paths, np.int64))
        return self.padded_links[paths]

    @cached_property
    def path_hosts(self) -> Ints:
        """(paths, 2): the positions in `hosts` of each path's source and destination."""
        if self.zoned:
            return self.zoned.path_hosts
        position = {host: i for i, host in enumerate(self.hosts)}
        return np.array([(position[p.src], position[p.dst]) for p in self.paths])

    @cached_property
    def host_paths(self) -> Sequence[Ints]:
        """For each host, the positions of the paths that begin or end there."""
        return _rows_with(self.path_hosts, len(self.hosts))

    @cached_property
    def positions(self) -> Mapping[tuple[str, str], int]:
        if self.zoned:
            return self.zoned.positions
        return {(p.src, p.dst): i for i, p in enumerate(self.paths)}

    @cached_property
    def active(self) -> Bools:
        """Marks the paths that are not retired."""
        active = np.ones(len(self.paths), bool)
        active[list(self.retired)] = False
        return active

    def traced(self, paths: Ints) -> Bools:
        """False for those of `paths` whose links are only guessed from their ends."""
        return self.zoned.traced(paths) if self.zoned else np.ones(len(paths), bool)

    def seen(self, paths: Ints) -> Bools:
        """True for those of `paths` that are traced and `Route.seen`."""
        return self.zoned.seen(paths) if self.zoned else self._seen[paths]

    @cached_property
    def _seen(self) -> Bools:
        return np.array([route.seen for route in self.paths])

    def index(self, src: str, dst: str) -> int:
        """The position of a path that the user named."""
        if (src, dst) in self.positions:
            return self.positions[src, dst]
        for host in (src, dst):
            if host not in self.hosts:
                raise PabError(f"unknown host {host!r}; {suggestion(host, self.hosts)}")
        own = self.path_hosts[self.path_hosts[:, 0] == self.hosts.index(src)]
        ends = suggestion("", (self.hosts[host] for host in own[:, 1]))
        raise PabError(f"the topology has no path from {src} to {dst}; as destination, {ends}")

    def conflicts(self, path: int) -> Bools:
        """Marks the paths that have a link or a host in common with `path`."""
        marked = np.zeros(len(self.paths), bool)
        for host in self.path_hosts[path]:
            marked[self.host_paths[host]] = True
        for link in self.path_links[path]:
            marked[self.link_paths[link]] = True
        return marked

    def physical_links(self, route: Route) -> set[str]:
        return {m for link in route.links for m in self.members.get(link, (link,))}

    def moved(self, old: "Topology", paths: Ints) -> Bools:
        """Marks those of `paths`, which `old` has too, that cross other physical links there."""
        routes = ((self.paths[path], old.paths[path]) for path in paths.tolist())
        return np.array([self.physical_links(a) != old.physical_links(b) for a, b in routes], bool)

    def moved_from(self, old: "Topology") -> list[Route]:
        """The traced paths that cross other physical links than they do in `old`."""
        paths = np.sort(self.zoned.known_paths) if self.zoned else np.arange(len(self.paths))
        paths = paths[paths < len(old.paths)]
        return [self.paths[path] for path in paths[self.moved(old, paths)].tolist()]

    def link_origins(self, old: "Topology") -> list[list[int]]:
        """For each link, the links of `old` that have a physical link in common with it."""
        owner = {m: i for i, link in enumerate(old.links) for m in old.members.get(link, (link,))}
        return [
            sorted({owner[m] for m in self.members.get(link, (link,)) if m in owner})
            for link in self.links
        ]

    def difference(self, old: "Topology") -> dict[str, Any]:
        """JSON from which `old.changed` makes this topology."""
        return {"difference": difference(old.to_json(), self.to_json())}

    def changed(self, data: Mapping[str, Any]) -> "Topology":
        """The topology after an event with this `data`: a `difference`, or a whole topology."""
        if "difference" in data:
            data = patched(self.to_json(), data["difference"])
        return Topology.from_json(data)

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = {
            "paths": [route.to_json() for route in self.known_routes],
            "members": {link: list(parts) for link, parts in self.members.items()},
            "notes": list(self.notes),
        }
        mesh = self.zoned and self.zoned.to_json()
        more = {"sites": dict(self.sites), "retired": list(self.retired), "mesh": mesh}
        return data | {key: value for key, value in more.items() if value}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Topology":
        """The inverse of `to_json`. Users' files go through `topology.files.load_topology`."""
        known = tuple(map(Route.from_json, data["paths"]))
        return cls(
            ZonedRoutes.from_json(data["mesh"], known) if "mesh" in data else known,
            {link: tuple(parts) for link, parts in data.get("members", {}).items()},
            tuple(data.get("notes", ())),
            dict(data.get("sites", {})),
            tuple(data.get("retired", ())),
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached arrays, which are quicker to work out than to send to a worker."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def _rows_with(table: Ints, count: int) -> tuple[Ints, ...]:
    """For each value below `count`, the rows of `table` that hold it."""
    # numpy sorts 16-bit numbers in linear time.
    values = table.ravel().astype(np.min_scalar_type(count))
    rows = values.argsort(kind="stable") // table.shape[1]
    return tuple(np.split(rows, np.bincount(values, minlength=count).cumsum())[:count])
