from itertools import combinations_with_replacement

import numpy as np
import pytest

from pabtool import Settings
from pabtool.inference import intervals

RATES = np.arange(1.0, 101)
SPANS = list(combinations_with_replacement(range(15), 2))


@pytest.fixture(params=["even", "uneven"])
def rates(request):
    return np.arange(1.0, 16) if request.param == "even" else 1.3 ** np.arange(15)


@pytest.fixture
def beliefs():
    return np.random.default_rng(0).dirichlet(np.full(15, 0.3), 40)


@pytest.mark.parametrize("eta", [0.3, 0.95])
def test_shortest_interval_equals_a_search_of_all(beliefs, rates, eta):
    for belief, *found in zip(
        beliefs, *intervals.shortest_interval(beliefs, rates, eta), strict=True
    ):
        _, _, *best = min(
            (rates[j] - rates[i], -mass, i, j)
            for i, j in SPANS
            if (mass := belief[i : j + 1].sum()) >= eta
        )
        assert found == best


def test_heaviest_interval_equals_a_search_of_all(beliefs, rates):
    for belief, first, last in zip(
        beliefs, *intervals.heaviest_interval(beliefs, rates, 4), strict=True
    ):
        best = max(belief[i : j + 1].sum() for i, j in SPANS if rates[j] - rates[i] <= 4)
        assert rates[last] - rates[first] <= 4
        assert belief[first : last + 1].sum() == pytest.approx(best)


def summary(masses, **settings):
    belief = np.zeros((1, 100))
    belief[0, np.array(list(masses)) - 1] = list(masses.values())
    success = (1 - RATES / 100)[None]
    return intervals.summarise(belief, success, RATES, Settings(**settings))


def test_percentiles_are_of_the_mass_inside_the_interval():
    # With the outlier counted, the 25th percentile would be 40 and the median 41.
    found = summary({2: 0.04, 40: 0.23, 41: 0.24, 42: 0.29, 43: 0.2})
    assert [found.lower, found.p25, found.median, found.upper] == [40, 41, 42, 43]
    assert found.safe_rate == 20
    assert not found.at_least


def test_beta_fixes_the_width():
    found = summary({10: 0.4, 50: 0.3, 55: 0.3}, beta=5)
    assert [found.lower, found.upper] == [50, 55]


def test_a_belief_at_the_top_of_the_range_is_only_a_bound():
    assert summary({95: 0.3, 100: 0.7}).at_least
    assert not summary({10: 0.5, 100: 0.5}).at_least


def test_no_rate_is_safe_above_one_that_is_not():
    success = np.array([[0.9, 0.7, 0.9], [0.1, 0.9, 0.9]])
    assert intervals.highest_rate(success, RATES[:3], 0.8).tolist() == [1, 0]
