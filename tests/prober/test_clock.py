import random
import time
from itertools import pairwise

import numpy as np
import pytest

from pabtool.prober import clock

GAP = 320_000


class Host:
    """Stands in for `time`. A stall of 2 ms hits a share of the sleeps, and of the long spins."""

    def __init__(self):
        self.late_sleeps = self.preempted_spins = 0
        self.now = self.slept = self.woke = 0
        self.rng = random.Random(1)
        self.waiting = clock.Waiting()

    def monotonic_ns(self):
        self.now += 20_000
        if self.now - self.woke > 1_000_000:
            self.sleep_over(self.preempted_spins)
        return self.now

    def sleep(self, seconds):
        self.now += round(seconds * 1e9)
        self.slept += round(seconds * 1e9)
        self.sleep_over(self.late_sleeps)

    def sleep_over(self, share):
        self.now += 2_000_000 * (self.rng.random() < share)
        self.woke = self.now

    def trains(self, count, gap=GAP):
        """The share of gaps that stalled, and of the time spent asleep."""
        start, self.slept = self.now, 0
        runs = [list(clock.pace([gap] * 500, True, waiting=self.waiting)) for _ in range(count)]
        return np.mean(np.diff(runs) > gap + 1_000_000), self.slept / (self.now - start)


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setattr(clock, "time", Host())
    return clock.time


def test_a_quiet_host_sleeps_through_most_of_a_long_gap(host):
    stalled, asleep = host.trains(2, gap=2_000_000)
    assert stalled == 0 and asleep > 0.85


def test_a_host_that_wakes_late_spins_and_later_sleeps_again(host):
    usual = host.trains(1)[1]
    host.late_sleeps = 0.1
    assert host.trains(10)[0] < 0.005
    host.late_sleeps = 0
    host.trains(4)
    assert usual > 0.2 and host.trains(1)[1] == pytest.approx(usual, rel=0.01)


def test_a_host_that_punishes_spinning_more_keeps_sleeping(host):
    host.late_sleeps, host.preempted_spins = 0.02, 0.6
    assert host.trains(20)[0] < 0.03  # Always spinning, 0.2.


def test_a_slow_probe_never_spins_for_long(host):
    host.late_sleeps = 0.5
    host.trains(1)
    assert host.trains(1, gap=40_000_000)[1] > 0.85


@pytest.mark.parametrize("steady", [False, True])
def test_after_a_stall_the_schedule_shifts(steady):
    moments = []
    for moment in clock.pace([200_000] * 20, steady):
        moments.append(moment)
        if len(moments) == 5:
            time.sleep(0.003)
    assert min(b - a for a, b in pairwise(moments)) >= 140_000
