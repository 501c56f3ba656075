"""How well a prober paces, how fast it can send, and how long tracing takes, in the lab.

python -m tests.benchmarks.pacing
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from pabtool import Measurement, Probe, Settings
from pabtool.lab import Link, Spec, sites
from pabtool.probing.live import LiveNetwork
from tests.probing.mesh import lab_mesh

OPEN_PATH = Spec(("a", "b"), (Link("a", "router", mtu=9000), Link("router", "b", mtu=9000)))
CHIRPS, TRAINS = 100, 30


def usable(network, probe, count):
    results = [network.measure(probe) for _ in range(count)]
    return [result for result in results if isinstance(result, Measurement)]


def chirps(network):
    print("chirp (Mbit/s)  gap error p50 / p90 / p99 (us)  windows kept  whole measurement (ms)")
    for low, high in [(5, 20), (20, 100), (200, 1000)]:
        start = time.perf_counter()
        results = usable(network, Probe(0, low, high), CHIRPS)
        each = (time.perf_counter() - start) / CHIRPS
        errors = np.abs([np.diff(r.times.sent - r.times.planned) for r in results]) * 1e6
        spread = " / ".join(f"{error:.1f}" for error in np.percentile(errors, [50, 90, 99]))
        kept = sum(len(result.z) for result in results) / (60 * CHIRPS)
        print(f"{f'{low} to {high}':16}{spread:32}{kept:<14.0%}{each * 1e3:.0f}")


def trains(network):
    print("\ntrain (Mbit/s)  bytes  usable  median rate sent")
    for rate, size in [(50, 1000), (500, 1000), (1000, 1000), (1000, 1500), (1900, 9000)]:
        results = usable(network, Probe(0, rate, rate, 500, size, "test"), TRAINS)
        sent = np.median([result.rate_in[0] for result in results]) if results else np.nan
        print(f"{rate:<16}{size:<7}{len(results) / TRAINS:<8.0%}{sent:.0f}")
    results = usable(network, Probe(0, 2000, 2000), CHIRPS)
    top = np.median(np.concatenate([result.rate_in for result in results]))
    print(f"\nasked for the cap of 2000 Mbit/s in 1000-byte packets, chirps reach {top:.0f}")


def probing(deployment):
    with LiveNetwork(deployment, Settings()) as network:
        chirps(network)
        trains(network)


def tracing(hosts):
    spec = sites(hosts, cross=False)
    with tempfile.TemporaryDirectory() as folder, lab_mesh(Path(folder), spec) as mesh:
        start = time.perf_counter()
        routes = mesh.trace()
        seconds = time.perf_counter() - start
        wiring = mesh.lab.wiring
    right = sum(list(hops) == wiring.hops(*pair) for pair, hops in routes.items())
    print(f"tracing {hosts} hosts: {seconds:.1f} s, {right} of {len(routes)} routes as wired")


def main():
    with tempfile.TemporaryDirectory() as folder, lab_mesh(Path(folder), OPEN_PATH) as mesh:
        mesh.lab.call(probing, mesh.deployment)
    for hosts in (30, 100):
        tracing(hosts)


if __name__ == "__main__":
    main()
