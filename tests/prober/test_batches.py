"""Packets that the kernel joined, and rows of several packets."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool.prober.listeners import Reception
from pabtool.prober.port import Arrival, _runs
from pabtool.prober.protocol import DATA, END, HEAD, TIMED_HEAD
from pabtool.prober.sender import _Payload

TOKEN, STEP = bytes(range(16)), 40


def joined(numbers, tail=b""):
    data = b"".join(HEAD.pack(TOKEN, DATA, n).ljust(STEP, b"\0") for n in numbers) + tail
    return _runs(bytearray(data + bytes(STEP)), len(data), STEP)


def arrival(number, packets=1, time=0, drops=0, kind=DATA):
    return Arrival(TOKEN, kind, number, 0, packets, 100, time, 64, drops, "")


def test_joined_packets_are_one_run_only_if_they_are_consecutive():
    assert joined(range(250, 290)) == [(0, 40)]
    singles = [(start, 1) for start in range(0, 4 * STEP, STEP)]
    assert joined([1, 2, 4, 5]) == joined([1, 3, 2, 4]) == singles
    assert joined([1, 2, 3], tail=HEAD.pack(TOKEN, END, 4)) == singles
    assert joined([1, 2, 3, 4], tail=b"short") == singles


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(2, 9), st.lists(st.tuples(st.integers(0, 24), st.integers(1, 6)), max_size=12))
def test_a_row_counts_each_packet_once_and_has_the_time_of_its_last(row, runs):
    reception, first_seen = Reception(TOKEN, 30, 100, row), {}
    for time, (number, packets) in enumerate(runs):
        reception.note(arrival(number, packets, time))
        first_seen = dict.fromkeys(range(number, number + packets), time) | first_seen
    rows = [[t for n, t in first_seen.items() if n // row == r] for r in range(-(-30 // row))]
    origin = min((max(times) for times in rows if times), default=0)
    report = reception.report(0)
    assert report["delivered"] == [len(times) for times in rows]
    assert report["received"] == [max(times) - origin if times else None for times in rows]


def test_the_sockets_drops_are_laid_to_the_rows_where_they_fell():
    reception = Reception(TOKEN, 60, 100, 10)
    for number, drops in [(0, 0), (20, 0), (40, 1)]:  # The path lost row 1, the socket 3 and 5.
        reception.note(arrival(number, 10, drops=drops))
    assert reception.report(2)["overflowed"] == [3, 5]


def test_a_flow_that_was_stopped_early_is_complete():
    reception = Reception(TOKEN, 60, 100, 10)
    reception.note(arrival(20, kind=END))
    assert reception.ended and not reception.complete
    reception.note(arrival(0, 20))
    assert reception.complete


@pytest.mark.parametrize("batch", [1, 2, 46, 63])
def test_every_packet_of_a_batch_has_its_own_number_across_carries(batch):
    payload = _Payload(TOKEN, STEP, batch)
    payload.set_clock(0x01020304)
    for border in (256, 1 << 16, 1 << 24):
        for first in range(border - 2 * batch - 1, border + 2 * batch, batch):
            payload.set_numbers(first)
            heads = [TIMED_HEAD.unpack_from(payload.data, n * STEP) for n in range(batch)]
            assert heads == [(TOKEN, DATA, first + n, 0x01020304) for n in range(batch)]
