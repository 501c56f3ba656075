"""The best one-hop detour between two hosts."""

import numpy as np

from pabtool.arrays import Ints
from pabtool.query.answers import PathEstimate, Relay
from pabtool.query.links import Links
from pabtool.query.view import View


def best_relay(view: View, src: str, dst: str) -> Relay | None:
    """None if no third host has an estimate for both legs. The direct path need not exist."""
    topology = view.snapshot.topology
    out, back = view.select(src=src), view.select(dst=dst)
    vias, first, second = np.intersect1d(
        topology.path_hosts[out, 1],
        topology.path_hosts[back, 0],
        assume_unique=True,
        return_indices=True,
    )
    legs = np.stack([out[first], back[second]])
    table = {name: column.reshape(legs.shape) for name, column in view.table(legs.ravel()).items()}
    usable = (table["usable"] & (table["state"] != "unconfirmed")).all(axis=0)
    if not usable.any():
        return None
    stale = table["stale"][0] | table["stale"][1]
    chosen = usable & ~stale if (usable & ~stale).any() else usable
    vias, legs, safe_rates = vias[chosen], legs[:, chosen], table["safe_rate"][:, chosen]

    routes = view.links or Links(view.snapshot, np.empty((len(topology.links), 0)))
    links, places = routes.of(legs.ravel())
    there, onward = places.reshape(2, len(vias), -1)
    twice = (there[:, :, None] == onward[:, None, :]).any(axis=2) & (there < len(links))
    rates = safe_rates.min(axis=0)
    if twice.any():
        # Such a link carries the flow twice, and is at least as wide as the best path across it.
        current = view.stored["usable"] & ~view.stored["stale"]
        widest = routes.widest(view.listed_rows[current], view.stored["safe_rate"][current])
        widths = np.append(widest[links], 0)[there]
        halves = np.maximum(widths, safe_rates.max(axis=0)[:, None]) / 2
        rates = np.minimum(rates, np.where(twice, halves, np.inf).min(axis=1))

    best = int(rates.argmax())
    rate = round(float(rates[best]), 3)
    direct = next(iter(view.describe(np.intersect1d(out, back, assume_unique=True))), None)
    shared: Ints = links[np.sort(there[best, twice[best]])]
    return Relay(
        via=topology.hosts[vias[best]],
        safe_rate=rate,
        direct=None if direct is None else direct.safe_rate,
        better=direct is None or _beats(direct, rate),
        shared=[routes.name(link) for link in shared],
        stale=bool(stale[chosen][best]),
    )


def _beats(direct: PathEstimate, rate: float) -> bool:
    """The bar is the direct median: two safe rates behind one bottleneck differ only by noise."""
    if direct.safe_rate is None:
        return True
    return direct.median is not None and rate > max(direct.median, direct.safe_rate)
