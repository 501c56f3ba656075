from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool import Probe, Settings
from pabtool.probing.chirp import schedule, window_rates
from pabtool.probing.outcomes import measure
from pabtool.records import Failure, PacketTimes

CHIRP = Probe(0, 20, 100)
SETTINGS = Settings()


def train(rate):
    return Probe(0, rate, rate, 500, kind="test")


def departures(probe, stalls=(), shortest_gap=0.0):
    gaps = np.maximum(np.diff(schedule(probe, 15)), shortest_gap)
    for gap, seconds in stalls:
        gaps[gap] += seconds
    return np.append(0, np.cumsum(gaps))


def through_link(sent, capacity):
    """A FIFO queue: each 1000-byte packet leaves when it has come and the one before has gone."""
    steps = np.arange(len(sent)) * 8e-3 / capacity
    return np.maximum.accumulate(sent - steps) + steps


def outcome(probe, sent, received, suspect=(), settings=SETTINGS):
    marked = np.isin(np.arange(probe.packets), suspect)
    return measure(probe, PacketTimes(schedule(probe, 15), sent, received, marked), settings, 7.0)


def test_rates_are_the_papers_equations():
    sent = departures(CHIRP)
    received = through_link(sent, 50)
    result = outcome(CHIRP, sent, received)
    assert result.rate_in == pytest.approx(window_rates(CHIRP, 15))
    assert result.rate_out == pytest.approx(15 * 8e-3 / (received[15:] - received[:-15]))
    assert result.z.tolist() == (result.rate_out >= result.rate_in - 5).tolist()
    assert result.z[result.rate_in < 53].all() and not result.z[result.rate_in > 55].any()
    assert (result.time, result.loss, result.sender_limit) == (7.0, 0, None)


def test_epsilon_as_a_percentage():
    sent = departures(CHIRP)
    result = outcome(CHIRP, sent, through_link(sent, 50), settings=Settings(epsilon="20%"))
    assert result.z.tolist() == (result.rate_in <= 62.5).tolist()


def test_the_windows_that_a_stall_touched_are_discarded():
    sent = departures(CHIRP, stalls=[(30, 2e-3)])
    result = outcome(CHIRP, sent, sent)
    assert result.position.tolist() == [*range(15), *range(31, 60)]
    assert result.z.all() and result.sender_limit is None


def test_a_packet_caught_by_a_stall_after_its_stamp_does_not_fail_the_train():
    sent = departures(train(500), stalls=[(100, 1e-3)])
    received = sent.copy()
    received[100] += 1e-3
    assert outcome(train(500), sent, received).rate_out == pytest.approx([500])


def test_input_rates_are_those_really_sent():
    sent = departures(CHIRP) * 1.03
    assert outcome(CHIRP, sent, sent).rate_in == pytest.approx(window_rates(CHIRP, 15) / 1.03)


def test_a_policer_lowers_the_output_rate_though_gaps_stay():
    sent = departures(train(50))
    received = sent.copy()
    received[1::5] = np.nan
    result = outcome(train(50), sent, received)
    assert result.rate_out == pytest.approx([40], rel=0.01)
    assert result.loss == pytest.approx(0.2) and not result.z[0]


def test_a_window_lost_whole_fails_even_below_epsilon():
    probe = Probe(0, 1, 4)
    sent = departures(probe)
    result = outcome(probe, sent, np.where(np.arange(75) < 40, sent, np.nan))
    assert result.z[:25].all() and not result.z[39:].any()


def test_drops_in_the_receivers_socket_are_not_loss():
    sent = departures(CHIRP)
    result = outcome(CHIRP, sent, np.where(np.arange(75) < 70, sent, np.nan), range(70, 75))
    assert result.position.tolist() == list(range(55))
    assert result.z.all() and result.loss == 0


def test_nothing_arriving_is_a_black_hole_and_no_rate():
    result = outcome(CHIRP, departures(CHIRP), np.full(75, np.nan))
    assert (result.kind, result.bytes) == ("black_hole", 75_000)


