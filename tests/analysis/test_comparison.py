import pytest
from scipy.stats import ttest_rel

from pab_analysis import compare_estimators, compare_runs, scores
from pab_analysis.report import render
from pabtool import PabError
from tests.analysis.runs import new_run, run_of_trains, write_trains

PASS, FAIL = (50, 50), (50, 20)


def test_the_interval_is_that_of_a_paired_t_test(simulated):
    errors = scores(simulated).pivot(index="repeat", columns="estimator", values="mae")
    expected = ttest_rel(errors["bb"], errors["bp-pf"]).confidence_interval()

    row = compare_estimators(simulated).set_index("metric").loc["mae"]
    assert row[["estimator", "baseline", "pairs"]].tolist() == ["bb", "bp-pf", 2]
    assert row[["low", "high"]].tolist() == pytest.approx(list(expected))
    assert compare_estimators(simulated, "bb")["difference"][0] == -row["difference"]


def test_predictions_of_different_logs_are_not_compared(simulated):
    assert "log_loss" not in set(compare_estimators(simulated)["metric"])


def test_one_repeat_is_paired_by_stretches_of_time(tmp_path):
    with new_run(tmp_path, estimators=["e", "f"]) as writer:
        for seq, second in ((10, PASS), (20, FAIL), (30, FAIL)):
            write_trains(writer, [PASS], seq=seq)
            write_trains(writer, [second], seq=seq, estimator="f")

    row = compare_estimators(tmp_path).iloc[0]
    # The differences are 0, -1 and -1: their standard error is 1/3, and t is 4.303.
    assert row[["paired_by", "pairs"]].tolist() == ["span", 3]
    assert row[["difference", "high"]].tolist() == pytest.approx([-2 / 3, 2.303 / 3], abs=1e-3)
    assert "f shadowed it" in render([tmp_path])


def test_an_unknown_baseline_is_refused(simulated):
    with pytest.raises(PabError, match="did you mean 'bp-pf'"):
        compare_estimators(simulated, "bppf")


def test_a_sweep_is_compared_by_the_settings_that_differ(tmp_path):
    for window in (10, 5):
        settings = {"window": window}
        run_of_trains(tmp_path / f"window={window}", [PASS], settings=settings, sweep=settings)

    rows = compare_runs([tmp_path, tmp_path / "window=5"])
    assert [key for key in rows if key.startswith("set.")] == ["set.window"]
    assert rows["set.window"].tolist() == [5, 10]
    assert render([tmp_path], tables=["runs"]).splitlines()[1].split()[0] == "window"
    assert "Online test" not in render([tmp_path])
    assert render([tmp_path], "markdown").count("### Online test") == 2
