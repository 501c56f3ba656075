"""All that a snapshot says about some paths, be they stored or computed from their links."""

import numpy as np

from pabtool.arrays import Bools, Ints
from pabtool.inference.likelihood import gamma_offset, pass_probability
from pabtool.query.links import Links
from pabtool.settings import Settings
from pabtool.store.snapshot import Snapshot

Columns = dict[str, np.ndarray]
"""Arrays (paths,) by name. Unknown numbers are NaN and unknown words are empty."""

RATES = ("lower", "p25", "median", "upper", "safe_rate")
_NUMBERS = (*RATES, "capacity", "verified_bytes", "bucket_bytes", "rtt", "jitter", "loss")
# As for stored paths, an interval that starts this close to the top of the range is only a bound.
_NEAR_TOP = 0.75


def find_rows(snapshot: Snapshot, paths: Ints) -> tuple[Ints, Bools]:
    """Which of `paths` have a row in the snapshot's arrays, and the rows of those."""
    if snapshot.held is None:
        return paths, np.ones(len(paths), bool)
    rows = np.searchsorted(snapshot.held, paths)
    stored = np.append(snapshot.held, -1)[rows] == paths
    return rows[stored], stored


def reachable(snapshot: Snapshot, paths: Ints) -> Bools:
    """A path without a row is reachable unless one of its hosts is down."""
    if snapshot.held is None:
        return snapshot.reachable[paths]
    topology, down = snapshot.topology, {node.host for node in snapshot.nodes if node.up is False}
    lost = np.zeros(len(topology.paths), bool)
    lost[snapshot.held] = ~snapshot.reachable
    up = np.array([host not in down for host in topology.hosts])
    src, dst = topology.path_hosts[paths].T
    return up[src] & up[dst] & ~lost[paths]


def columns(snapshot: Snapshot, links: Links | None, paths: Ints) -> Columns:
    rows, stored = find_rows(snapshot, paths)
    table: Columns = {n: np.full(len(paths), np.nan) for n in (*_NUMBERS, "informed", "heard")}
    table |= {name: np.zeros(len(paths), bool) for name in ("at_least", "unseen")}
    table |= {"bound": np.zeros(len(paths), "U8"), "derived": ~stored}
    table["reachable"] = reachable(snapshot, paths)
    table["untraced"] = ~snapshot.topology.traced(paths)
    for name, values in _stored(snapshot, rows).items():
        table[name][stored] = values
    if links is not None and not stored.all():
        for name, values in _derived(snapshot, links, paths[~stored]).items():
            table[name][~stored] = values
    table["safe_rate"][table["unseen"]] = 0.0
    return table


def _stored(snapshot: Snapshot, rows: Ints) -> Columns:
    # An estimator without links learns nothing from probes of other paths.
    informed = snapshot.measured if snapshot.link_beliefs is None else snapshot.informed
    table = {"informed": informed[rows]}
    for record in (snapshot.estimates, snapshot.traits, snapshot.vitals):
        for name, column in ({} if record is None else vars(record)).items():
            values = column[rows]
            # Both probes and echoes tell of jitter and loss.
            table[name] = (
                np.where(np.isnan(values), table[name], values) if name in table else values
            )
    return table


def _derived(snapshot: Snapshot, links: Links, paths: Ints) -> Columns:
    """The safe rate is one that each link has on a stored path, and so has the estimator's margins.

    It is also no higher than the rate that all links together keep with probability γ.
    """
    topology, rates = snapshot.topology, snapshot.rates
    unseen = ~topology.seen(paths)
    settings = snapshot.settings or Settings()
    tail = (1 - settings.eta) / 2
    shares = np.array([tail, 0.25, 0.5, 1 - tail, 1 - settings.gamma])
    table = dict(zip(RATES, rates[links.chains(paths, unseen).quantiles(shares)], strict=True))
    table["safe_rate"] = np.minimum(table["safe_rate"], links.vouched(paths))
    crossed = np.full(len(topology.links), np.nan) if snapshot.crossed is None else snapshot.crossed
    informed = np.append(crossed, np.inf)[topology.links_of(paths)].min(axis=1)
    return table | {
        "at_least": table["lower"] >= _NEAR_TOP * rates[-1],
        "informed": informed,
        "unseen": unseen,
    }


def derived_success(snapshot: Snapshot, links: Links, path: int, rate: float) -> float:
    """Pr(a flow at `rate` succeeds) on a path that has no row; 0 where nothing vouches."""
    rates, settings = snapshot.rates, snapshot.settings or Settings()
    at_least = links.chains(np.array([path])).at_least(np.arange(len(rates))[:, None])[:, 0]
    if rate > links.vouched(np.array([path]))[0]:
        return 0.0
    if snapshot.progress.question == "spare":
        return float(np.interp(rate, rates, at_least))
    # By the paper's definition, a flow sent at the PAB succeeds with probability γ.
    flow = settings.model_copy(update={"offset": gamma_offset(settings.gamma, settings.alpha)})
    return float(-np.diff(at_least, append=0) @ pass_probability(rate, rates, flow))
