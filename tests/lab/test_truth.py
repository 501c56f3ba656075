import math

import numpy as np
import pytest

from pabtool.errors import PabError
from pabtool.lab import Shape, sites
from pabtool.lab.simulated import SimulatedLab
from pabtool.lab.truth import Truth, climb, fluid_pab
from pabtool.records import Failure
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


class Spell(SimulatedLab):
    """Every probe of the first `seconds` fails."""

    def __init__(self, seconds, kind="void"):
        super().__init__(sites(2, cross=False), Settings())
        self.seconds, self.kind = seconds, kind

    def measure(self, probe):
        if self.now() >= self.seconds:
            return super().measure(probe)
        self.sleep(0.1)
        return Failure(self.kind, "a bad spell")


def test_patience_outlasts_a_spell_of_stalls():
    network = Spell(30)
    truth = Truth(network, Settings(), patience=60)
    assert truth.measure(network.spec) == pytest.approx(truth.fluid(network.spec), rel=0.03)


@pytest.mark.parametrize(("patience", "seconds"), [(0, 2), (10, 10)])
def test_stalls_that_go_on_give_no_truth_in_a_bounded_time(patience, seconds):
    network = Spell(math.inf)
    pab = Truth(network, Settings(), patience=patience).measure(network.spec)
    assert np.isnan(pab).all()
    assert network.now() == pytest.approx(seconds * len(pab), rel=0.05)


def test_a_black_hole_is_an_error_that_patience_does_not_delay():
    network = Spell(math.inf, "black_hole")
    with pytest.raises(PabError, match="no train gets from h1 to h2: a bad spell"):
        Truth(network, Settings(), patience=60).measure(network.spec)
    assert network.now() < 3
