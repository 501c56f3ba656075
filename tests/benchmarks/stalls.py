"""Run a command while each core is taken away in slices, as a busy hypervisor does. Needs root.

python -m tests.benchmarks.stalls --share 0.25 -- python -m pytest -m lab

Interrupts are still served during a stall, so a lab's shapers go on. A hypervisor stops them too.
"""

import argparse
import multiprocessing
import os
import random
import subprocess
import sys
import time

from pabtool.lab import linux

# Above the lab's hosts and its cross traffic.
PRIORITY = 50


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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--share", type=float, default=0.25, help="of the time, at most 0.8")
    parser.add_argument("--milliseconds", type=float, default=3, help="mean length of a stall")
    parser.add_argument("--minutes", type=float, default=20, help="the stalls end after this")
    parser.add_argument("command", nargs="+")
    options = parser.parse_args()
    if not (0 < options.share <= 0.8 and 0 < options.milliseconds <= 100):
        parser.error("give a share above 0 and up to 0.8, and stalls of up to 100 ms")
    if os.geteuid() != 0:
        parser.error("real-time priority needs root")
    load = options.share, options.milliseconds / 1e3, time.monotonic() + 60 * options.minutes
    for core in os.sched_getaffinity(0):
        multiprocessing.Process(target=stall, args=(core, *load), daemon=True).start()
    return subprocess.run(options.command).returncode


if __name__ == "__main__":
    sys.exit(main())
