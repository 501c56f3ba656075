"""The best one-hop detour between two hosts."""

from pabtool.query.answers import Relay
from pabtool.query.view import View


def best_relay(view: View, src: str, dst: str) -> Relay | None:
    """None if no third host has an estimate for both legs. The direct path need not exist."""
    topology = view.snapshot.topology
    detours = []
    for via in topology.hosts:
        first, second = topology.positions.get((src, via)), topology.positions.get((via, dst))
        if first is not None and second is not None and view.usable[[first, second]].all():
            detours.append(_detour(view, src, via, dst))
    return max(detours, key=lambda relay: (not relay.stale, relay.safe_rate), default=None)


def _detour(view: View, src: str, via: str, dst: str) -> Relay:
    topology, safe_rates = view.snapshot.topology, view.snapshot.estimates.safe_rate
    legs = [topology.positions[src, via], topology.positions[via, dst]]
    shared = sorted(set(topology.path_links[legs[0]]) & set(topology.path_links[legs[1]]))
    rate = safe_rates[legs].min()
    for link in shared:
        # The link carries the flow twice, and is at least as wide as the best path across it.
        across = [p for p in topology.link_paths[link] if view.usable[p] and not view.stale[p]]
        rate = min(rate, safe_rates[across + legs].max() / 2)
    path = topology.positions.get((src, dst))
    direct = None if path is None else view.estimates[path].safe_rate
    return Relay(
        via=via,
        safe_rate=round(float(rate), 3),
        direct=direct,
        better=path is None or _beats(view, path, float(rate)),
        shared=[topology.links[link] for link in shared],
        stale=bool(view.stale[legs].any()),
    )


def _beats(view: View, path: int, rate: float) -> bool:
    """The bar is the direct median: two safe rates behind one bottleneck differ only by noise."""
    direct = view.estimates[path]
    if direct.safe_rate is None:
        return True
    return direct.median is not None and round(rate, 3) > max(direct.median, direct.safe_rate)
