"""Tracing the routes between all probers, and telling whether they have changed."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from itertools import permutations

from pabtool.fleet.state import Deployment
from pabtool.prober.protocol import TRACE_QUEUE_SECONDS, TRACE_SECONDS
from pabtool.probing.control import Controller, NodeError, in_parallel
from pabtool.probing.knocking import Pair, destinations, knock
from pabtool.topology.build import build_topology
from pabtool.topology.model import Topology

Hops = tuple[str | None, ...]
Report = Callable[[str, str, str], None]

# Packets a second from all sources together, since a core router hears from every one of them.
_MESH_PACE = 2000
# Between probes, traces keep to a trickle.
_BACKGROUND_PACE = 200
# Any slower, and a source with a hundred peers would run out of time.
_LONGEST_PAUSE = 0.05


def trace_mesh(deployment: Deployment, report: Report = lambda *_: None) -> dict[Pair, Hops]:
    """The hops of every ordered pair of nodes. A silent hop is None.

    A route ends with its destination's address, or with None if UDP does not get there. A pair with
    a dead end is absent. `report(src, dst, reason)` is called for each pair of these two kinds.
    """
    pairs = list(permutations(deployment.nodes, 2))
    with closing(Controller(deployment)) as controller:
        routes, faults = trace(controller, pairs, _MESH_PACE)
    for src, dst in pairs:
        if (src, dst) in faults:
            report(src, dst, faults[src, dst])
        elif routes[src, dst][-1] is None:
            report(src, dst, deployment.nodes[dst].blocked_reason)
    return routes


def retrace(controller: Controller, topology: Topology) -> Topology | None:
    """Trace the paths again; return their new topology if a route has changed."""
    routes, _ = trace(controller, list(topology.positions), _BACKGROUND_PACE)
    return with_routes(topology, routes)


def with_routes(topology: Topology, routes: Mapping[Pair, Hops]) -> Topology | None:
    """`topology` with those of `routes` that differ from its own, or None if none does."""
    old = {(path.src, path.dst): path.hops or () for path in topology.paths}
    changed = {pair: hops for pair, hops in routes.items() if _differs(old[pair], hops)}
    return build_topology(old | changed) if changed else None


def trace(
    controller: Controller, pairs: Sequence[Pair], packets_per_second: float
) -> tuple[dict[Pair, Hops], dict[Pair, str]]:
    """The routes that were found, in the order of `pairs`, and why the others were not."""
    # A prober answers no packet, so it is the destination's count that tells where a route ends.
    reach = knock(controller, pairs)
    faults = dict(reach.untried)
    peers = destinations(pair for pair in pairs if pair not in faults)
    pause = round(min(_LONGEST_PAUSE, len(peers) / packets_per_second) * 1e9)
    routes: dict[Pair, Hops] = {}

    def trace_from(src: str) -> None:
        knocks = {dst: reach.arrived.get((src, dst)) for dst in peers[src]}
        routers = {dst: seen.routers if seen else None for dst, seen in knocks.items()}
        takes = TRACE_QUEUE_SECONDS + TRACE_SECONDS
        try:
            found = controller[src].call("trace", takes, peers=routers, pause=pause)["routes"]
        except NodeError as error:
            faults.update({(src, dst): str(error) for dst in knocks})
            return
        for dst, seen in knocks.items():
            *hops, address = found[dst]
            while routers[dst] is None and hops and hops[-1] is None:
                hops.pop()
            routes[src, dst] = (*hops, address if seen else None)

    in_parallel(trace_from, peers)
    return {pair: routes[pair] for pair in pairs if pair in routes}, faults


def _differs(old: Hops, new: Hops) -> bool:
    if new[-1] is None:
        return False  # A cut path has no new route. It is backed off, and may come back.
    if len(old) != len(new) or old[-1] is None:
        return True
    return any(a != b for a, b in zip(old, new, strict=True) if a and b)
