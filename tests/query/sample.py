"""Run folders with chosen contents, for the tests of queries and of the service."""

import time
from dataclasses import replace
from itertools import permutations

import numpy as np

from pabtool.inference.intervals import summarise
from pabtool.records import InferredLink, Traits, Vitals
from pabtool.settings import Settings
from pabtool.store.snapshot import NodeHealth, Progress, Snapshot
from pabtool.store.writer import RunWriter
from pabtool.topology.model import Topology

RATES = np.arange(1.0, 101)
MARKUP = "<img src=x onerror=\"document.title='run'\">/é &?#\\"


def own_links(hosts):
    """A full mesh in which each path crosses its source's uplink and a link of its own."""
    return Topology.of((a, b, [f"up {a}", f"{a}-{b}"]) for a, b in permutations(hosts, 2))


def make_snapshot(topology, widths, *, age=1.0, down=(), **progress):
    """Each link's PAB is known exactly: `widths[link]`, else the top of the range."""
    now = progress.pop("time", time.time())
    links = np.array([widths.get(link, 100) for link in topology.links])
    paths = np.array([links[crossed].min() for crossed in topology.path_links])
    beliefs = (paths[:, None] == RATES).astype(float)
    success = np.where(paths[:, None] >= RATES, 0.9, 0.1)
    times = np.full(len(paths), now) - age
    defaults = Progress("bp-grid", "live", True, 0, 40, now, 3_000_000, 1.5, 2.0, 2)
    return Snapshot(
        progress=replace(defaults, **progress),
        topology=topology,
        nodes=tuple(
            NodeHealth(host, host not in down, now, "refused" if host in down else None)
            for host in topology.hosts
        ),
        flags={},
        estimates=summarise(beliefs, success, RATES, Settings()),
        rates=RATES,
        success=success,
        link_beliefs=(links[:, None] == RATES).astype(float),
        reachable=np.array([p.src not in down and p.dst not in down for p in topology.paths]),
        measured=times,
        informed=times,
    )


def every_state(hosts="abcd", **progress):
    """Of hosts a to d: a-b is ok at 20, with a relay through c at 60; a-c is at least 100;
    b-a is stale, b-c unmeasured, and d down."""
    a, b, c, d = hosts
    topology = own_links(hosts)
    ages = np.ones(len(topology.paths))
    ages[[topology.index(b, a), topology.index(b, c)]] = 1000, np.nan
    widths = {f"{a}-{b}": 20, f"{c}-{b}": 60, f"{b}-{a}": 40, f"{c}-{a}": 30}
    return make_snapshot(topology, widths, age=ages, down=[d], **progress)


def with_traits(snapshot, heard_ago=1.0, **changes):
    """As a spare-rate run has it. Each change is a value for all paths, or {"ab": value}."""
    defaults = {"capacity": 100.0, "verified_bytes": 8e6, "bucket_bytes": np.nan}
    defaults |= {"bound": "", "unseen": False, "rtt": 0.0204, "jitter": 0.00031, "loss": 0.01}
    names = [path.src + path.dst for path in snapshot.topology.paths]

    def column(name, default):
        value = (changes | {"heard_ago": heard_ago}).get(name, default)
        return np.array(
            [value.get(n, default) if isinstance(value, dict) else value for n in names]
        )

    found = {name: column(name, default) for name, default in defaults.items()}
    heard, unknown = snapshot.progress.time - column("heard_ago", 1.0), np.full(len(names), np.nan)
    return replace(
        snapshot,
        progress=replace(snapshot.progress, question="spare"),
        vitals=Vitals(found.pop("rtt"), found.pop("jitter"), unknown, heard),
        traits=Traits(**found),
    )


def inferred(name, sources, destinations, rate):
    return InferredLink(name, tuple(sources), tuple(destinations), (rate == RATES).astype(float))


def holding(snapshot, held):
    """As of a large mesh: only the paths in `held` have rows."""
    held, estimates = np.array(held, int), snapshot.estimates
    rows = {n: getattr(snapshot, n)[held] for n in ("success", "reachable", "measured", "informed")}
    return replace(
        snapshot,
        held=held,
        estimates=replace(estimates, **{n: column[held] for n, column in vars(estimates).items()}),
        crossed=np.full(len(snapshot.topology.links), snapshot.progress.time - 5),
        **rows,
    )


def write_estimates(writer, snapshot, seq, **changes):
    paths = snapshot.topology.paths
    columns = {
        "repeat": 0,
        "seq": seq,
        "time": snapshot.progress.time + seq,
        "estimator": "bp-grid",
        "src": [path.src for path in paths],
        "dst": [path.dst for path in paths],
        "reachable": snapshot.reachable,
        **vars(snapshot.estimates),
    }
    writer.write("estimates", columns | changes)


def write_run(folder, snapshot, **manifest):
    with RunWriter.create(folder, snapshot.topology, manifest) as writer:
        for seq in (10, 20, 30):
            write_estimates(writer, snapshot, seq)
        writer.save_snapshot(snapshot)
    return folder
