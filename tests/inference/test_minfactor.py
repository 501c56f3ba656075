import numpy as np
import pytest

from pabtool import Topology
from pabtool.inference import minfactor
from tests.inference.models import enumerate_marginals


@pytest.mark.parametrize("links", [1, 2, 4])
def test_one_path_equals_enumeration(links):
    rng = np.random.default_rng(links)
    topology = Topology.of([("a", "b", map(str, range(links)))])
    priors, likelihood = rng.dirichlet(np.ones(5), links), rng.random(5)

    posterior = priors * minfactor.min_messages(priors, likelihood)
    posterior /= posterior.sum(axis=1, keepdims=True)
    assert posterior == pytest.approx(enumerate_marginals(topology, priors, {0: likelihood})[0])

    least = enumerate_marginals(topology, priors, {})[1]
    assert minfactor.path_beliefs(priors, topology.padded_links) == pytest.approx(least)
    assert minfactor.packed_minimum(priors, [1] * links) == pytest.approx(least)


def test_packed_paths_get_the_messages_that_each_gets_alone():
    rng = np.random.default_rng(0)
    paths, _, counts = minfactor.pack(np.array([4, 2, 2, 1]))
    beliefs, likelihoods = rng.dirichlet(np.ones(7), len(paths)), rng.random((4, 7))
    together = minfactor.min_messages(beliefs, likelihoods, counts)
    for path in range(4):
        alone = minfactor.min_messages(beliefs[paths == path], likelihoods[path])
        assert together[paths == path] == pytest.approx(alone)


def test_a_tail_far_below_rounding_error_still_counts():
    beliefs = np.array([[0.5, 0.5], [1e-40, 1.0]])
    message = minfactor.min_messages(beliefs, np.array([1.0, 1e-90]))[0]
    assert np.log10(message) == pytest.approx([0, -40])


def test_no_rate_is_ruled_out():
    beliefs = minfactor.from_log(np.array([-1e9, -5e9, -np.inf]))
    assert beliefs[0] == 1
    assert (beliefs > 0).all()
