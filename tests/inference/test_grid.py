import numpy as np
import pytest

from pabtool import Settings
from pabtool.inference.grid import rate_grid


def test_the_default_is_the_papers():
    assert rate_grid(Settings()).tolist() == list(range(1, 101))


@pytest.mark.parametrize("size", [10, 100, 1000])
@pytest.mark.parametrize("top", [2, 100.001, 101, 1000, 10_000])
def test_any_range_keeps_the_size_and_the_resolution_of_slow_paths(top, size):
    rates = rate_grid(Settings(max_rate=top, grid_size=size))
    steps = np.diff(rates)
    assert (len(rates), rates[0], rates[-1]) == (size, 1, top)
    assert 0 < steps[0] <= 1 + 1e-9
    assert steps[1:] / steps[:-1] == pytest.approx(steps[1] / steps[0])
