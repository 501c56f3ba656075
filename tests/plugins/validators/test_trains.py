import numpy as np
import pytest

from pab_plugins.validators.trains import Trains
from pabtool import Topology
from pabtool.records import Failure
from tests.plugins.validators.session import Session, estimates, measurement

ONE_PATH = Topology.of([("a", "b", ["l"])])
ESTIMATE = (10, 20, 30, 50, 15)


def link_of_22(path, rate):
    out = min(rate, 22.0)
    return measurement([rate], [out >= rate - 5], rate_out=np.array([out]), kind="test")


def session_on(topology, network=link_of_22, **options):
    session = Session(Trains, topology, **options)
    session.network = network
    return session


def test_a_train_goes_at_each_selector_of_each_estimator():
    session = session_on(ONE_PATH)
    session.seq = 10
    session.publish(e=estimates(ESTIMATE), f=estimates((1, 2, 3, 4, 5)))

    trials = session.frame("trials").set_index(["estimator", "selector"])
    assert sorted(rate for _, rate in session.sent) == [1, 2, 3, 5, 10, 15, 20, 30]
    assert trials.index[~trials["z"]].tolist() == [("e", "median")]
    failed = trials.loc[("e", "median"), ["seq", "estimate", "rate_out", "epsilon"]]
    assert failed.tolist() == [10, 30, 22, 5]


def test_three_reachable_paths_of_the_cover_are_tested_in_changing_order():
    routes = [(f"s{i}", "d", [f"l{i}", "shared"]) for i in range(5)] + [("x", "d", ["shared"])]
    session = session_on(Topology.of(routes))
    session.reachable[0] = False
    for seq in range(60):
        session.seq = seq
        session.publish(e=estimates(*[ESTIMATE] * 6))

    slices = session.frame("trials").groupby("seq")
    assert set(slices["src"].nunique()) == {3}
    assert {path for path, _ in session.sent} == {1, 2, 3, 4}
    assert slices["selector"].first().nunique() == 4


@pytest.mark.parametrize(("seconds", "exact"), [(60, True), (0, False)])
def test_the_test_set_follows_the_routes(seconds, exact):
    before = Topology.of([("a", "b", ["1", "2"]), ("a", "c", ["1"])])
    session = session_on(before, cover_seconds=seconds)
    session.publish(e=estimates(ESTIMATE, ESTIMATE))
    session.publish(e=estimates(ESTIMATE, ESTIMATE))
    session.validator.topology = Topology.of([("a", "b", ["1"]), ("a", "c", ["1", "2"])])
    session.publish(e=estimates(ESTIMATE, ESTIMATE))

    assert session.frame("test_set")[["dst", "exact"]].values.tolist() == [
        ["b", exact],
        ["c", exact],
    ]
    assert [path for path, _ in session.sent] == [0] * 8 + [1] * 4


def test_a_void_train_is_repeated():
    troubles = [Failure("void", "stalled"), Failure("busy", "in use"), measurement([1.0])]
    session = session_on(
        ONE_PATH, lambda *train: troubles.pop() if troubles else link_of_22(*train)
    )
    session.publish(e=estimates(ESTIMATE))

    assert len(session.sent) == 4 + 3
    assert len(set(session.sent[:4])) == 1
    assert (len(session.frame("trials")), len(session.frame("untested"))) == (4, 0)


@pytest.mark.parametrize(
    ("result", "kind", "sent"),
    [
        (Failure("void", "stalled"), "void", 2),
        (measurement([1.0]), "void", 2),
        (Failure("black_hole", "nothing arrived"), "black_hole", 1),
    ],
)
def test_a_train_without_an_outcome_is_neither_pass_nor_failure(result, kind, sent):
    session = session_on(ONE_PATH, lambda *_: result, attempts=2)
    session.publish(e=estimates(ESTIMATE))

    assert len(session.sent) == 4 * sent
    assert session.frame("trials").empty
    assert session.frame("untested")["kind"].tolist() == [kind] * 4


def test_no_train_goes_at_zero_or_at_what_is_only_a_bound():
    session = session_on(ONE_PATH)
    session.publish(e=estimates((90, 93, 95, 100, 0), at_least=True))

    assert session.sent == [(0, 90)]
    reasons = session.frame("untested").set_index("selector")["kind"].to_dict()
    assert reasons == {"p25": "at_least", "median": "at_least", "safe_rate": "no_rate"}


def test_flows_at_the_spare_rate_go_once_a_slice_and_are_bounded_in_bytes():
    session = session_on(ONE_PATH, settings={"epsilon": "auto"}, flow_bytes=1e6)
    for session.seq in range(1, 26):
        session.publish(e=estimates((2, 8, 80, 900, 800)))

    assert session.frame("trials")["seq"].tolist() == [10] * 4 + [20] * 4
    assert session.seconds == {2: 1, 8: 1, 80: 0.1, 800: 0.01}
