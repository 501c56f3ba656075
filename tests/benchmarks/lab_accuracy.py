"""bp-grid on real packets, against truth that trains measure in the same run.

python -m tests.benchmarks.lab_accuracy [cross steps bucket policer fast] [--repeats N]
"""

import argparse
from contextlib import contextmanager

import numpy as np

from pabtool import Settings
from pabtool.deployment.locate import load_deployment
from pabtool.lab import Lab, Link, Shape, Spec, sites
from pabtool.lab.truth import Truth
from pabtool.lab.wiring import Wiring
from pabtool.probing.live import LiveNetwork
from pabtool.records import Measurement
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

# Ten times the usual budget saves time, and still lets a token bucket fill between probes.
SETTINGS = Settings(budget=20)
# Medians are judged once there have been this many measurements; safe_rate from the start.
WARM_UP = 40
TRAINS_PER_SLICE = 3
# Halved and doubled spare rates, on an idle link and on one with cross traffic.
STEPS = [("r2", "core", 60), ("r2", "core", 30), ("r1", "core", 45), ("r1", "core", 70)]


def show(what, figure, target=""):
    print(f"  {what:<62}{figure:>16}   {target}", flush=True)


def crossing(spec, topology, a, b):
    wiring = Wiring(spec)
    return np.flatnonzero([(a, b) in wiring.route(p.src, p.dst) for p in topology.paths])


def validate(tracker, truth, paths, measurements):
    """After each slice: errors of medians, safe_rate over truth, and trains sent at safe_rate."""
    rng = np.random.default_rng(tracker.seq)
    paths = paths[~np.isnan(truth[paths])]
    errors, shares, passes = [], [], []
    for seq in range(10, measurements + 1, 10):
        tracker.run(seq)
        estimates = tracker.estimate()
        shares.append(estimates.safe_rate[paths] / truth[paths])
        if seq >= WARM_UP:
            errors.append(estimates.median[paths] - truth[paths])
        for path in rng.choice(paths, TRAINS_PER_SLICE):
            result = tracker.send_train(int(path), max(estimates.safe_rate[path], 1))
            if isinstance(result, Measurement):
                passes.append(result.z[0])
    close = np.abs(errors) <= np.maximum(0.1 * truth[paths], 4)
    return {
        "close": close.ravel(),
        "last": close[-1],
        "error": np.abs(errors).ravel(),
        "share": np.ravel(shares),
        "passed": passes,
        "kB": [tracker.probe_bytes / 1e3],
    }


def judge(network, truth, paths, repeats, measurements):
    runs, flags = [], []
    for seed in range(1000, 1000 + repeats):
        tracker = Tracker(network, Plan(SETTINGS, seed=seed))
        runs.append(validate(tracker, truth, paths, measurements))
        flags.append(tracker.estimators["bp-grid"].flags())
    pooled = {key: np.concatenate([run[key] for run in runs]) for key in runs[0]}
    passed, last = pooled["passed"], pooled["last"]
    show("medians within 10% or 4 Mbit/s, at the end", f"{last.sum()} of {len(last)}", "all")
    show(f"the same, over all slices from measurement {WARM_UP}", f"{pooled['close'].mean():.0%}")
    show("their mean error, Mbit/s", f"{pooled['error'].mean():.1f}")
    show(f"of {len(passed)} trains at safe_rate, passed", f"{passed.mean():.0%}", "at least 80%")
    show("safe_rate as a share of the truth", f"{pooled['share'].mean():.0%}", "at least 85%")
    words = [found.get(path, "none") for found in flags for path in paths]
    show("flags at the end", ", ".join(f"{words.count(w)} {w}" for w in sorted(set(words))))
    if len(paths) < len(truth):
        show("flags on other paths", str(sum(len(set(found) - set(paths)) for found in flags)))


def cross(lab, network, repeats):
    """4 hosts, 12 paths, 20 Mbit/s of Poisson cross traffic on a shared 70 Mbit/s link"""
    truth = Truth(network, SETTINGS).measure(lab.spec)
    judge(network, truth, np.arange(len(truth)), repeats, 150)


