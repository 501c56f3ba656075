"""Topologies to simulate on, for those who have none of their own."""

import re
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.errors import PabError
from pabtool.topology.build import build_topology
from pabtool.topology.files import load_topology
from pabtool.topology.model import Topology
from pabtool.topology.zones import MOST_HOSTS, Zone, ZonedRoutes, Zoning, runs_of

# Up to this size every route is held, with its hops, as if it had been traced.
_MOST_TRACED_HOSTS = 300
_HOSTS_PER_REGION = 3
_BUILT_IN = Path(__file__).parent / "topologies"


def find_topology(path: Path) -> Topology:
    """A user's file; failing that, `mesh-8` or `mesh-9` of the paper's sizes, or `hosts-N`."""
    if not path.exists():
        name = str(path).removesuffix(".json")
        if name in ("mesh-8", "mesh-9"):
            return load_topology(_BUILT_IN / f"{name}.json")
        if match := re.fullmatch(r"hosts-(\d{1,9})", name):
            return synthetic_mesh(int(match[1]), seed=0)
    return load_topology(path)


def synthetic_mesh(hosts: int, seed: int = 0) -> Topology:
    """All paths between `hosts` hosts, on a network of three tiers laid out on a square.

    Each host has an access link to its nearest regional router, and each of those a link to its
    nearest core router. There are a third as many regional routers as hosts, and 2·√hosts core
    routers, joined as a Gabriel graph, which resembles the fibre maps of real backbones. Routes are
    the shortest, and each direction of a wire is a link of its own.
    """
    if not 2 <= hosts <= MOST_HOSTS:
        raise PabError(f"a synthetic mesh has 2 to {MOST_HOSTS} hosts, not {hosts}")
    rng = np.random.default_rng(seed)
    cores = rng.random((round(2 * hosts**0.5), 2))
    regions = rng.random((max(2, round(hosts / _HOSTS_PER_REGION)), 2))
    region_of = _distances(rng.random((hosts, 2)), regions).argmin(axis=1)
    core_of = _distances(regions, cores).argmin(axis=1)
    next_core = _next_hops(_gabriel_graph(cores))
    names = [f"h{host + 1:0{len(str(hosts))}}" for host in range(hosts)]
    if hosts > _MOST_TRACED_HOSTS:
        return _zoned_mesh(dict(zip(names, region_of, strict=True)), core_of, next_core)

    def routers(start: int, end: int) -> list[str]:
        if start == end:
            return [f"r{start}"]
        return [f"r{start}", *_backbone(next_core, core_of[start], core_of[end]), f"r{end}"]

    routes = {}
    for src, dst in permutations(range(hosts), 2):
        nodes = [names[src], *routers(region_of[src], region_of[dst]), names[dst]]
        routes[names[src], names[dst]] = _wires(nodes)
    return build_topology(routes)


def _zoned_mesh(region_of: dict[str, int], core_of: Ints, next_core: Ints) -> Topology:
    """The same routes from their shared parts. Each regional router's hosts are a site."""

    def zone(name: str, parent: str) -> Zone:
        return Zone(_wires([name, parent]), _wires([parent, name]), parent)

    sites = {host: f"r{region}" for host, region in region_of.items()}
    regions = sorted(set(region_of.values()))
    cores = sorted(set(core_of[regions]))
    zones = {f"r{region}": zone(f"r{region}", f"c{core_of[region]}") for region in regions}
    zoning = Zoning(
        {host: zone(host, site) for host, site in sites.items()},
        zones | {f"c{core}": Zone((), ()) for core in cores},
        {(f"c{a}", f"c{b}"): _wires(_backbone(next_core, a, b)) for a, b in permutations(cores, 2)},
        exact=True,
    )
    pairs = np.argwhere(~np.eye(len(sites), dtype=bool))
    return Topology(ZonedRoutes(zoning, runs_of(pairs)), sites=sites)


def _backbone(next_core: Ints, start: int, end: int) -> list[str]:
    way = [start]
    while way[-1] != end:
        way.append(next_core[way[-1], end])
    return [f"c{core}" for core in way]


def _wires(nodes: list[str]) -> tuple[str, ...]:
    return tuple(f"{near}>{far}" for near, far in pairwise(nodes))


def _distances(these: Floats, those: Floats) -> Floats:
    return np.linalg.norm(these[:, None] - those, axis=2)


def _gabriel_graph(points: Floats) -> Floats:
    """Lengths of wires, or inf: two points are joined if no third lies in the circle between."""
    lengths = _distances(points, points)
    squares = lengths**2
    detours = (squares[:, None] + squares).min(axis=2)
    return np.where(squares <= detours, lengths, np.inf)


def _next_hops(lengths: Floats) -> Ints:
    """[i, j]: the neighbour of i on the shortest way to j."""
    from scipy.sparse.csgraph import shortest_path

    # Wires are as long both ways, so what comes before i on the way from j comes after it to j.
    return shortest_path(lengths, return_predecessors=True)[1].T
