"""Which link limits a path, from the beliefs about links."""

from typing import Any

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.query.answers import Bottleneck
from pabtool.query.view import View

# Probabilities this close are a tie: the beliefs are not more exact than that.
_TIE = 0.01


def narrowest(link_beliefs: Floats, padded_links: Ints) -> Floats:
    """The probability that each entry of `padded_links` (paths, hops) is its path's narrowest.

    Links are taken as independent. A uniform draw u orders links of equal rate, so that they
    share the probability:  Pr(l) = Σ_x p_l(x) ∫ Π_{k≠l} (Pr(k > x) + u p_k(x)) du.
    Three Gauss points make the integral exact for paths of up to six links.
    """
    points, weights = np.polynomial.legendre.leggauss(3)
    mass = link_beliefs[:, :, None]
    above = np.cumsum(mass[:, ::-1], axis=1)[:, ::-1] - mass
    wider = above + mass * (points + 1) / 2
    own = np.divide(mass * weights, wider, out=np.zeros_like(wider), where=wider > 0)
    # The last row is for the padding: wider than everything, and never the narrowest.
    wider = np.pad(wider.reshape(len(mass), -1), ((0, 1), (0, 0)), constant_values=1)
    own = np.pad(own.reshape(len(mass), -1), ((0, 1), (0, 0)))
    product = np.ones((len(padded_links), wider.shape[1]))
    for hop in padded_links.T:
        product *= wider[hop]
    shares = np.stack([np.einsum("pg,pg->p", product, own[hop]) for hop in padded_links.T], 1)
    return shares / shares.sum(axis=1, keepdims=True)


def path_bottlenecks(view: View, path: int) -> list[Bottleneck] | None:
    """The path's links, the likeliest bottleneck first; None if the estimator has no links."""
    topology, beliefs = view.snapshot.topology, view.snapshot.link_beliefs
    if beliefs is None:
        return None
    links = topology.path_links[path]
    shares = narrowest(beliefs[links], np.arange(len(links))[None])[0].round(4)
    ranked = sorted(zip(links, shares.tolist(), strict=True), key=lambda pair: -pair[1])
    return [
        Bottleneck(
            **_describe(view, link, beliefs[link]),
            probability=share,
            tied=[topology.links[k] for k, p in ranked if k != link and abs(p - share) < _TIE],
        )
        for link, share in ranked
    ]


def limiting_links(view: View) -> list[dict[str, Any]] | None:
    """Each link that is some path's likeliest bottleneck, with those paths; the worst first.

    Paths with no estimate, or above the range, have no bottleneck to speak of.
    """
    snapshot = view.snapshot
    topology, beliefs = snapshot.topology, snapshot.link_beliefs
    if beliefs is None:
        return None
    paths = np.flatnonzero(view.usable & ~snapshot.estimates.at_least)
    padded = topology.padded_links[paths]
    shares = narrowest(beliefs, padded).round(4)
    likeliest = (shares > shares.max(axis=1, keepdims=True) - _TIE) & (shares > 0)
    limited: dict[int, list[dict[str, Any]]] = {}
    for row, hop in np.argwhere(likeliest):
        route = topology.paths[paths[row]]
        entry = {"src": route.src, "dst": route.dst, "probability": float(shares[row, hop])}
        limited.setdefault(padded[row, hop], []).append(entry)
    links = [
        _describe(view, link, beliefs[link])
        | {
            "crossed_by": len(topology.link_paths[link]),
            "paths": sorted(entries, key=lambda entry: -entry["probability"]),
        }
        for link, entries in limited.items()
    ]
    return sorted(links, key=lambda link: -sum(entry["probability"] for entry in link["paths"]))


def _describe(view: View, link: int, belief: Floats) -> dict[str, Any]:
    topology = view.snapshot.topology
    name = topology.links[link]
    median = view.snapshot.rates[np.searchsorted(np.cumsum(belief), belief.sum() / 2)]
    members = list(topology.members.get(name, (name,)))
    return {"link": name, "rate": round(float(median), 3), "members": members}
