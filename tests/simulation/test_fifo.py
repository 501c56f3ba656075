import numpy as np
import pytest

from pabtool.simulation.fifo import departures


def test_an_idle_link_serves_packets_in_turn():
    left = departures(np.array([0, 0.5, 0.6, 9000]), 1.0, 2.0, 0.0, np.random.default_rng(0))
    assert left == pytest.approx([1, 2, 3, 9001])


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_sparse_packets_wait_as_queueing_theory_says(load):
    sent = np.arange(4000) * 1e6
    waits = departures(sent, 1e-6, 2.0, load, np.random.default_rng(0)) - sent
    assert waits.mean() == pytest.approx(2.0 * load / (1 - load), rel=0.1)


def test_an_overloaded_link_is_shared_in_proportion_to_the_input_rates():
    left = departures(np.arange(20_000) / 0.9, 1.0, 3.0, 0.6, np.random.default_rng(0))
    assert 1 / np.diff(left).mean() == pytest.approx(0.9 / (0.9 + 0.6), rel=0.02)
