"""Tracing the routes between all probers, and telling whether they have changed."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

from pabtool.fleet.state import Deployment
from pabtool.prober.protocol import TRACE_QUEUE_SECONDS, TRACE_SECONDS
from pabtool.probing.control import Controller, NodeError, in_parallel
from pabtool.probing.knocking import Pair, destinations, knock
from pabtool.topology.build import build_topology, retraced, sampled_topology
from pabtool.topology.guessing import sample_pairs
from pabtool.topology.model import Topology

Hops = tuple[str | None, ...]
Report = Callable[[str, str, str], None]

# Packets a second from all sources together, since a core router hears from every one of them.
_MESH_PACE = 2000
# Between probes, traces keep to a trickle.
_BACKGROUND_PACE = 200
# Any slower, and a source with a hundred peers would run out of time.
_LONGEST_PAUSE = 0.05
# A prober has 150 s for a request, and a router may answer it only once a second.
_PEERS_AT_ONCE = 100
_CUT_SHORT = "its trace ran out of time, so some hops are unknown; routers limit their ICMP errors"
MAX_TRACED_PAIRS = 10_000
"""A larger mesh is traced for a sample of its pairs. This many take about 20 s."""


def trace_mesh(deployment: Deployment, report: Report = lambda *_: None) -> dict[Pair, Hops]:
    """The hops of the deployment's pairs, or in a large mesh of a sample. A silent hop is None.

    A route ends with its destination's address, or with None if UDP does not get there. A pair with
    a dead end is absent. `report(src, dst, reason)` is called for each pair of these two kinds, and
    for one whose trace ran out of time.
    """
    pairs = pairs_to_check(deployment)
    with closing(Controller(deployment)) as controller:
        routes, faults = trace(controller, pairs, _MESH_PACE)
    for src, dst in pairs:
        if (src, dst) in faults:
            report(src, dst, faults[src, dst])
        elif routes[src, dst][-1] is None:
            report(src, dst, deployment.nodes[dst].blocked_reason)
    return routes


def pairs_to_check(deployment: Deployment) -> list[Pair]:
    """All of the deployment's pairs, or if they are too many a sample that covers every host."""
    peers = _peers_if_large(deployment)
    return list(deployment.pairs()) if peers is None else sample_pairs(peers)


def mesh_topology(deployment: Deployment, routes: Mapping[Pair, Hops]) -> Topology:
    """The topology of what `trace_mesh` found."""
    if (peers := _peers_if_large(deployment)) is None:
        return build_topology(routes, sites=deployment.sites)
    return sampled_topology(peers, routes, sites=deployment.sites)


def _peers_if_large(deployment: Deployment) -> dict[str, list[str]] | None:
    peers = {src: deployment.targets(src) for src in deployment.nodes}
    return peers if sum(map(len, peers.values())) > MAX_TRACED_PAIRS else None


def retrace(
    controller: Controller, topology: Topology, pairs: Sequence[Pair] | None = None
) -> Topology | None:
    """Trace `pairs`, by default all known routes; return the new topology if one has changed."""
    known = _known_hops(topology)
    routes, _ = trace(controller, list(known) if pairs is None else pairs, _BACKGROUND_PACE)
    # Where packets of one flow take turns on several members, two traces seldom agree.
    doubted = [p for p, hops in routes.items() if p in known and _differs(known[p], hops)]
    again, _ = trace(controller, doubted, _BACKGROUND_PACE)
    for pair in doubted:
        if pair not in again or again[pair][-1] is None or _differs(routes[pair], again[pair]):
            del routes[pair]
    return with_routes(topology, routes)


def with_routes(topology: Topology, routes: Mapping[Pair, Hops]) -> Topology | None:
    """`topology` with those of `routes` that differ from its own, or None if none does."""
    known = _known_hops(topology)
    changed = {pair: hops for pair, hops in routes.items() if _differs(known.get(pair, ()), hops)}
    return retraced(topology, changed) if changed else None


def _known_hops(topology: Topology) -> dict[Pair, Hops]:
    return {(route.src, route.dst): route.hops or () for route in topology.known_routes}


def trace(
    controller: Controller, pairs: Sequence[Pair], packets_per_second: float
) -> tuple[dict[Pair, Hops], dict[Pair, str]]:
    """The routes that were found, in the order of `pairs`, and what went wrong with any."""
    # A prober answers no packet, so it is the destination's count that tells where a route ends.
    reach = knock(controller, pairs)
    faults = dict(reach.untried)
    peers = destinations(pair for pair in pairs if pair not in faults)
    pause = round(min(_LONGEST_PAUSE, len(peers) / packets_per_second) * 1e9)
    routes: dict[Pair, Hops] = {}

    def trace_from(src: str) -> None:
        for start in range(0, len(peers[src]), _PEERS_AT_ONCE):
            trace_some(src, peers[src][start : start + _PEERS_AT_ONCE])

    def trace_some(src: str, some: list[str]) -> None:
        knocks = {dst: reach.arrived.get((src, dst)) for dst in some}
        routers = {dst: seen.routers if seen else None for dst, seen in knocks.items()}
        takes = TRACE_QUEUE_SECONDS + TRACE_SECONDS
        try:
            reply = controller[src].call("trace", takes, peers=routers, pause=pause)
        except NodeError as error:
            faults.update({(src, dst): str(error) for dst in knocks})
            return
        faults.update({(src, dst): _CUT_SHORT for dst in reply.get("cut_short", ())})
        for dst, seen in knocks.items():
            *hops, address = reply["routes"][dst]
            while routers[dst] is None and hops and hops[-1] is None:
                hops.pop()
            routes[src, dst] = (*hops, address if seen else None)

    in_parallel(trace_from, peers)
    return {pair: routes[pair] for pair in pairs if pair in routes}, faults


def _differs(old: Hops, new: Hops) -> bool:
    if new[-1] is None:
        return False  # A cut path has no new route. Echoes find it, and it may come back.
    if len(old) != len(new) or old[-1] is None:
        return True
    return any(a != b for a, b in zip(old, new, strict=True) if a and b)
