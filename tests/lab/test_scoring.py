"""The benchmarks' judge must be able to say no."""

import math

import pandas as pd
import pytest

from tests.lab import scoring


def rows(medians, safe_share=0.9, at_least=False):
    table = pd.DataFrame({"median": medians, "time": range(len(medians)), "flag": None})
    shares = {"lower": 0.95, "upper": 1.05, "safe_rate": safe_share}
    return table.assign(at_least=at_least, **{k: v * table["median"] for k, v in shares.items()})


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        (rows([21] * 10), "right and safe"),
        (rows([50] * 10), "UNSAFE"),
        (rows([20] * 8 + [30] * 2), "UNSAFE"),
        (rows([17] * 10), "wrong"),
        (rows([20] * 10, safe_share=0.7), "too cautious"),
        (rows([20] * 10, at_least=True), "at least"),
    ],
)
def test_only_a_right_and_safe_answer_passes(found, verdict):
    assert scoring.score(found, 20).verdict == verdict


def test_an_answer_has_settled_only_once_it_stays_right():
    assert scoring.settled(rows([90, 20, 90, 20, 20]), 20) == 3
    assert math.isnan(scoring.settled(rows([20, 20, 90]), 20))


def test_a_trace_carries_a_flow_only_while_it_is_up(tmp_path):
    (tmp_path / "trace").write_text("\n".join(map(str, [*range(1, 3000), 6000])))
    trace = str(tmp_path / "trace")
    assert scoring.carries(trace, 0, 11.9)
    assert not scoring.carries(trace, 0, 13) and not scoring.carries(trace, 2, 5)
