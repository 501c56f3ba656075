import numpy as np
import pytest

from pabtool import Probe
from pabtool.probing.chirp import schedule, window_rates


@pytest.mark.parametrize(
    ("low", "high", "packets", "window", "size"),
    [(1, 100, 75, 15, 1000), (40, 40, 75, 15, 1000), (0.1, 1e4, 1000, 1, 9000), (5, 6, 4, 2, 100)],
)
def test_windows_run_from_low_to_high(low, high, packets, window, size):
    probe = Probe(0, low, high, packets, size)
    times = schedule(probe, window)
    rates = window * size * 8 / (times[window:] - times[:-window]) / 1e6
    assert len(rates) == packets - window
    assert rates[[0, -1]] == pytest.approx([low, high], rel=1e-5)
    assert window_rates(probe, window) == pytest.approx(rates, rel=1e-5)


def test_gaps_shrink_by_one_factor():
    gaps = np.diff(schedule(Probe(0, 10, 90), 15))
    assert gaps[:-1] / gaps[1:] == pytest.approx(9 ** (1 / 59))


def test_a_chirp_of_one_window_probes_its_high_rate():
    probe = Probe(0, 10, 80, packets=16)
    assert np.diff(schedule(probe, 15)) == pytest.approx(100e-6)
    assert window_rates(probe, 15).tolist() == [80]


def test_a_train_is_one_window_at_one_rate():
    probe = Probe(0, 50, 50, 500, kind="test")
    assert np.diff(schedule(probe, 15)) == pytest.approx(160e-6)
    assert window_rates(probe, 15).tolist() == [50]
