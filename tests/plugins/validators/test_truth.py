import math

import pytest

from pab_analysis import accuracy_table
from pab_plugins.validators.truth import Truth
from tests.plugins.validators.session import Session, estimates

NAN = math.nan


def scores(session, selector="median"):
    return accuracy_table(session.finish()).set_index("selector").loc[selector]


def test_the_papers_metrics_on_a_worked_case():
    session = Session(Truth)
    session.publish(e=estimates((10, 15, 20, 30, 12), (40, 45, 50, 60, 42)))
    session.measure(truth=[20, 56])  # the medians are off by 0 and -6
    session.measure(truth=[35, 38])  # -15 and +12; both outside their intervals

    median = scores(session)
    assert median["cases"] == 4
    assert median["ps"] == 3 / 4
    assert median["cr"] == (0 - 6 - 15) / 3
    # Odds of 0.8 / 0.2 at the PAB, times exp(α) for each Mbit/s above it.
    odds = 4 * math.exp(-0.27 * 12)
    assert median["cp"] == pytest.approx(odds / (1 + odds) - 0.8)
    assert median["mae"] == (0 + 6 + 15 + 12) / 4
    assert (median["coverage"], median["width"]) == (0.5, 20)
    assert median["share_of_pab"] == 140 / 149
    assert scores(session, "lower")["cr"] == (-10 - 16 - 25) / 3
    assert scores(session, "safe_rate")["cr"] == (-8 - 14 - 23) / 3


def test_estimates_are_judged_only_on_the_measurements_of_the_next_slice():
    session = Session(Truth)
    session.measure(truth=[99, 99])
    session.publish(e=estimates(*[(10,) * 5] * 2))
    for _ in range(40):
        session.measure(truth=[11, 11])
    session.publish(e=estimates(*[(50,) * 5] * 2))
    session.measure(truth=[53, 53])

    rows = session.finish().frame("accuracy").query("selector == 'median'")
    assert rows[["seq", "cases", "error"]].values.tolist() == [[1, 80, 80], [41, 2, 6]]


def test_an_unknown_truth_is_not_a_case():
    session = Session(Truth)
    session.publish(e=estimates((10,) * 5, (10,) * 5))
    session.measure(truth=[NAN, 12])
    session.measure(truth=None)
    session.publish(e=estimates((10,) * 5, (10,) * 5))
    session.measure(truth=[NAN, NAN])

    median = scores(session)
    assert (median["cases"], median["mae"]) == (1, 2)
    assert math.isnan(median["cp"])


@pytest.mark.parametrize(("at_least", "coverage", "mae"), [(True, 1, 5), (False, 0, 405)])
def test_only_a_bound_is_forgiven_a_truth_above_the_range(at_least, coverage, mae):
    session = Session(Truth)
    session.publish(e=estimates(*[(90, 93, 95, 100, 88)] * 2, at_least=at_least))
    session.measure(truth=[500, 500])
    assert scores(session)[["coverage", "mae"]].tolist() == [coverage, mae]


def test_relative_sums_give_a_slow_path_as_much_weight_as_a_fast_one():
    session = Session(Truth, settings={"epsilon": "auto"})
    session.publish(e=estimates((0.5, 0.6, 0.75, 1, 0.4), (9000, 9200, 9500, 11_000, 8000)))
    session.measure(truth=[0.5, 10_000])

    row = session.finish().frame("accuracy").set_index("selector").loc["median"]
    assert row["close"] == 1
    assert row["relative_error"] == pytest.approx(0.5 + 0.05)
    assert row["relative_width"] == pytest.approx(1 + 0.2)
    assert row["relative_estimate"] == pytest.approx(1.5 + 0.95)
    assert math.isnan(row["probability_cost"])


def test_the_lowest_rate_is_right_for_a_full_link():
    session = Session(Truth, settings={"epsilon": "auto"})
    session.publish(e=estimates(*[(0.1, 0.1, 0.1, 0.2, 0)] * 2))
    session.measure(truth=[0, 0])
    assert session.finish().frame("accuracy")["relative_error"].tolist() == [0] * 4


def test_a_path_that_a_large_mesh_did_not_publish_is_not_a_case():
    session = Session(Truth)
    session.publish(e=estimates((NAN,) * 5, (10,) * 5))
    session.measure(truth=[50, 12])
    assert scores(session)[["cases", "mae"]].tolist() == [1, 2]
