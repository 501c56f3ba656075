import math

import numpy as np
import pandas as pd
import pytest

import pab_analysis
from pab_analysis import failing_paths, online, online_by_repeat, online_table
from pab_analysis.report import render
from tests.analysis.runs import new_run, run_of_trains, write_trains

PASS = (50, 45)


def test_the_online_table_on_a_worked_case(tmp_path):
    run = run_of_trains(
        tmp_path,
        # OE = estimate - (output + 5): 2, 10 and 15. Only 15 is above 10.
        [PASS, (50, 43), (50, 35), (60, 40)],
        # OE: 1 and 3.
        [PASS, PASS, (20, 14), (40, 32)],
        [PASS, PASS],
    )
    repeats = online_by_repeat(run)
    assert repeats["success"].tolist() == [1 / 4, 2 / 4, 1]
    assert repeats["large_oe"].tolist() == [1 / 4, 0, 0]
    assert repeats["median_oe"].tolist()[:2] == [10, 2]

    row = online_table(run).iloc[0]
    assert row[["repeats", "tests", "failed", "failing_repeats"]].tolist() == [3, 10, 5, 2]
    # In twelfths: 3, 6 and 12, which lie -4, -1 and 5 from their mean of 7.
    assert row["success"] == pytest.approx(7 / 12)
    assert row["success_sd"] == pytest.approx(math.sqrt((16 + 1 + 25) / 2) / 12)
    assert row["median_oe"] == 6
    assert row["median_oe_sd"] == pytest.approx(math.sqrt(16 + 16))
    assert row["large_oe"] == pytest.approx(1 / 12)
    assert row["large_oe_sd"] == pytest.approx(math.sqrt((4 + 1 + 1) / 2) / 12)
    assert "10       5  0.58 ± 0.38  6.0 ± 5.7  0.083 ± 0.144" in render([run], tables=["online"])


def test_one_repeat_in_which_nothing_failed(tmp_path):
    run = run_of_trains(tmp_path, [PASS, PASS])

    row = online_table(run).iloc[0]
    assert row[["success", "failed", "large_oe"]].tolist() == [1, 0, 0]
    assert row[["success_sd", "median_oe"]].isna().all()
    assert "1.00   no fails      0.000" in render([run], tables=["online"])


def test_failures_without_an_output_rate_have_no_overestimate(tmp_path):
    row = online_table(run_of_trains(tmp_path, [PASS, (50, math.nan)])).iloc[0]
    assert row["success"] == 0.5
    assert row[["median_oe", "large_oe"]].isna().all()


def test_a_replay_is_credited_with_no_train(tmp_path):
    run = run_of_trains(tmp_path, [PASS, (50, 10)], command="replay", steered_by=["live"])

    assert online_table(run).empty
    assert failing_paths(run).empty
    assert "steered by live" in render([run])
    assert "a replay sends no test trains" in render([run], tables=["online"])


def test_paths_are_ranked_by_their_failures(tmp_path):
    with new_run(tmp_path, "abc") as writer:
        write_trains(writer, [(50, 40), PASS], dst="b")
        write_trains(writer, [(50, 44), (50, 43), (50, 39)], dst="c")
        write_trains(writer, [PASS], src="c")

    rows = failing_paths(tmp_path)[["dst", "tests", "failed", "share", "mean_oe"]]
    assert rows.values.tolist() == [["c", 3, 3, 0.75, 3], ["b", 2, 1, 0.25, 5]]


@pytest.mark.parametrize(("exact_failures", "tolerance"), [(10_000, 0), (10, 0.05)])
def test_many_batches_give_what_one_frame_does(tmp_path, monkeypatch, exact_failures, tolerance):
    trains = np.column_stack([np.full(200, 50), np.random.default_rng(0).uniform(20, 50, 200)])
    run = run_of_trains(tmp_path, trains)
    whole = pd.read_parquet(tmp_path / "trials")
    monkeypatch.setattr(online, "_EXACT_FAILURES", exact_failures)
    monkeypatch.setattr(run, "batches", lambda *_: (whole[i : i + 10] for i in range(0, 200, 10)))

    row = pab_analysis.online_table(run).iloc[0]
    assert row["success"] == whole["z"].mean()
    expected = (45 - whole["rate_out"][~whole["z"]]).median()
    assert row["median_oe"] == pytest.approx(expected, abs=tolerance + 1e-9)
