"""Routes of the lowest cost."""

import heapq
from collections.abc import Iterable, Sequence

Edges = dict[str, list[tuple[str, int]]]


def next_nodes(
    cables: Sequence[tuple[str, str, int]], ends: Iterable[str], balanced: bool
) -> dict[str, dict[str, list[str]]]:
    """For each of `ends`, every node's next nodes on the way there: one, unless `balanced`."""
    edges: Edges = {}
    for i, (a, b, cost) in enumerate(cables):
        # The low bits break ties, so that both directions of a path take the same cables.
        weight = cost if balanced else (cost << len(cables)) + (1 << i)
        edges.setdefault(a, []).append((b, weight))
        edges.setdefault(b, []).append((a, weight))
    return {end: _toward(edges, end) for end in ends}


def _toward(edges: Edges, end: str) -> dict[str, list[str]]:
    """Dijkstra's algorithm."""
    distances: dict[str, int] = {}
    frontier = [(0, end)]
    while frontier:
        distance, node = heapq.heappop(frontier)
        if node not in distances:
            distances[node] = distance
            for peer, weight in edges[node]:
                heapq.heappush(frontier, (distance + weight, peer))
    return {
        node: [peer for peer, weight in edges[node] if distances[peer] + weight == distance]
        for node, distance in distances.items()
    }
