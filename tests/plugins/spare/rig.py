"""Two hosts on a simulated link, tracked with no settings, and judged as the manual says."""

from dataclasses import dataclass

import numpy as np

from pabtool import Route, Settings, Topology
from pabtool.simulation.wan import Habits, WanNetwork
from pabtool.simulation.wan.scenario import site_mesh
from pabtool.store.sink import MemorySink
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

PAIR = Topology.of([("a", "b", ["a up", "wire", "b down"]), ("b", "a", ["b up", "back", "a down"])])


def tracker_on(network, settings, seed=0, sink=None):
    return Tracker(network, Plan(settings, seed=seed), sink)


def pair(link, back=None, seed=0, stalls=0.02, **settings):
    """A tracker of a link given as in `scenario.link`. The way back is unlimited by default."""
    link = Habits.parse(link) if isinstance(link, str) else link
    back = Habits(delay=link.delay) if back is None else Habits.parse(back)
    settings = Settings(epsilon="auto", **settings)
    habits = [{"wire": link, "back": back}.get(name, Habits()) for name in PAIR.links]
    network = WanNetwork(PAIR, habits, settings, np.random.default_rng(seed), stalls=stalls)
    return tracker_on(network, settings, seed, MemorySink())


def rows_of(tracker, table="estimates", src="a"):
    rows = tracker.recorder.sink.frame(table)
    return rows[rows.src == src]


@dataclass
class Verdict:
    """Of a path's rows in the later half of a run. Rates are shares of the spare rate."""

    median: float
    safe: float
    safe_share: float
    covered: float
    at_least: bool
    flag: str | None
    right: bool

    @property
    def good(self):
        return self.right and self.safe_share >= 0.9 and self.safe >= 0.75 and not self.at_least


def verdict(rows, spare, tolerance=0.1):
    flags = rows.flag.dropna()
    return Verdict(
        median=(median := float((rows["median"] / spare).median())),
        safe=float((rows.safe_rate / spare).median()),
        safe_share=float((rows.safe_rate <= 1.02 * spare).mean()),
        covered=float(((rows.lower <= spare) & (rows.at_least | (spare <= rows.upper))).mean()),
        at_least=bool(rows.at_least.any()),
        flag=flags.iloc[-1] if len(flags) else None,
        right=abs(median - 1) <= tolerance,
    )


def mean_error(found, truth):
    """A path that has only a lower bound is judged by it, and none counts for over 100%."""
    rates = np.where(found.at_least, found.lower, found.median)
    return np.minimum(np.abs(rates / truth - 1), 1).mean()


def judged(tracker, seconds=45):
    """Run a `pair`, and judge its forward path."""
    tracker.run(duration=seconds)
    tracker.finish()
    rows, link = rows_of(tracker), tracker.network.wires[PAIR.links.index("wire")].habits
    later = rows[rows.time >= min(seconds / 2, rows.time.max())]
    return verdict(later, later.time.map(link.spare), 0.15 if link.bucket or link.trace else 0.1)


def two_sites(seed=0, shown=False, **settings):
    """Four hosts with 80 Mbit/s inside a site and 25 between, and no hop that a trace shows."""
    wiring = site_mesh(2, 2)
    inner = {link for link in wiring.links if "core" in link}
    habits = [Habits(rate=25 if link in inner else 80) for link in wiring.links]
    settings = Settings(epsilon="auto", **settings)
    flat = Topology(
        tuple(Route(p.src, p.dst, (f"{p.src} up", f"{p.dst} down"), (p.dst,)) for p in wiring.paths)
    )
    rng = np.random.default_rng(seed)
    network = WanNetwork(wiring, habits, settings, rng, wiring if shown else flat)
    return tracker_on(network, settings, seed, MemorySink())
