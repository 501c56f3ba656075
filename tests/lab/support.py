"""What the lab's tests and benchmarks share."""

import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pandas as pd

from pabtool.deployment.locate import load_deployment
from pabtool.lab import Lab, Link, Shape, Spec
from pabtool.lab.truth import Truth
from pabtool.probing.live import LiveNetwork
from pabtool.query.mesh import connect
from pabtool.settings import Settings
from pabtool.store.sink import MemorySink
from pabtool.store.snapshot import SNAPSHOT_FILE
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

PABTOOL = [sys.executable, "-m", "pabtool"]


def star(*uplinks, **options):
    """A host for each rate, with an idle uplink of that rate and no other limit."""
    links = [Link(f"h{n}", f"r{n}") for n in range(1, len(uplinks) + 1)]
    links += [Link(f"r{n}", "core", Shape(rate)) for n, rate in enumerate(uplinks, 1)]
    return Spec(tuple(link.a for link in links[: len(uplinks)]), tuple(links), **options)


def pabtool(lab, *words, status=0):
    done = lab.run([*PABTOOL, *map(str, words)], capture_output=True, text=True, timeout=900)
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done


@contextmanager
def deployed(spec, time_limit=3600):
    with Lab(spec, time_limit) as lab:
        pabtool(lab, "deploy")
        yield lab


def fresh_folder(parent, name):
    """A run's place under `parent`, numbered if `name` is taken."""
    folders = (parent.absolute() / (f"{name}.{n}" if n else name) for n in count())
    return next(folder for folder in folders if not folder.exists())


def network_of(lab, settings):
    """For use inside `lab.call`."""
    return LiveNetwork(load_deployment(lab.inventory), settings)


def sharing(topology):
    """The logical links, as `Wiring.sharing` gives them."""
    ends = [(path.src, path.dst) for path in topology.paths]
    return {frozenset(ends[path] for path in paths) for paths in topology.link_paths}


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.1)
    return result


@contextmanager
def tracking(lab, folder, *words):
    """`pabtool track` in the background, from its first estimates to the end of the block."""
    command = [*PABTOOL, "track", "-o", folder, *map(str, words)]
    with lab.popen(command, stdout=subprocess.DEVNULL) as controller:
        try:
            wait_until((folder / SNAPSHOT_FILE).exists, "the first estimates")
            yield controller
        finally:
            controller.terminate()


def processes_naming(text):
    """Each sshd and prober of a lab has the lab's folder in its command line."""
    found = []
    for file in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if str(text).encode() in file.read_bytes():
                found.append(int(file.parent.name))
        except OSError:
            continue
    return found


def medians(run):
    """The median, or "at least" bound, of each path that has one; also while the run goes on."""
    if not (run / SNAPSHOT_FILE).exists():
        return {}
    return {(e.src, e.dst): e.median or e.lower for e in connect(run).estimates() if e.current}


def by_path(topology, **columns):
    ends = pd.MultiIndex.from_tuples([(p.src, p.dst) for p in topology.paths], names=["src", "dst"])
    return pd.DataFrame(columns, ends)


def measured_truth(lab):
    """Each path's `truth` from trains, and the `fluid` model's. For use inside `lab.call`."""
    with network_of(lab, Settings()) as network:
        truth, spec = Truth(network, Settings(), patience=60), lab.spec
        paths = by_path(network.topology, truth=truth.measure(spec), fluid=truth.fluid(spec))
    assert paths["truth"].notna().all(), "the machine is too busy to pace the truth's trains"
    return paths


def track_unprobed(lab, settings, estimator, unprobed, seed):
    """Each path's median after 120 measurements of all but one. For use inside `lab.call`."""
    with network_of(lab, settings) as network:
        sink = MemorySink()
        tracker = Tracker(network, Plan(settings, (estimator,), seed=seed), sink)
        tracker.excluded[network.topology.index(*unprobed)] = True
        tracker.run(120)
        probes = sink.frame("probes")
        assert unprobed not in set(zip(probes["src"], probes["dst"], strict=True))
        return by_path(network.topology, median=tracker.estimate().median)["median"]
