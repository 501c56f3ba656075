"""Peak memory and time of `pabtool report` as a 100-host run grows. The rows are random."""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from tests.analysis.runs import full_mesh, new_run, write_estimates, write_trains

HOSTS = [f"host{number}" for number in range(100)]
WINDOWS = 60


def write_run(folder, measurements):
    rng, routes = np.random.default_rng(0), full_mesh(HOSTS).paths
    names = {end: pa.array([getattr(route, end) for route in routes]) for end in ("src", "dst")}
    with new_run(folder, HOSTS) as writer:
        for seq in range(10, measurements + 1, 10):
            write_estimates(writer, HOSTS[:2], seq, rng.uniform(5, 95, len(routes)), **names)
            writer.write("probes", chirps(seq, 1) | {"bytes": 75_000, "ok": True})
            rates = rng.uniform(1, 100, 10 * WINDOWS)
            windows = {"rate_in": rates, "z": rates < rng.logistic(50, 4, len(rates))}
            shape = {"packets": 75, "size": 1000, "window": 15, "position": 0}
            writer.write("observations", chirps(seq, WINDOWS) | windows | shape)
            trains = np.column_stack([np.full(12, 50), rng.uniform(40, 50, 12)])
            write_trains(writer, trains, seq=seq, src=HOSTS[0], dst=HOSTS[1])


def chirps(last, rows):
    seq = np.repeat(np.arange(last - 9, last + 1), rows)
    log = {"repeat": 0, "steered_by": "e", "src": HOSTS[0], "dst": HOSTS[1], "kind": "chirp"}
    return log | {"seq": seq, "time": 2.0 * seq}


def report(folder, format):
    """(peak MB, CPU seconds)"""
    command = [sys.executable, "-m", "pabtool", "report", folder, "--format", format]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"pabtool report --format {format} failed")
    return usage.ru_maxrss / 1000, usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurements", type=int, nargs="*", default=[2000, 20_000])
    print("measurements  estimate rows  MB on disk  format  peak MB    CPU s")
    for measurements in parser.parse_args().measurements:
        with TemporaryDirectory() as folder:
            # A child's peak starts at its parent's, so the parent must stay small.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_run, Path(folder), measurements).result()
            size = sum(file.stat().st_size for file in Path(folder).rglob("*.parquet")) / 1e6
            for format in ("text", "html"):
                peak, seconds = report(folder, format)
                print(
                    f"{measurements:12,}  {measurements // 10 * 9900:13,}  {size:10.0f}  "
                    f"{format:6}  {peak:7.0f}  {seconds:7.1f}"
                )


if __name__ == "__main__":
    main()
