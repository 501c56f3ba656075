"""Directed paths and the logical links that they cross."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pabtool.arrays import Bools, Ints
from pabtool.errors import PabError, suggestion


@dataclass(frozen=True)
class Route:
    """One directed path. `hops` are the traceroute's addresses (None: silent), where known."""

    src: str
    dst: str
    links: tuple[str, ...]
    hops: tuple[str | None, ...] | None = None


@dataclass(frozen=True)
class Topology:
    """Paths and links, each known to estimators by its position in `paths` or `links`.

    `members` gives the physical links that were merged into a logical one, and `notes` what was
    assumed on the way from traceroutes.
    """

    paths: tuple[Route, ...]
    members: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, paths: Iterable[tuple[str, str, Iterable[str]]]) -> "Topology":
        """From `(src, dst, links)` triples."""
        return cls(tuple(Route(src, dst, tuple(links)) for src, dst, links in paths))

    @cached_property
    def hosts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(host for p in self.paths for host in (p.src, p.dst)))

    @cached_property
    def links(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(link for p in self.paths for link in p.links))

    @cached_property
    def path_links(self) -> tuple[Ints, ...]:
        """For each path, the positions of its links, each once."""
        position = {link: i for i, link in enumerate(self.links)}
        return tuple(np.array([position[x] for x in dict.fromkeys(p.links)]) for p in self.paths)

    @cached_property
    def link_paths(self) -> tuple[Ints, ...]:
        """For each link, the positions of the paths that cross it."""
        crossing: list[list[int]] = [[] for _ in self.links]
        for path, links in enumerate(self.path_links):
            for link in links:
                crossing[link].append(path)
        return tuple(np.array(paths) for paths in crossing)

    @cached_property
    def padded_links(self) -> Ints:
        """`path_links` as (paths, longest path), filled up with `len(links)`."""
        padded = np.full((len(self.paths), max(map(len, self.path_links))), len(self.links))
        for row, links in zip(padded, self.path_links, strict=True):
            row[: len(links)] = links
        return padded

    @cached_property
    def path_hosts(self) -> Ints:
        """(paths, 2): the positions in `hosts` of each path's source and destination."""
        position = {host: i for i, host in enumerate(self.hosts)}
        return np.array([(position[p.src], position[p.dst]) for p in self.paths])

    @cached_property
    def positions(self) -> Mapping[tuple[str, str], int]:
        return {(p.src, p.dst): i for i, p in enumerate(self.paths)}

    def index(self, src: str, dst: str) -> int:
        """The position of a path that the user named."""
        if (src, dst) in self.positions:
            return self.positions[src, dst]
        for host in (src, dst):
            if host not in self.hosts:
                raise PabError(f"unknown host {host!r}; {suggestion(host, self.hosts)}")
        ends = suggestion("", (p.dst for p in self.paths if p.src == src))
        raise PabError(f"the topology has no path from {src} to {dst}; as destination, {ends}")

    def conflicts(self, path: int) -> Bools:
        """Marks the paths that have a link or a host in common with `path`."""
        src, dst = self.path_hosts[path]
        ends = (self.path_hosts == src) | (self.path_hosts == dst)
        marked: Bools = ends[:, 0] | ends[:, 1]
        for link in self.path_links[path]:
            marked[self.link_paths[link]] = True
        return marked

    def physical_links(self, route: Route) -> set[str]:
        return {m for link in route.links for m in self.members.get(link, (link,))}

    def moved_from(self, old: "Topology") -> list[Route]:
        """The paths that cross other physical links than they do in `old`."""
        return [
            route
            for route, before in zip(self.paths, old.paths, strict=True)
            if self.physical_links(route) != old.physical_links(before)
        ]

    def link_origins(self, old: "Topology") -> list[list[int]]:
        """For each link, the links of `old` that have a physical link in common with it."""
        owner = {m: i for i, link in enumerate(old.links) for m in old.members.get(link, (link,))}
        return [
            sorted({owner[m] for m in self.members.get(link, (link,)) if m in owner})
            for link in self.links
        ]

    def to_json(self) -> dict[str, Any]:
        paths = [
            {"src": p.src, "dst": p.dst, "links": list(p.links)}
            | ({} if p.hops is None else {"hops": list(p.hops)})
            for p in self.paths
        ]
        members = {link: list(parts) for link, parts in self.members.items()}
        return {"paths": paths, "members": members, "notes": list(self.notes)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Topology":
        """The inverse of `to_json`. Users' files go through `topology.files.load_topology`."""
        paths = tuple(
            Route(p["src"], p["dst"], tuple(p["links"]), tuple(p["hops"]) if "hops" in p else None)
            for p in data["paths"]
        )
        members = {link: tuple(parts) for link, parts in data.get("members", {}).items()}
        return cls(paths, members, tuple(data.get("notes", ())))
