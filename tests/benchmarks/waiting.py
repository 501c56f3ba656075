"""Sleeping, spinning, and the prober's learned choice, on idle and on busy cores. No packets.

python -m tests.benchmarks.waiting
"""

import multiprocessing
import os
import time
from pathlib import Path

import numpy as np

from pabtool.prober import clock
from pabtool.prober.protocol import TRAIN_STALL

GAPS, TRAINS = [320_000] * 500, 40  # 25 Mbit/s in 1,000-byte packets
LONGEST_LOAD = 120


class Fixed(clock.Waiting):
    def __init__(self, spin):
        self.spin = spin

    def note(self, stalled):
        pass


def train(waiting):
    """Its stalls, and the time that they and the processor took, as shares of the planned time."""
    start = time.thread_time_ns()
    late = np.diff(list(clock.pace(GAPS, True, waiting=waiting))) - GAPS[0]
    used, stalls = time.thread_time_ns() - start, late[late > TRAIN_STALL]
    time.sleep(0.03)
    return len(stalls), stalls.sum() / sum(GAPS), used / sum(GAPS)


def ticks():
    """Since boot, by kind. The last is what a hypervisor took."""
    return np.array(Path("/proc/stat").read_text().split()[1:9], dtype=int)


def compare(title):
    ways = {
        "sleep": Fixed(clock._SPIN),
        "spin": Fixed(clock._LONG_SPIN),
        "learned": clock.Waiting(),
    }
    before = ticks()
    rounds = np.array([[train(waiting) for waiting in ways.values()] for _ in range(TRAINS)])
    spent = ticks() - before
    print(f"{title}, {spent[-1] / spent.sum():.0%} of the time stolen")
    for name, (stalls, lost, used) in zip(ways, rounds.mean(axis=0), strict=True):
        print(f"  {name:8}{stalls:5.1f} stalls a train, time lost {lost:.0%}, processor {used:.0%}")


def burn():
    deadline = time.monotonic() + LONGEST_LOAD
    while time.monotonic() < deadline:
        pass


def main():
    compare("idle cores")
    for _ in os.sched_getaffinity(0):
        multiprocessing.Process(target=burn, daemon=True).start()
    compare("a busy process for each core")


if __name__ == "__main__":
    main()
