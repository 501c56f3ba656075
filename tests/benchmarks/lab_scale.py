"""Many hosts from nothing to estimates, stage by stage; or serial against concurrent probing.

make bench NAME=lab_scale ARGS="stages --hosts 100"
"""

import argparse
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from pabtool import Settings, connect
from pabtool.deployment.locate import load_deployment
from pabtool.lab import Lab, sites
from pabtool.topology.files import load_topology
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.lab.scoring import SAFE_MARGIN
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


def stages(hosts, seconds, budget):
    with timed("lab up"):
        lab = Lab(sites(hosts))
    with lab, tempfile.TemporaryDirectory() as scratch:
        with timed("deploy, with traceroutes"):
            pabtool(lab, "deploy")
        topology = load_topology(load_deployment(lab.inventory).topology_file)
        same = sharing(topology) == lab.wiring.sharing()
        print(f"  {len(topology.paths)} paths, {len(topology.links)} links; as wired: {same}")
        for command in ("deploy", "deploy --retrace", "status"):
            with timed(f"then {command}"):
                pabtool(lab, *command.split())
        run = Path(scratch, "run")
        with timed(f"track for {seconds:g} s at {budget:g} Mbit/s"):
            pabtool(lab, "track", "--duration", seconds, "--set", f"budget={budget}", "-o", run)
        judge(connect(run), lab.spec)
        with timed("undeploy"):
            pabtool(lab, "undeploy")
        with timed("lab down"):
            lab.close()


def judge(mesh, spec):
    status, paths = mesh.status(), pd.DataFrame(map(vars, mesh.estimates()))
    paths["spare"] = list(map(spec.spare, paths["src"], paths["dst"]))
    known = paths[paths["state"] == "ok"]
    print(
        f"  {status.measurements} measurements, {status.probe_bytes / 1e6:.0f} MB; "
        f"{len(known)} of {len(paths)} paths read ok\n"
        f"  their mean error is {(known['median'] / known['spare'] - 1).abs().mean():.1%}; "
        f"intervals hold {known['spare'].between(known['lower'], known['upper']).mean():.0%}; "
        f"safe rates are safe on {(known['safe_rate'] <= SAFE_MARGIN * known['spare']).mean():.0%}"
    )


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
    parser.add_argument("part", nargs="?", choices=["stages", "concurrency"], default="stages")
    parser.add_argument("--hosts", type=int, default=30, help="for the stages; up to 100")
    parser.add_argument("--seconds", type=float, default=60, help="of tracking, for the stages")
    parser.add_argument("--budget", type=float, default=20, help="Mbit/s, for the stages")
    parser.add_argument("--no-realtime", action="store_true", help="as for a user without root")
    arguments = parser.parse_args()
    if arguments.part == "stages":
        stages(arguments.hosts, arguments.seconds, arguments.budget)
    else:
        concurrency(not arguments.no_realtime)
