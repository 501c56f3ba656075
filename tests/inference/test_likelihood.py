import math

import numpy as np
import pytest

from pabtool import Measurement, Settings
from pabtool.inference.likelihood import gamma_offset, log_likelihood, pass_probability
from tests.inference.models import chirp


def test_the_offset_puts_gamma_at_the_pab():
    offset = gamma_offset(0.8, -0.27)
    assert offset == pytest.approx(5.13, abs=0.005)
    assert pass_probability(40, 40, Settings(offset=offset)) == pytest.approx(0.8)
    assert pass_probability(40, 40, Settings()) == pytest.approx(0.5)


def test_windows_multiply():
    measurement = Measurement(0, 0.0, np.array([10.0, 30.0]), np.array([True, False]), np.arange(2))
    passed, failed = 1 / (1 + math.exp(0.27 * -5)), 1 - 1 / (1 + math.exp(0.27 * 15))
    logs = log_likelihood(measurement, np.array([15.0]), Settings())
    assert logs == pytest.approx([math.log(passed * failed)])


def test_rates_far_apart_stay_finite():
    rates = np.array([1.0, 5000.0, 10_000.0])
    logs = log_likelihood(chirp(0, 5000, high=10_000), rates, Settings(alpha=-50))
    assert np.isfinite(logs).all()
    assert logs.argmax() == 1