def test_reordering_changes_nothing():
    sent = departures(CHIRP)
    received = through_link(sent, 50)
    shuffled = received.reshape(-1, 3)[:, ::-1].ravel()
    assert outcome(CHIRP, sent, shuffled).rate_out == pytest.approx(
        outcome(CHIRP, sent, received).rate_out
    )


def test_batched_arrivals_still_show_the_bottleneck():
    probe = Probe(0, 200, 1000)
    sent = departures(probe)
    tenth = Settings(epsilon="10%")
    # The driver hands packets over eight at a time.
    last_of_batch = np.minimum(np.arange(75) // 8 * 8 + 7, 74)
    assert outcome(probe, sent, sent[last_of_batch], settings=tenth).z.all()
    result = outcome(probe, sent, through_link(sent, 500)[last_of_batch], settings=tenth)
    assert result.z[result.rate_in < 480].all() and not result.z[result.rate_in > 620].any()


def test_one_big_batch_says_nothing():
    assert outcome(CHIRP, departures(CHIRP), np.zeros(75)).kind == "void"


@pytest.mark.parametrize(("capacity", "rate_out"), [(100, 60), (50, 50)])
def test_a_train_with_short_stalls_keeps_its_rate(capacity, rate_out):
    sent = departures(train(60), stalls=[(50, 2e-3), (200, 1e-3), (400, 3e-3)])
    result = outcome(train(60), sent, through_link(sent, capacity))
    assert result.rate_in == pytest.approx([60]) and result.rate_out == pytest.approx([rate_out])
    assert result.sender_limit is None


def test_frequent_short_delays_count_in_a_trains_rate():
    def with_delays(seconds):
        sent = departures(train(500), stalls=[(gap, seconds) for gap in range(0, 499, 10)])
        return outcome(train(500), sent, sent)

    assert with_delays(4e-6).rate_in == pytest.approx([500 / 1.025], rel=1e-3)
    assert (with_delays(20e-6).kind, with_delays(20e-6).sender_limit) == ("void", None)
    assert with_delays(160e-6).sender_limit == pytest.approx(250, rel=0.01)


def test_a_long_stall_voids_a_train_but_is_no_limit():
    sent = departures(train(60), stalls=[(50, 0.03)])
    result = outcome(train(60), sent, sent)
    assert (result.kind, result.sender_limit, result.bytes) == ("void", None, 500_000)


@pytest.mark.parametrize("limit", [20, 800])
def test_a_sender_that_cannot_keep_up_reports_its_limit(limit):
    fast = train(2 * limit)
    sent = departures(fast, stalls=[(9, 1e-3)], shortest_gap=8e-3 / limit)
    result = outcome(fast, sent, sent)
    assert result.kind == "void" and result.sender_limit == pytest.approx(limit)

    result = outcome(replace(fast, kind="calibration"), *[departures(fast, (), 8e-3 / limit)] * 2)
    assert result.sender_limit == pytest.approx(limit) == result.rate_in[0]

    chirp = Probe(0, limit / 2, limit * 10)
    sent = departures(chirp, shortest_gap=8e-3 / limit)
    result = outcome(chirp, sent, sent)
    assert result.sender_limit == pytest.approx(limit) == result.rate_in.max()
    assert len(result.z) == 60


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([CHIRP, train(50), Probe(0, 5, 5, 16)]))
def test_any_times_give_finite_rates_or_a_failure(seed, probe):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(2, probe.packets)) * 10.0 ** rng.integers(-8, 2, size=(2, 1))
    sent, received = departures(probe) + noise
    received[rng.random(probe.packets) < rng.random()] = np.nan
    with np.errstate(all="raise"):
        result = outcome(probe, sent, received, rng.integers(0, 75, rng.integers(3)))
    if not isinstance(result, Failure):
        assert np.isfinite([result.rate_in, result.rate_out]).all()
        assert (result.rate_in > 0).all() and (result.rate_out >= 0).all()
