"""30 hosts from nothing to estimates, stage by stage; then serial against concurrent probing."""

import argparse
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pabtool import Settings
from pabtool.deployment.locate import load_deployment
from pabtool.lab import Lab, sites
from pabtool.topology.files import load_topology
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.lab.support import deployed, measured_truth, network_of, pabtool, sharing

SEEDS = range(1000, 1005)


@contextmanager
def timed(stage):
    start = time.monotonic()
    yield
    print(f"{stage:<34}{time.monotonic() - start:6.1f} s", flush=True)


def track(lab, truth, measurements, seed, **options):
    settings = Settings(**options)
    with network_of(lab, settings) as network:
        tracker, start, batches = Tracker(network, Plan(settings, seed=seed)), time.monotonic(), []
        while tracker.seq < measurements:
            batches.append(len(tracker.step()))
        seconds, found = time.monotonic() - start, tracker.estimate()
    return {
        "error": np.abs(found.median - truth).mean(),
        "bias": (found.median - truth).mean(),
        "covered": ((found.lower <= truth) & (truth <= found.upper)).mean(),
        "per second": tracker.seq / seconds,
        "at once": tracker.seq / np.count_nonzero(batches),
        "failed": tracker.failures,
    }


def stages():
    with timed("lab up"):
        lab = Lab(sites(30))
    with lab:
        with timed("deploy, with traceroutes"):
            pabtool(lab, "deploy")
        topology = load_topology(load_deployment(lab.inventory).topology_file)
        same = sharing(topology) == lab.wiring.sharing()
        print(f"  {len(topology.paths)} paths, {len(topology.links)} links; as wired: {same}")
        for command in ("deploy", "deploy --retrace", "status"):
            with timed(f"then {command}"):
                pabtool(lab, *command.split())
        with timed("truth"):
            truth = lab.call(measured_truth, lab)["truth"]
        with timed("600 measurements at 20 Mbit/s"):
            result = lab.call(track, lab, truth, 600, SEEDS[0], budget=20)
        print(f"  mean error {result['error']:.1f} Mbit/s; intervals hold {result['covered']:.0%}")
        with timed("undeploy"):
            pabtool(lab, "undeploy")
        with timed("lab down"):
            lab.close()


def concurrency(realtime):
    with deployed(sites(16, realtime=realtime)) as lab:
        truth = lab.call(measured_truth, lab)["truth"]
        rows = [
            {"concurrency": most}
            | lab.call(track, lab, truth, 300, seed, budget=1000, concurrency=most)
            for seed in SEEDS
            for most in (1, 8)
        ]
    groups = pd.DataFrame(rows).groupby("concurrency")
    print(groups.mean().assign(error_sd=groups["error"].std()).round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["stages", "concurrency"])
    parser.add_argument("--no-realtime", action="store_true", help="as for a user without root")
    arguments = parser.parse_args()
    if arguments.part == "stages":
        stages()
    else:
        concurrency(not arguments.no_realtime)
