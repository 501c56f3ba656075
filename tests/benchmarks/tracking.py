"""The tracking loop: memory against run length, concurrent against serial probing, start-up."""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pabtool import Settings
from pabtool.simulation.meshes import synthetic_mesh
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

PABTOOL = [sys.executable, "-m", "pabtool"]


def peak_megabytes(*words):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    child = subprocess.Popen([*PABTOOL, *map(str, words)], **quiet)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    assert child.returncode == 0, words
    return usage.ru_maxrss / 1024


def memory():
    print("Peak memory in MB, bp-grid on 72 paths (target: flat)")
    peaks = {}
    for count in (10_000, 100_000):
        with TemporaryDirectory() as scratch:
            run, again = Path(scratch, "run"), Path(scratch, "again")
            peaks[count] = {
                "simulate": peak_megabytes("simulate", "-n", count, "-o", run),
                "replay": peak_megabytes("replay", run, "-o", again),
                "report": peak_megabytes("report", run, "-o", Path(scratch, "report.html")),
            }
            files = [file.stat().st_size for file in run.rglob("*.parquet")]
            print(
                f"  {count:,} measurements: {len(files)} files, {sum(files) / 1e6:.0f} MB on disk"
            )
    for command, short in peaks[10_000].items():
        long = peaks[100_000][command]
        print(
            f"  {command:<9}{short:5.0f} at 10,000{long:6.0f} at 100,000   ratio {long / short:.2f}"
        )


def concurrency():
    print("16 hosts, simulated 50 ms round trips, the controller's own time included (target: 3x)")
    scenario, rates = load_scenario("static", synthetic_mesh(16, 0)), {}
    for most in (1, 8):
        results = []
        for seed in range(1000, 1003):
            wanted = Settings(concurrency=most, budget=100, plugins={"scenario": {"rtt": 0.05}})
            settings = scenario.adjust(wanted)
            network = scenario.network(settings, seed, 0)
            tracker, start = Tracker(network, Plan(settings, seed=seed)), time.process_time()
            tracker.run(600)
            seconds = network.now() + time.process_time() - start
            results.append(
                (600 / seconds, np.abs(tracker.estimate().median - network.truth()).mean())
            )
        rates[most], error = np.mean(results, axis=0)
        print(f"  concurrency={most}: {rates[most]:.1f} measurements/s, error {error:.2f} Mbit/s")
    print(f"  ratio {rates[8] / rates[1]:.2f}")


def startup():
    def seconds(command):
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    ours, bare = (
        statistics.median(seconds(command) for _ in range(15))
        for command in ([*PABTOOL, "--help"], [sys.executable, "-c", "pass"])
    )
    print(f"pabtool --help: {ours:.3f} s (target: 0.3 s); an empty Python program: {bare:.3f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (startup, concurrency, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
