"""A run's paths as hosts come and go: new ones are appended, and none changes its position."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pabtool.arrays import Ints
from pabtool.topology.model import Topology
from pabtool.topology.zones import Links, Zone, ZonedRoutes, Zoning, runs_of


def continued(run: Topology, current: Topology) -> Topology:
    """The paths of `run`, then the others of `current`, on the routes and sites of `current`.

    Those that `current` lacks are retired, and one that it has again is no longer.
    """
    hosts = tuple(dict.fromkeys(run.hosts + current.hosts))
    number = {host: i for i, host in enumerate(hosts)}
    ends = np.array([number[host] for host in current.hosts])[current.path_hosts]
    old, now = _keys(run.path_hosts, len(hosts)), _keys(ends, len(hosts))
    added = np.flatnonzero(~np.isin(now, old))
    retired = np.flatnonzero(~np.isin(old, now[current.active]))
    leftovers = _Leftovers(run, current)
    if run.zoned or current.zoned:
        zoning = current.zoned.zoning if current.zoned else Zoning({}, {}, {})
        zones = {
            host: zoning.ends.get(host) or Zone((f"{host} uplink",), (f"{host} downlink",))
            for host in hosts
        }
        runs = runs_of(np.concatenate([run.path_hosts, ends[added]]))
        paths = ZonedRoutes(replace(zoning, ends=zones), runs, current.known_routes)
        return replace(current, paths=paths, retired=tuple(retired.tolist()))
    routes = [
        current.paths[current.positions[route.src, route.dst]]
        if (route.src, route.dst) in current.positions
        else replace(route, links=leftovers.renamed(route.links))
        for route in run.paths
    ]
    routes += [current.paths[path] for path in added.tolist()]
    return replace(
        current, paths=tuple(routes), members=leftovers.members, retired=tuple(retired.tolist())
    )


def _keys(path_hosts: Ints, hosts: int) -> Ints:
    return path_hosts[:, 0] * hosts + path_hosts[:, 1]


class _Leftovers:
    """Names the links of retired routes, so that no physical link belongs to two logical ones."""

    def __init__(self, run: Topology, current: Topology) -> None:
        self._old, self._taken = run.members, set(current.links)
        self.members = dict(current.members)
        self._owner = {m: x for x in current.links for m in current.members.get(x, (x,))}

    def renamed(self, links: Iterable[str]) -> Links:
        names: list[str] = []
        for link in links:
            parts = self._old.get(link, (link,))
            if rest := tuple(part for part in parts if part not in self._owner):
                name = f"{link} (retired)" if link in self._taken else link
                self.members[name] = rest
                self._owner |= dict.fromkeys(rest, name)
            names += [self._owner[part] for part in parts]
        return tuple(dict.fromkeys(names))
