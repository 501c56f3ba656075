"""Which link limits a path, from the beliefs about links."""

from typing import Any

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.query.answers import Bottleneck, PathEstimate
from pabtool.query.columns import Columns
from pabtool.query.links import Links
from pabtool.query.view import View

# Probabilities this close are a tie: the beliefs are not more exact than that.
_TIE = 0.01
# Links are cleared of blame only by a wide margin, as their beliefs ignore each other.
_CLEARLY_WIDER, _ALMOST_SURELY = 1.1, 0.95
# These keep `limiting_links` to a fraction of a second.
MOST_EXAMINED, _MOST_CELLS = 10_000, 1_000_000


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
    if view.links is None:
        return None
    paths = np.array([path])
    links, places = view.links.of(paths)
    shares = narrowest(view.links.beliefs(links), places)[0].round(4).tolist()
    ranked = [
        (view.links.describe(links[place]), share)
        for place, share in zip(places[0], shares, strict=True)
        if place < len(links)
    ]
    if _unexplained(view, view.links, paths, view.table(paths))[0]:
        ranked = [(_own_link(view.estimate(path)), 1.0), *((link, 0.0) for link, _ in ranked)]
    ranked.sort(key=lambda pair: -pair[1])
    return [
        Bottleneck(
            **link,
            probability=share,
            tied=[k["link"] for k, p in ranked if k is not link and abs(p - share) < _TIE],
        )
        for link, share in ranked
    ]


def limiting_links(view: View) -> list[dict[str, Any]] | None:
    """Each link that is some path's likeliest bottleneck, with those paths; the worst first.

    Paths with no estimate, or above the range, have no bottleneck to speak of. Of a large mesh,
    only `MOST_EXAMINED` paths are looked at, and the counts are of those.
    """
    if view.links is None:
        return None
    paths = view.listed
    if len(paths) > MOST_EXAMINED:
        paths = np.sort(np.random.default_rng(0).choice(paths, MOST_EXAMINED, replace=False))
    table = view.table(paths)
    links, places = view.links.of(paths)
    crossed_by = np.bincount(places.ravel())
    limited = table["usable"] & ~table["at_least"]
    alone = limited & _unexplained(view, view.links, paths, table)
    found = [
        _own_link(e)
        | {"crossed_by": 1, "paths": [{"src": e.src, "dst": e.dst, "probability": 1.0}]}
        for e in view.describe(paths[alone])
    ]
    if (limited := limited & ~alone).any():
        shares = narrowest(_coarse(view.links.beliefs(links), len(paths)), places[limited])
        for place, entries in _likeliest(view, paths[limited], places[limited], shares).items():
            counts = {"crossed_by": int(crossed_by[place]), "paths": entries}
            found.append(view.links.describe(links[place]) | counts)
    return sorted(found, key=lambda link: -sum(entry["probability"] for entry in link["paths"]))


def _likeliest(
    view: View, paths: Ints, places: Ints, shares: Floats
) -> dict[int, list[dict[str, Any]]]:
    """For each place of a link, the paths whose likeliest bottleneck it is, the surest first."""
    shares, ends = shares.round(4), view.ends(paths)
    limited: dict[int, list[dict[str, Any]]] = {}
    for row, hop in np.argwhere((shares > shares.max(axis=1, keepdims=True) - _TIE) & (shares > 0)):
        entry = {"src": ends[row][0], "dst": ends[row][1], "probability": float(shares[row, hop])}
        limited.setdefault(places[row, hop], []).append(entry)
    for entries in limited.values():
        entries.sort(key=lambda entry: -entry["probability"])
    return limited


def _coarse(beliefs: Floats, paths: int) -> Floats:
    """Neighbouring rates are merged until `narrowest` has no more than `_MOST_CELLS` to work on."""
    size = beliefs.shape[1]
    return np.add.reduceat(beliefs, np.arange(0, size, -(-paths * size // _MOST_CELLS)), axis=1)


def _unexplained(view: View, links: Links, paths: Ints, table: Columns) -> Bools:
    """Marks the paths that are slower than all of their links almost surely are."""
    rates = view.snapshot.rates
    above = np.searchsorted(rates, _CLEARLY_WIDER * table["upper"], side="right")
    wider = links.chains(paths).at_least(np.minimum(above, len(rates) - 1))
    return table["usable"] & ~table["at_least"] & (above < len(rates)) & (wider > _ALMOST_SURELY)


def _own_link(path: PathEstimate) -> dict[str, Any]:
    """What limits a path that its links do not explain."""
    return {
        "link": f"unseen on {path.src} -> {path.dst}",
        "rate": path.median,
        "members": [],
        "inferred": True,
        "sources": [path.src],
        "destinations": [path.dst],
    }
