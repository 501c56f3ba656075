"""Take each core away in slices, as a busy hypervisor does, and see what that costs. Needs root.

make bench NAME=stalls                              void probes and safety, on a few links
make bench NAME=stalls ARGS="-- pytest -m lab"      any command

Interrupts are still served during a stall, so the kernel's shapers go on. A hypervisor stops them
too. The lab's wire is stalled like any process.
"""

import multiprocessing
import os
import random
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

from pabtool.lab import Shape, linux
from tests.benchmarks.lab_pair import Case, choose, pair, parser_for, right, table, tally

# Above the lab's hosts, its cross traffic and its wire.
PRIORITY = 50
# Real cross traffic would be stalled too, and the truth with it. The wire's is not.
CASES = [
    Case("tbf-3", "kernel", Shape(3)),
    Case("tbf-50", "kernel", Shape(50)),
    Case("tbf-400", "kernel", Shape(400)),
    Case("wide-area", "wire", Shape(80, 40, delay=40)),
    Case("dsl", "wire", Shape(10, 6, delay=15, queue=100)),
]


def stall(core, share, mean_seconds, deadline):
    linux.die_with_parent()
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(PRIORITY))
    rng = random.Random(core)
    while time.monotonic() < deadline:
        time.sleep(rng.expovariate(share / (1 - share) / mean_seconds))
        end = time.monotonic() + rng.expovariate(1 / mean_seconds)
        while time.monotonic() < end:
            pass


@contextmanager
def stalling(options):
    load = options.share, options.milliseconds / 1e3, time.monotonic() + 60 * options.minutes
    thieves = [
        multiprocessing.Process(target=stall, args=(core, *load), daemon=True)
        for core in os.sched_getaffinity(0)
    ]
    for thief in thieves:
        thief.start()
    try:
        yield
    finally:
        for thief in thieves:
            thief.kill()


def measure(cases, options):
    with pair(cases, options) as lab, stalling(options):
        rows = table(lab, cases, options)
    voids, probes = (sum(row.get(key, 0) for row in rows) for key in ("voids", "probes"))
    print(f"Void probes: {voids} of {probes}, {voids / max(1, probes):.1%} (target: at most 10%)")
    tally("safe_rate stays safe", rows, lambda row: row.get("is safe", 0) >= 0.9, "all")
    tally("Right and safe", rows, right, "-")


def main():
    parser = parser_for(__doc__, CASES, seconds=45, iperf_seconds=0)
    parser.add_argument("--share", type=float, default=0.25, help="of the time, at most 0.8")
    parser.add_argument("--milliseconds", type=float, default=3, help="mean length of a stall")
    parser.add_argument("--minutes", type=float, default=20, help="the stalls end after this")
    options = parser.parse_args()
    if not (0 < options.share <= 0.8 and 0 < options.milliseconds <= 100):
        parser.error("give a share above 0 and up to 0.8, and stalls of up to 100 ms")
    if os.geteuid() != 0:
        parser.error("real-time priority needs root")
    if options.names and ("--" in sys.argv or shutil.which(options.names[0])):
        with stalling(options):
            return subprocess.run(options.names).returncode
    cases = choose(parser, CASES, options.names)
    if len(cases) * options.repeats * (options.seconds + 5) > 60 * options.minutes:
        parser.error("the stalls would end before the runs do; raise --minutes")
    return measure(cases, options)


if __name__ == "__main__":
    sys.exit(main())
