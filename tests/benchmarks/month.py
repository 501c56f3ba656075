"""Thirty simulated days of 30 hosts with keep=7d: the folder, memory, a resume and a history.

The real tracker runs on the packet-level simulation, with one step every `--step` seconds. With
`--full-rate`, one day of random estimates at the default rate of rows is stored and read instead.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from pabtool import Run, Settings
from pabtool.simulation.meshes import synthetic_mesh
from pabtool.store.schema import RATES, TRAITS
from pabtool.store.timeline import path_history
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import Controls, track
from tests.store.filling import DAY, Filler
from tests.tracking.wan import START, LiveWan

MESH = synthetic_mesh(30)
# Estimates of all 870 paths are stored about every two hours.
PLAN = Plan(Settings(epsilon="auto", keep="7d", budget=0.2, publish_every=1650, verify_bytes=0))


class Hurried(LiveWan):
    """Whenever the tracker would wait, `step` seconds go by."""

    step = 0.0

    def sleep(self, seconds):
        super().sleep(max(seconds, self.step))

    def collect(self, timeout):
        ended = super().collect(np.inf)
        self.sleep(0)
        return ended


def history_ms(folder, now, seconds=DAY):
    """The median CPU time for five paths, and the points of the last."""
    took = []
    for route in MESH.paths[:5]:
        start = time.thread_time()
        rows = path_history(Run(folder), route.src, route.dst, since=now - seconds)
        took.append(time.thread_time() - start)
    return 1000 * np.median(took), len(rows)


def megabytes(folder):
    return sum(file.stat().st_blocks for file in folder.glob("*/*.parquet")) * 512 / 1e6


def memory_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def month(folder, days, step):
    network = Hurried(MESH, PLAN.settings)
    network.step = step

    @contextmanager
    def reporting(tracker):
        """Runs the days itself, and leaves the run that follows nothing to do."""
        print("day  measurements  tables MB  memory MB  day's history CPU ms  points")
        for day in range(1, days + 1):
            tracker.run(duration=START + day * DAY - network.now())
            tracker.recorder.sink.save_snapshot(tracker.snapshot())
            tracker.recorder.sink.flush()
            if day in (1, 7, 8, 15, 22, 26, 30):
                took, points = history_ms(folder, network.now())
                print(
                    f"{day:3}  {tracker.seq:12,}  {megabytes(folder):9.1f}  {memory_mb():9.0f}  "
                    f"{took:20.0f}  {points:6}",
                    flush=True,
                )
        yield

    controls = Controls("monitor", around_repeat=reporting, lasting=True)
    track(network, PLAN, folder, duration=0, controls=controls)
    (folder / "checkpoint.npz").unlink()  # As after kill -9, measurements follow the checkpoint.
    start, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, "-m", __spec__.name, "--resume", folder], check=True)
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    print(
        f"A new process resumes and stops in {time.perf_counter() - start:.1f} s ({cpu:.1f} s CPU)"
    )


def resume(folder):
    network = LiveWan(MESH, PLAN.settings, Run(folder).snapshot().progress.time + 10)
    track(network, PLAN, folder, duration=0, controls=Controls("monitor", True, lasting=True))


def full_rate(folder):
    rng, ends = np.random.default_rng(0), MESH.paths
    names = {end: pa.array([getattr(route, end) for route in ends]) for end in ("src", "dst")}
    with Filler(folder) as run:
        for seq, now in enumerate(START + np.arange(0, DAY, len(ends) / 200)):
            rates = dict.fromkeys((*RATES, *TRAITS, "age"), rng.integers(1, 50, len(ends)) * 1.0)
            when = {"repeat": 0, "estimator": "bb", "seq": seq, "time": now}
            run.writer.write(
                "estimates", when | names | rates | {"at_least": False, "reachable": True}
            )
            progress = replace(run.snapshot.progress, time=now)
            run.writer.save_snapshot(replace(run.snapshot, progress=progress))
            if seq % 4000 == 3999:
                print(f"{(now - START) / 3600:2.0f} h: {memory_mb():.0f} MB of memory", flush=True)
    print(f"{(seq + 1) * len(ends):,} rows of estimates")
    for hours in (1, 24):
        took, points = history_ms(folder, now, hours * 3600)
        print(f"{hours} h of one path's history: {took:.0f} ms of CPU, {points} points")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--step", type=float, default=1800)
    parser.add_argument("--full-rate", action="store_true")
    parser.add_argument("--resume", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not os.environ.get(pool := "ARROW_DEFAULT_MEMORY_POOL"):
        # As the command line has it. Arrow reads this when it is imported.
        os.execve(sys.executable, sys.orig_argv, os.environ | {pool: "system"})
    if options.resume:
        return resume(options.resume)
    with TemporaryDirectory() as folder:
        if options.full_rate:
            return full_rate(Path(folder))
        return month(Path(folder), options.days, options.step)


if __name__ == "__main__":
    main()