def behind_bucket(lab, network, repeats, **shape):
    before = lab.spec.shape("r1", "core")
    lab.set_link("r1", "core", rate=50, cross=0, **shape)
    truth = Truth(network, SETTINGS).measure(lab.spec)
    judge(network, truth, crossing(lab.spec, network.topology, "r1", "core"), repeats, 150)
    lab.set_link("r1", "core", **vars(before))


def bucket(lab, network, repeats):
    """The 4 paths behind a 50 Mbit/s token bucket with a 100 kB burst"""
    behind_bucket(lab, network, repeats, burst=100_000)


def policer(lab, network, repeats):
    """The same bucket, dropping the excess"""
    behind_bucket(lab, network, repeats, burst=100_000, policed=True)


def follow(tracker, across, before, after):
    """Probes across a link until the paths that it limits have gone 3/4 of the way, on average."""
    changed = across[np.abs(np.log(after / before))[across] > 0.3]
    probes = 0
    while probes < 30:
        probes += sum(measurement.path in across for measurement in tracker.step(1))
        error = np.abs(tracker.estimate().median - after)[changed]
        if np.mean(error / np.abs(after - before)[changed]) <= 0.25:
            break
    return probes


def steps(lab, network, repeats):
    """Probes across a bottleneck until a step is followed"""
    truth = Truth(network, SETTINGS)
    truths = [truth.measure(lab.spec)]
    for a, b, rate in STEPS:
        lab.set_link(a, b, rate=rate)
        truths.append(truth.measure(lab.spec))
    counts = [[] for _ in STEPS]
    for seed in range(1000, 1000 + repeats):
        tracker = Tracker(network, Plan(SETTINGS, seed=seed))
        tracker.run(40)
        for step, (a, b, rate) in enumerate(STEPS):
            tracker.run(tracker.seq + 40)
            lab.set_link(a, b, rate=rate)
            across = crossing(lab.spec, network.topology, a, b)
            counts[step].append(follow(tracker, across, truths[step], truths[step + 1]))
    for (a, b, rate), found in zip(STEPS, counts, strict=True):
        load = lab.spec.shape(a, b).cross
        show(f"{a} -> {b} to {rate} Mbit/s, cross traffic {load:g}", str(found), "at most 3")


def fast(lab, _, repeats):
    """An idle 500 Mbit/s link, with max_rate=1000, after 40 measurements"""
    for size in (1000, 1500, 9000):
        settings = Settings(budget=200, max_rate=1000, packet_size=size)
        with LiveNetwork(load_deployment(lab.inventory), settings) as network:
            path, readings = network.topology.index("a", "b"), []
            for seed in range(1000, 1000 + repeats):
                tracker = Tracker(network, Plan(settings, seed=seed))
                tracker.excluded[1 - path] = True
                tracker.run(40)
                found = tracker.estimate()
                bound = found.at_least[path]
                readings.append(
                    f"≥{found.lower[path]:.0f}" if bound else f"{found.median[path]:.0f}"
                )
        show(f"{size}-byte packets", " ".join(readings), "425 to 575")


@contextmanager
def deployed(spec):
    with Lab(spec) as lab:
        lab.run(["pabtool", "deploy", "-i", lab.inventory], check=True, capture_output=True)
        yield lab


def run(lab, experiments, repeats):
    with LiveNetwork(load_deployment(lab.inventory), SETTINGS) as network:
        for experiment in experiments:
            print(experiment.__doc__, flush=True)
            experiment(lab, network, repeats)


def main():
    known = {
        experiment.__name__: experiment for experiment in (cross, steps, bucket, policer, fast)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=list(known), help=" ".join(known))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(known):
        parser.error(f"no such experiment: {', '.join(unknown)}")
    chosen = [known[name] for name in arguments.experiments]
    if on_mesh := [experiment for experiment in chosen if experiment is not fast]:
        with deployed(sites(4)) as lab:
            lab.call(run, lab, on_mesh, arguments.repeats)
    if fast in chosen:
        ends = Link("a", "west", mtu=9000), Link("east", "b", mtu=9000)
        links = (*ends, Link("west", "east", Shape(500), mtu=9000))
        with deployed(Spec(("a", "b"), links, router_core=True)) as lab:
            lab.call(run, lab, [fast], arguments.repeats)


if __name__ == "__main__":
    main()
