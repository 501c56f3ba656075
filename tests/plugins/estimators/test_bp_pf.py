from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from pabtool import Measurement, Settings, Topology
from pabtool.inference.likelihood import log_likelihood
from pabtool.plugin.registry import Registry

TOPOLOGY = Topology.of([("a", "b", "xyz"), ("a", "c", "xw"), ("d", "c", "vw")])


def particle_filter(settings=None, **options):
    settings = Settings(**(settings or {}), plugins={"bp-pf": options})
    return Registry().estimator("bp-pf", TOPOLOGY, settings)


def test_weights_equal_the_papers_equation():
    size, rng = 10, np.random.default_rng(0)
    small = {"max_rate": size, "grid_size": size}
    pf = particle_filter(small, particles=6, resample_below=0, sigma_mu=2)
    # A first slice makes the weights unequal.
    pf.update(Measurement(2, 0.0, np.array([5.0]), np.array([True]), np.arange(1)))
    pf.next_slice()
    means, before, likelihoods = pf.means.copy(), pf.weights.copy(), {0: 1.0, 1: 1.0}
    for path in 0, 1, 0:
        seen = Measurement(path, 0.0, rng.uniform(1, size, 8), rng.random(8) < 0.5, np.arange(8))
        likelihoods[path] *= np.exp(log_likelihood(seen, pf.rates, pf.settings))
        pf.update(seen)
    pf.next_slice()

    densities = norm.pdf(np.arange(size), np.array([means, pf.means])[..., None], np.sqrt(2))
    gaussians, moved = densities / densities.sum(axis=-1, keepdims=True)
    mixtures = (before[..., None] * gaussians).sum(axis=1)
    expected = before.copy()
    for path, likelihood in likelihoods.items():
        links = TOPOLOGY.path_links[path]
        for link in links:
            partial = np.zeros(6)
            for rates in product(range(size), repeat=len(links)):
                at = dict(zip(links, rates, strict=True))
                others = np.prod([mixtures[other, at[other]] for other in links if other != link])
                partial += likelihood[min(rates)] * gaussians[link, :, at[link]] * others
            expected[link] *= partial
    expected /= expected.sum(axis=1, keepdims=True)

    assert pf.weights == pytest.approx(expected, rel=1e-9)
    assert pf.link_beliefs(0.0) == pytest.approx((expected[..., None] * moved).sum(axis=1))


def test_sigma_h_is_a_variance_and_particles_stay_in_the_range():
    pf = particle_filter(particles=2000)
    before = pf.means.copy()
    pf.next_slice()
    inside = (before > 15) & (before < 85)
    assert np.std((pf.means - before)[inside]) == pytest.approx(2, rel=0.05)
    assert (pf.means.min(), pf.means.max()) == (0, 99)


def test_only_links_with_few_effective_particles_are_resampled():
    pf = particle_filter(sigma_h=0)
    pf.weights[0] = np.repeat([1 / 9, 0], [9, 91])
    pf.weights[1] = np.repeat([1 / 12, 0], [12, 88])
    means, weights = pf.means.copy(), pf.weights.copy()
    pf.graph.add(0, np.zeros(100))
    pf.next_slice()
    assert set(pf.means[0]) <= set(means[0, :9])
    assert (pf.weights[0] == 0.01).all()
    assert pf.weights[1] == pytest.approx(weights[1])
