import pytest

from pab_analysis import accuracy_by_repeat, accuracy_table, running_accuracy, scores


def test_the_sums_equal_a_join_of_the_estimates_with_later_truths(simulated):
    truth = simulated.table("truth")
    truth["seq"] = (truth["seq"] - 1) // 10 * 10
    cases = simulated.table("estimates").merge(truth, on=["repeat", "seq", "src", "dst"])
    cases["mae"] = (cases["median"] - cases["pab"]).abs()
    cases["coverage"] = cases["pab"].between(cases["lower"], cases["upper"])
    cases["ps"] = cases["median"] <= cases["pab"]
    expected = cases.groupby(["estimator", "repeat"])[["mae", "coverage", "ps"]].mean()

    found = accuracy_by_repeat(simulated).query("selector == 'median'")
    found = found.set_index(["estimator", "repeat"]).loc[expected.index]
    assert found[expected.columns].values == pytest.approx(expected.values)
    assert set(found["cases"]) == {35 * 6}


def test_scores_count_the_probes_of_each_estimator_but_no_test_train(simulated):
    rows = scores(simulated.path)
    assert rows["estimator"].tolist() == ["bp-pf", "bp-pf", "bb", "bb"]
    assert set(rows["bytes"]) == {45 * 75_000}


def test_the_warm_up_can_be_left_out(simulated):
    assert set(accuracy_by_repeat(simulated, after=30)["cases"]) == {15 * 6}


@pytest.mark.parametrize("points", [2, 200])
def test_running_means_end_at_the_tables(simulated, points):
    curves = running_accuracy(simulated, points).groupby(["estimator", "selector"], sort=False)
    assert set(curves.size()) == {min(points, 4)}
    ends, table = curves.last(), accuracy_table(simulated)
    assert ends[["ps", "cr"]].values == pytest.approx(table[["ps", "cr"]].values)
