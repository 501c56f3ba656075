import math

import numpy as np
import pytest

from pabtool.lab import Shape, sites
from pabtool.lab.simulated import SimulatedLab
from pabtool.lab.truth import Truth, climb, fluid_pab
from pabtool.settings import Settings


@pytest.mark.parametrize(
    ("shapes", "pab"),
    [
        ([Shape(50)], 55),
        ([Shape(80), Shape(), Shape(50)], 55),
        # The root of r² - (C - X + ε)·r - ε·X.
        ([Shape(100, cross=50)], (55 + math.sqrt(55**2 + 4 * 250)) / 2),
        ([Shape(50, burst=100_000)], 50 / 0.8 + 5),
        ([Shape()], math.inf),
    ],
)
def test_the_fluid_model(shapes, pab):
    assert fluid_pab(shapes, Settings()) == pytest.approx(pab, abs=0.02)


@pytest.mark.parametrize("start", [8, 39, 41, 110])
def test_the_ladder_finds_the_limit_wherever_it_starts(start):
    assert climb(lambda rate: rate <= 40, start, ceiling=125) == pytest.approx(40, rel=0.013)


@pytest.mark.parametrize("answer", [True, False])
def test_a_ladder_that_never_turns_gives_no_truth(answer):
    assert math.isnan(climb(lambda rate: answer, 40, ceiling=125))


def test_only_changed_bottlenecks_are_measured_again():
    network = SimulatedLab(sites(4), Settings())
    truth = Truth(network, Settings())
    before = truth.measure(network.spec)
    assert before == pytest.approx(truth.fluid(network.spec), rel=0.08)

    network.set_link("r2", "core", rate=15)
    network.set_link("r1", "h2", cut=True)
    after = truth.measure(network.spec)
    index = network.topology.index
    assert after[index("h3", "h1")] == pytest.approx(20, rel=0.02)
    assert after[index("h1", "h3")] == before[index("h1", "h3")]
    assert np.isnan(after).sum() == 6
