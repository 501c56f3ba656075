"""Cost against the number of hosts: time, memory and probe bytes; and dead hosts beside live."""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pabtool import Settings, connect
from pabtool.simulation.meshes import synthetic_mesh
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.plugins.spare.rig import mean_error

SEED = 2000
SAMPLE = 1000
TARGET_ERROR = 0.1


def child(*words):
    """Its output, processor seconds and peak megabytes, without those of earlier children."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "u = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(u.ru_utime + u.ru_stime, u.ru_maxrss / 1024)"
    )
    command = [sys.executable, "-c", script, sys.executable, "-m", *map(str, words)]
    *output, usage = subprocess.check_output(command, text=True).splitlines()
    return "\n".join(output), *map(float, usage.split())


class Timed:
    def __init__(self, function):
        self.function, self.seconds = function, 0.0

    def __call__(self, *arguments):
        start = time.process_time()
        result = self.function(*arguments)
        self.seconds += time.process_time() - start
        return result


def tracker_of(scenario, topology, settings):
    world = load_scenario(scenario, topology)
    settings = world.adjust(settings)
    return Tracker(world.network(settings, SEED, 0), Plan(settings, seed=SEED))


def learn(hosts, question):
    """Track links that stand still until a sample of pairs is within 10% on average."""
    topology = synthetic_mesh(hosts, SEED)
    # Nothing is published, so that the time is that of choosing a probe and learning from it.
    if question == "paper":
        tracker = tracker_of("static", topology, Settings(publish_every=10**6))
    else:
        settings = Settings(epsilon="auto", budget=10 * hosts, publish_every=10**6)
        tracker = tracker_of("wan", topology, settings)
    network, error, run = tracker.network, np.inf, Timed(tracker.run)
    # The simulator's own time is not the controller's.
    simulator = [Timed(getattr(network, name)) for name in ("submit", "collect", "truth")]
    network.submit, network.collect, network.truth = simulator
    truth_of = simulator[-1].function
    while error > TARGET_ERROR and tracker.seq < 40 * hosts:
        run(tracker.seq + hosts // 4)
        truth = truth_of()
        paths = np.random.default_rng(SEED).choice(np.flatnonzero(~np.isnan(truth)), SAMPLE, False)
        found, truth = tracker.estimate(paths=paths), truth[paths]
        error = mean_error(found, truth)
    held = (found.lower - 1e-9 <= truth) & ((truth <= found.upper + 1e-9) | found.at_least)
    seconds = run.seconds - sum(call.seconds for call in simulator)
    row = [len(topology.links), tracker.seq, 1e3 * seconds / tracker.seq, tracker.probe_bytes / 1e6]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([*row, 100 * error, 100 * held.mean(), megabytes]))


def growth(question, sizes):
    print(f"The {question} question, to 10% mean error on {SAMPLE:,} pairs (target: 5 ms, flat)")
    print("  hosts  links  measurements  ms each  probe MB  error %  coverage %  memory MB")
    for hosts in sizes:
        output, *_ = child("tests.benchmarks.scale", "--learn", hosts, question)
        row = "  {:5}{:7}{:14}{:9.1f}{:10.0f}{:9.1f}{:12.1f}{:11.0f}"
        print(row.format(hosts, *json.loads(output)), flush=True)


def commands(sizes):
    print("simulate --scenario jumps -n 2000 --validate none (target: 2 GB, ten times hosts-100)")
    print("  hosts  seconds  memory MB  folder MB  query seconds  service ms")
    for hosts in sizes:
        with TemporaryDirectory() as scratch:
            run = Path(scratch, "run")
            words = f"--scenario jumps --topology hosts-{hosts} -n 2000 --validate none".split()
            _, seconds, memory = child("pabtool", "simulate", *words, "-o", run)
            size = sum(file.stat().st_size for file in run.rglob("*") if file.is_file()) / 1e6
            ends = f"h{1:0{len(str(hosts))}}", f"h{hosts}"
            _, query, _ = child("pabtool", "query", run, *ends)
            served = service_time(run, ends)
        row = "  {:5}{:9.1f}{:11.0f}{:11.0f}{:15.2f}{:12.0f}"
        print(row.format(hosts, seconds, memory, size, query, served), flush=True)


def service_time(run, ends):
    """Processor milliseconds for a pair once the run is loaded, as it is in the service."""
    mesh = connect(run)
    mesh.estimate(*ends[::-1])
    estimate = Timed(mesh.estimate)
    estimate(*ends)
    return 1e3 * estimate.seconds


def dead_hosts(hosts=50, seconds=120):
    print(f"{hosts} hosts, round trips of 20 to 600 ms, {seconds} simulated seconds (target: 80%)")
    topology, counts = synthetic_mesh(hosts, SEED), []
    dead = np.arange(0, hosts, 10)
    settings = Settings(budget=1000, publish_every=10**6, plugins={"scenario": {"rtt": 0.1}})
    for failing in (False, True):
        tracker = tracker_of("jumps", topology, settings)
        rng = np.random.default_rng(SEED)
        tracker.network.rtt = rng.uniform(0.02, 0.6, len(topology.paths))
        if failing:
            tracker.network.dead = {topology.hosts[host] for host in dead}
        else:
            tracker.excluded = np.isin(topology.path_hosts, dead).any(axis=1)
        tracker.run(duration=seconds)
        counts.append(tracker.seq / seconds)
    print(
        f"  measurements a second: {counts[0]:.1f} alone, {counts[1]:.1f} beside a tenth of the "
        f"hosts dead: {counts[1] / counts[0]:.0%}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["paper", "spare", "commands", "dead"])
    parser.add_argument("--hosts", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--learn", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.learn:
        learn(int(options.learn[0]), options.learn[1])
        return
    parts = {
        "dead": dead_hosts,
        "paper": lambda: growth("paper", options.hosts),
        "spare": lambda: growth("spare", options.hosts),
        "commands": lambda: commands([min(options.hosts), max(options.hosts)]),
    }
    for name in [options.only] if options.only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
