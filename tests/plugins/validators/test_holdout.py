import math
import threading

import numpy as np
import pytest

from pab_analysis import calibration, holdout_table
from pab_plugins.validators.holdout import Holdout
from tests.plugins.validators.session import Session, measurement


class Scripted:
    """Its prediction tells how many measurements it has seen."""

    def __init__(self, *script):
        self.script = list(script)

    def update(self, measurement):
        self.script.pop(0)

    def predict(self, path, rates, time):
        return np.full(len(rates), self.script[0])


def run(script, outcomes, planned=None, **options):
    session = Session(Holdout, **options)
    session.estimators, session.planned = {"e": Scripted(*script)}, planned
    for z in outcomes:
        session.measure(measurement([10.0] * len(z), z))
    return session.finish()


def test_scores_on_a_worked_case():
    sink = run([0.75, 0.25], [[True, True, False], [False]])

    scores = holdout_table(sink).iloc[0]
    assert scores["log_loss"] == pytest.approx(-(3 * math.log(0.75) + math.log(0.25)) / 4)
    assert scores["brier"] == (3 * 0.25**2 + 0.75**2) / 4
    assert scores["calibration_error"] == (abs(3 * 0.75 - 2) + abs(0.25 - 0)) / 4
    bins = calibration(sink)[["windows", "predicted", "observed"]]
    assert bins.values.tolist() == [[1, 0.25, 0], [3, 0.75, 2 / 3]]


@pytest.mark.parametrize("split", [{"planned": 4, "split": 0.5}, {"split_at": 2}])
def test_after_the_split_one_copy_stops_learning_and_the_estimator_goes_on(split):
    bins = calibration(run([0.125, 0.25, 0.5, 0.75], [[True]] * 4, **split)).set_index("scheme")

    assert bins.loc["split", ["windows", "predicted"]].tolist() == [2, 0.5]
    assert bins.loc["next", "predicted"].tolist() == [0.125, 0.25, 0.5, 0.75]


def test_the_split_holds_where_the_log_skips_its_measurement():
    session = Session(Holdout, split_at=2)
    session.estimators = {"e": Scripted(0.25, 0.5)}
    session.measure()
    session.measure(skipped=1)

    assert calibration(session.finish()).set_index("scheme").loc["split", "predicted"] == 0.5


def test_a_log_of_unknown_length_has_no_split():
    assert set(holdout_table(run([0.5] * 3, [[True]] * 3))["scheme"]) == {"next"}


@pytest.mark.parametrize("answer", [1.0, math.nan])
def test_the_worst_answer_has_a_finite_cost(answer):
    assert holdout_table(run([answer], [[False]]))["log_loss"][0] == pytest.approx(math.log(1e6))


def test_an_estimator_that_cannot_be_copied_is_named_and_still_scored(caplog):
    session = Session(Holdout, split_at=1)
    session.estimators = {"locked": Scripted(0.5, 0.5, threading.Lock())}
    session.measure()
    session.measure()

    assert holdout_table(session.finish())[["scheme", "windows"]].values.tolist() == [["next", 2]]
    assert "locked" in caplog.text


def test_calibration_trains_are_not_scored_as_windows():
    session = Session(Holdout)
    session.estimators = {"e": Scripted(0.5)}
    session.measure(measurement(kind="calibration"))
    assert session.finish().frame("predictions").empty


class Sloping(Scripted):
    """Flows succeed surely at 10 Mbit/s, and never at 20."""

    rates = np.array([10.0, 20.0])

    def beliefs(self, paths, time):
        return np.array([[1.0, 0.0]])

    def flow_success(self, paths, beliefs):
        return beliefs


def test_for_the_spare_rate_sustained_flows_are_scored_and_primed_probes_are_not(caplog):
    session = Session(Holdout, settings={"epsilon": "auto"})
    session.estimators = {"e": Sloping(None, None)}
    session.measure(measurement(kind="primed"))
    session.measure(measurement([12.5], kind="sustained"))

    assert calibration(session.finish())[["windows", "predicted"]].values.tolist() == [[1, 0.75]]
    assert not caplog.text


def test_it_says_when_a_spare_rate_run_had_nothing_to_score(caplog):
    session = Session(Holdout, settings={"epsilon": "auto"})
    session.measure(measurement(kind="primed"))
    session.finish()
    assert "no sustained flow" in caplog.text
