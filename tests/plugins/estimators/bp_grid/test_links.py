from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from pab_plugins.estimators.bp_grid.beliefs import normalised
from pab_plugins.estimators.bp_grid.dynamics import Clock, Dynamics
from pab_plugins.estimators.bp_grid.links import LinkFilter
from pab_plugins.estimators.bp_grid.motion import STEP_VARIANCE, from_spectrum, predict, to_spectrum
from pabtool import Topology

SIZE = 10
CHAIN = Topology.of([("a", "b", "xyz"), ("a", "c", "x")])
LIKELIHOODS = np.random.default_rng(0).random((4, SIZE + 1)) ** 4 + 1e-3


def new_filter(topology=CHAIN, factors=(1, 1, 1)):
    dynamics = Dynamics(SIZE, Clock(3), drift=900, jumps=0.6, open_share=0.2)
    dynamics.fit.values *= factors
    return LinkFilter(topology, dynamics)


def transition(dynamics, seconds):
    """The same dynamics as a continuous-time Markov chain."""
    rates = np.zeros((SIZE + 1, SIZE + 1))
    walk = (np.eye(SIZE, k=1) + np.eye(SIZE, k=-1)) / 2
    walk -= np.diag(walk.sum(axis=1))
    # A Laplace step is the simple walk run for an exponential time.
    variance = STEP_VARIANCE * (SIZE / 100) ** 2
    rates[:SIZE, :SIZE] = dynamics.drift / variance * np.linalg.inv(np.eye(SIZE) - variance * walk)
    rates += dynamics.jumps * from_spectrum(dynamics.motion.prior)
    return expm((rates - np.diag(rates.sum(axis=1))) * seconds)


@pytest.mark.parametrize("seconds", [0.0, 0.5, 20.0, 1e4])
def test_prediction_equals_the_markov_chain(seconds):
    dynamics, belief = new_filter().dynamics, normalised(LIKELIHOODS[0])
    moved = predict(to_spectrum(belief), np.array(seconds), np.array(1.0), dynamics.motion)
    assert_allclose(moved, belief @ transition(dynamics, seconds), atol=1e-10)


def test_a_measurement_gives_the_posterior_of_brute_force():
    links = new_filter()
    links.condition(links.visit(1, 0), LIKELIHOODS[0])
    prior = from_spectrum(links.dynamics.motion.prior)
    first = normalised(prior * LIKELIHOODS[0]) @ transition(links.dynamics, 3)
    links.condition(links.visit(0, 3), LIKELIHOODS[1])

    marginals, path = np.zeros((3, SIZE + 1)), np.zeros(SIZE + 1)
    for x, y, z in product(range(SIZE + 1), repeat=3):
        weight = first[x] * prior[y] * prior[z] * LIKELIHOODS[1, min(x, y, z)]
        marginals[[0, 1, 2], [x, y, z]] += weight
        path[min(x, y, z)] += weight
    assert_allclose(links.links(np.arange(3), 3), normalised(marginals), atol=1e-9)
    assert_allclose(links.view(np.array([0]), 3).beliefs[0], normalised(path), atol=1e-9)


def test_scores_are_the_gradient_of_the_evidence():
    def evidence(factors):
        links, total, score = new_filter(factors=factors), 0.0, 0.0
        for time, likelihood in zip((0, 2, 3, 9), LIKELIHOODS, strict=True):
            visit = links.visit(1, time)
            total += np.log(visit.belief @ likelihood)
            score += links.condition(visit, likelihood)[0]
        return total, score

    steps = np.exp(1e-5 * np.eye(3))
    differences = [(evidence(step)[0] - evidence(1 / step)[0]) / 2e-5 for step in steps]
    assert_allclose(evidence((1, 1, 1))[1], differences, rtol=1e-4)


def test_blame_falls_on_the_narrow_link_and_never_on_padding():
    links = new_filter()
    links.condition(links.visit(1, 0), np.eye(SIZE + 1)[0] + 1e-9)
    view = links.view(np.arange(2), 0)
    assert view.narrowest().tolist() == [0, 0]
    assert view.blame(view.beliefs)[0, 0] > 0.8
    assert view.blame(np.ones_like(view.beliefs))[1].tolist() == [1, 0, 0]


def test_the_clock_takes_a_long_pause_for_what_it_is():
    clock = Clock(3)
    for time in [5.0, 5.0, *(5 + 0.1 * np.arange(1, 1000)), 1e6]:
        clock.tick(time)
    assert clock.pace == pytest.approx(0.11, rel=0.01)
