import numpy as np

from pab_analysis import event_counts, latest_estimates, path_history, path_truth
from tests.analysis.runs import new_run, write_estimates


def test_the_latest_estimates_are_each_estimators_last(tmp_path):
    with new_run(tmp_path, estimators=["e", "dropped"]) as writer:
        write_estimates(writer, "ab", 90, 10.0)
        write_estimates(writer, "ab", 10, 20.0, repeat=1, estimator="dropped")
        write_estimates(writer, "ab", 10, 30.0, repeat=1)
        write_estimates(writer, "ab", 20, 40.0, repeat=1)

    assert latest_estimates(tmp_path)["median"].tolist() == [40, 40, 20, 20]
    assert latest_estimates(tmp_path, repeat=0)["median"].tolist() == [10, 10]


def test_a_long_history_is_averaged_down(tmp_path):
    with new_run(tmp_path) as writer:
        for seq in range(6):
            write_estimates(writer, "ab", seq, np.array([99.0, 10 * seq]))
        truth = {"repeat": 0, "src": "b", "dst": "a", "seq": [1, 2, 3], "pab": [7, np.nan, 9]}
        writer.write("truth", truth)

    assert path_history(tmp_path, "b", "a")["median"].tolist() == [0, 10, 20, 30, 40, 50]
    assert path_history(tmp_path, "b", "a", points=2)["median"].tolist() == [10, 40]
    assert path_truth(tmp_path, "b", "a").values.tolist() == [[1, 7], [3, 9]]


def test_events_are_counted_with_their_last_reason(awkward):
    assert event_counts(awkward)[["count", "last_reason"]].values.tolist() == [
        [2, "refused\nagain"]
    ]
