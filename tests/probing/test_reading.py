"""Readings of hand-made packet times."""

import numpy as np
import pytest

from pabtool.probing.chirp import schedule
from pabtool.probing.reading import read
from pabtool.records import Failure, PacketTimes, Probe

PRIMED = Probe(0, 40, 1000, 120, 1000, "primed", 30, 1, 50.0)


def through(sent, rate, cross=0.0):
    """A FIFO link with smooth cross traffic."""
    left, free = [], -np.inf
    for time, gap in zip(sent, np.diff(sent, prepend=sent[0]), strict=True):
        free = max(time, free + gap * cross / rate) + 0.008 / rate
        left.append(free)
    return np.array(left)


def reading_of(probe, sent, received, suspect=None):
    suspect = np.zeros(len(sent), bool) if suspect is None else suspect
    return read(probe, PacketTimes(schedule(probe, 1), sent, received, suspect), 0.0)


def spare(reading, capacity):
    return (reading.busy_bits - capacity * (reading.busy_out - reading.busy_in)) / reading.busy_in


@pytest.mark.parametrize("cross", [0, 8, 30])
def test_busy_gaps_give_the_spare_rate_at_any_send_rate(cross):
    sent = schedule(PRIMED, 1)
    reading = reading_of(PRIMED, sent, through(sent, 50, cross)).reading
    assert spare(reading, 50) == pytest.approx(50 - cross)
    assert reading.burst_bits / reading.burst_out == pytest.approx(50, rel=0.04)


@pytest.mark.parametrize("stall", [0.001, 0.05])
def test_a_stall_is_followed_through_its_real_send_times(stall):
    sent = schedule(PRIMED, 1)
    sent[60:] += stall
    assert spare(reading_of(PRIMED, sent, through(sent, 50, 20)).reading, 50) == pytest.approx(30)


def test_bunched_arrivals_count_at_their_edges():
    probe = Probe(0, 50, 1000, 300, 1000, "primed", 80, 1, 50.0)
    sent = schedule(probe, 1)
    reading = reading_of(probe, sent, np.ceil(through(sent, 50) / 0.003) * 0.003).reading
    assert spare(reading, 50) == pytest.approx(50, rel=0.01)
    assert reading.blur == pytest.approx(0.003)


def test_random_loss_is_neither_a_policer_nor_an_overflow():
    sent = schedule(PRIMED, 1)
    received = through(sent, 50)
    received[5::17] = np.nan
    reading = reading_of(PRIMED, sent, received).reading
    assert not reading.policed_seconds and not reading.overflowed
    assert reading.calm_lost + reading.full_lost == 7


def test_a_policer_gives_its_rate_and_depth_and_fails_the_flow():
    flow = Probe(0, 80, 80, 500, 1000, "sustained")
    sent = schedule(flow, 1)
    received = np.where((np.arange(500) < 100) | (np.arange(500) % 4 == 3), sent, np.nan)
    found = reading_of(flow, sent, received)
    assert found.reading.policed_bits / found.reading.policed_seconds == pytest.approx(20, rel=0.02)
    assert found.reading.bucket == pytest.approx(0.6, rel=0.05) and not found.z[0]


def test_what_the_receivers_socket_dropped_is_not_put_down_to_the_path():
    flow = Probe(0, 80, 80, 500, 1000, "sustained")
    sent = schedule(flow, 1)
    dropped = np.arange(500) >= 100
    found = reading_of(flow, sent, np.where(dropped, np.nan, sent), dropped)
    assert not found.reading.policed_seconds and found.loss == 0
    assert found.reading.bits == pytest.approx(0.8)


def test_a_test_flow_with_a_long_pause_is_void():
    flow = Probe(0, 80, 80, 500, 1000, "test")
    sent = schedule(flow, 1)
    sent[200:] += 0.05
    assert isinstance(reading_of(flow, sent, sent), Failure)


def test_the_last_few_packets_lost_are_no_policer():
    flow = Probe(0, 80, 80, 500, 1000, "sustained")
    sent = schedule(flow, 1)
    found = reading_of(flow, sent, np.where(np.arange(500) < 497, sent, np.nan))
    assert not found.reading.policed_seconds
