"""What spare-rate runs, and runs whose hosts change, add to the answers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

import pabtool
from pabtool.cli.results import print_answer
from pabtool.cli.table import live_table
from pabtool.query.answers import NoEstimate, PathEstimate, Status
from pabtool.query.bottlenecks import limiting_links, path_bottlenecks
from pabtool.query.mesh import Mesh
from pabtool.query.remarks import footnotes, remarks
from pabtool.query.requirement import NOT_MET, UNKNOWN, judge
from pabtool.query.text import describe_run, format_details, format_table
from pabtool.query.view import View
from tests.query.sample import inferred, make_snapshot, own_links, with_traits, write_run

MESH = own_links("abc")


def spare(**changes):
    return with_traits(make_snapshot(MESH, {"a-b": 50, "b-a": 20}), **changes)


def test_traits_are_given_where_known_and_null_elsewhere():
    first, second, *_ = View(spare(capacity={"ac": np.nan})).estimates
    assert (first.capacity, first.rtt, first.jitter, first.loss) == (100, 0.0204, 0.00031, 0.01)
    assert (first.verified_bytes, first.bucket_bytes, second.capacity) == (8e6, None, None)
    assert "100 8 MB 20.4 ms 0.31 ms 1%" in " ".join(format_table([first]).split())
    assert "rtt" not in format_table(View(make_snapshot(MESH, {})).estimates)


def test_a_client_takes_older_and_newer_documents():
    view = View(spare())
    released = dict(list(vars(view.estimates[0]).items())[:11])
    status = dict(list(vars(view.status).items())[:14])
    mesh = Mesh(lambda *_: {"status": status | {"new": 1}, "paths": [released | {"new": 1}]})
    assert mesh.estimates() == [PathEstimate(**released)]
    assert mesh.status() == Status(**status)


def test_a_pair_is_ok_only_while_it_passes_packets():
    view = View(spare(heard_ago={"ab": 400, "ba": np.nan}))
    silent, never = view.estimates[0], view.estimates[2]
    assert (silent.state, never.state) == ("stale", "unconfirmed")
    assert silent.age == pytest.approx(400, abs=30)
    assert judge([never], 1) == (
        UNKNOWN,
        "cannot tell: b -> a is unconfirmed: no packet has passed between the two hosts yet",
    )
    assert not View(view.snapshot, math.inf).estimates[2].current


def test_an_unseen_path_is_not_too_slow_but_unknown():
    view = View(spare(unseen={"ab": True}))
    path = view.estimates[0]
    assert (path.safe_rate, path.median, view.probability(0, 1)) == (0, 50, 0)
    code, reason = judge([path], 1)
    assert code == UNKNOWN and "part of its route is unseen" in reason
    assert judge(view.estimates, 30)[0] == NOT_MET


def test_limiters_and_bounds_in_words():
    snapshot = spare(
        bucket_bytes={"ba": 2e6},
        verified_bytes={"ba": np.nan},
        bound={"ac": "receiver", "ca": "budget"},
    )
    view = View(replace(snapshot, flags={2: "policed"}, notes=("The disk is full.",)))
    said = {e.src + e.dst: remarks(e, "spare") for e in view.estimates}
    held = "held for 8 MB, about 1.3 s; a limiter with a deeper bucket has not been ruled out"
    assert said["ab"] == {"limiter": held}
    assert said["ba"]["limiter"] == "a policer sets this rate, after a burst of about 2 MB"
    assert said["ac"]["at least"].startswith("c cannot take in probes")
    assert "--set budget" in "".join(footnotes(view.estimates, view.status))
    assert describe_run(view.status).endswith("\nNote: The disk is full.")


def test_probe_says_what_it_has_not_checked(capsys):
    print_answer(spare(verified_bytes=np.nan), 0, as_json=False)
    out, err = capsys.readouterr()
    assert "safe rate 50" in out and "capacity 100 Mbit/s, rtt 20.4 ms" in out
    assert "a rate limiter has not been ruled out" in err and "--sustain SECONDS" in err


def test_a_long_flow_needs_as_many_verified_bytes(tmp_path):
    mesh = pabtool.connect(write_run(tmp_path, spare(verified_bytes={"ba": np.nan})))
    assert mesh.carries("a", "b", 32, seconds=2) and mesh.carries("b", "a", 20)
    assert not mesh.carries("a", "b", 51, seconds=100)
    with pytest.raises(NoEstimate, match=r"is 8\.4 MB, and a -> b has held only 8 MB"):
        mesh.carries("a", "b", 32, seconds=2.1)
    with pytest.raises(NoEstimate, match="no long flow"):
        mesh.carries("b", "a", 1, seconds=0.1)


def test_retired_paths_keep_only_their_history(tmp_path):
    snapshot = spare()
    gone = replace(snapshot, topology=replace(MESH, retired=(1, 3, 4, 5)))
    mesh = pabtool.connect(write_run(tmp_path, gone))
    assert [e.src + e.dst for e in mesh.estimates()] == ["ab", "ba"]
    assert [node["host"] for node in mesh.ask("nodes")["nodes"]] == ["a", "b"]
    assert (mesh.estimate("a", "c").state, mesh.estimate("a", "c").safe_rate) == ("retired", None)
    assert len(mesh.history("a", "c")) == 3
    assert mesh.relay("a", "b") is None


def test_an_inferred_link_is_a_bottleneck_with_its_hosts():
    snapshot = make_snapshot(MESH, {"a-c": 25, "b-c": 25})
    hidden = (inferred("link 1", "ab", "c", 25), inferred("c to a", "c", "a", 100))
    view = View(
        replace(snapshot, link_beliefs=make_snapshot(MESH, {}).link_beliefs, inferred=hidden)
    )
    (link,) = limiting_links(view)
    assert (link["inferred"], link["sources"], link["crossed_by"]) == (True, ["a", "b"], 2)
    details = format_details(view.estimates[1], path_bottlenecks(view, 1), None)
    assert "link 1 (probability 1.00; inferred, from a, b to c)" in details

    # Without it, the links that are known must not take the blame.
    view = View(replace(view.snapshot, inferred=()))
    assert path_bottlenecks(view, 1)[0].link == "unseen on a -> c"
    assert [link["inferred"] for link in limiting_links(view)] == [True, True]


@pytest.mark.parametrize(("share", "limit"), [(0.005, 300), (0.001, 1000)])
def test_a_budget_in_percent_sets_the_age_limit(share, limit):
    status = View(make_snapshot(MESH, {}, budget=math.inf, budget_share=share)).status
    assert (status.max_age, status.budget, status.budget_share) == (limit, None, share)


@pytest.mark.parametrize("width", [80, 140])
def test_the_live_table_suits_slow_and_fast_paths_at_once(width):
    snapshot = spare()
    rates = np.array([0.5, 9500, 3, 40, 400, 40])
    columns = {"lower": 0.98 * rates, "median": rates, "upper": 1.02 * rates, "safe_rate": rates}
    estimates = replace(snapshot.estimates, **columns, at_least=np.zeros(6, bool))
    console = Console(width=width)
    with console.capture() as screen:
        console.print(live_table(View(replace(snapshot, estimates=estimates)), 10, width))
    _, *lines = screen.get().splitlines()
    assert "500 kbit/s" in lines[0] and "9.5 Gbit/s" in lines[1] and "…" not in screen.get()
    places = [lines[row].index("●") for row in (0, 2, 3, 4, 1)]
    assert places == sorted(set(places))
