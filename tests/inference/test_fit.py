from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import expit

from pabtool import PabError, Probe, Settings
from pabtool.inference.fit import fit_likelihood
from pabtool.simulation.scenarios import load_scenario
from tests.inference.models import chirp


def simulated_log(name, count, paths=72, **settings):
    scenario = load_scenario(name)
    settings = scenario.adjust(Settings(**settings))
    network = scenario.network(settings, 0, 0)
    log = [network.measure(Probe(i % paths, 1, settings.max_rate)) for i in range(count)]
    return log, network.truth(), settings


@pytest.mark.parametrize(("alpha", "top"), [(-0.15, 100), (-0.27, 100), (-0.6, 100), (-0.004, 1e4)])
def test_recovers_a_known_alpha_and_the_pabs(alpha, top):
    log, truth, settings = simulated_log("static", 1000, paths=10, alpha=alpha, max_rate=top)
    fit = fit_likelihood([log], 72, settings.offset)
    assert fit.alpha == pytest.approx(alpha, rel=0.05)
    assert fit.pab[:10] == pytest.approx(truth[:10], abs=top / 50)
    assert np.isnan(fit.pab[10:]).all()
    assert np.average(abs(fit.share - fit.curve(fit.excess)), weights=fit.counts) < 0.02


def test_equals_least_squares_on_the_windows_themselves():
    log, truth, _ = simulated_log("static", 2100, paths=2)
    rates, z = np.concatenate([m.rate_in for m in log]), np.concatenate([m.z for m in log])
    path = np.repeat([m.path for m in log], 60)

    def model(rates, alpha, *pab):
        return expit(alpha * (rates - np.array(pab)[path]))

    best = curve_fit(model, rates, z, [-0.2, *truth[:2]])[0]
    fit = fit_likelihood([log], 2)
    assert [fit.alpha, *fit.pab] == pytest.approx(best, rel=1e-3)
    assert fit.mse == pytest.approx(np.mean((model(rates, *best) - z) ** 2), rel=1e-3)


def test_a_short_span_keeps_moving_pabs_from_flattening_the_slope():
    log, *_ = simulated_log("jumps", 800, paths=4)
    assert fit_likelihood([log], 4).alpha > -0.22
    assert fit_likelihood([log], 4, span=20).alpha == pytest.approx(-0.27, rel=0.15)


def noise(low, high, probability):
    rng = np.random.default_rng(0)
    blank = chirp(0, 0, low=low, high=high)
    return [replace(blank, z=rng.random(60) < probability(blank.rate_in)) for _ in range(20)]


@pytest.mark.parametrize(
    "log",
    [
        pytest.param([], id="empty"),
        pytest.param([chirp(0, 500), chirp(1, 0)], id="one outcome a path"),
        pytest.param([chirp(0, 30)] * 50, id="a perfect step"),
        pytest.param(noise(30, 30, lambda rate: 0.5), id="one rate"),
        pytest.param(noise(1, 100, lambda rate: 0.5), id="no relation"),
        pytest.param(noise(1, 100, lambda rate: rate / 100), id="rising"),
    ],
)
def test_refuses_a_log_that_does_not_determine_alpha(log):
    with pytest.raises(PabError, match="cannot fit α"):
        fit_likelihood([log], 2)
