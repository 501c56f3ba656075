"""Each test runs on a folder and on its service, which must behave alike."""

import math
from dataclasses import replace

import pytest

import pabtool
from pabtool.query.answers import NoEstimate
from pabtool.service.process import serving
from tests.query.sample import MARKUP, every_state, write_run


@pytest.fixture(scope="module")
def places(tmp_path_factory):
    folder = write_run(tmp_path_factory.mktemp("run"), every_state())
    with serving(folder, "127.0.0.1:0") as url:
        pabtool.connect(url, timeout=200).status()
        yield {"folder": folder, "url": url}


@pytest.fixture(params=["folder", "url"])
def place(request, places):
    every_state().save(places["folder"])
    return places[request.param]


@pytest.fixture
def mesh(place):
    return pabtool.connect(place)


def test_estimates_say_what_they_are(mesh):
    found = {e.src + e.dst: (e.state, e.lower, e.median) for e in mesh.estimates()}
    assert len(found) == 12
    assert found["ab"] == ("ok", 20, 20)
    assert found["ac"] == ("at_least", 100, None)
    assert found["ad"] == ("unreachable", None, None)
    assert found["ba"] == ("stale", 40, 40)
    assert found["bc"][0] == "unmeasured"
    assert [e.src for e in mesh.estimates(dst="b")] == ["a", "c", "d"]


def test_answers(mesh):
    assert mesh.status().state == "running"
    assert mesh.safe_rate("a", "b") == 20
    assert (mesh.bottleneck("a", "b").link, mesh.bottleneck("a", "b").probability) == ("a-b", 1)
    assert (mesh.relay("a", "b").via, mesh.relay("a", "b").safe_rate) == ("c", 60)
    assert mesh.relay("a", "d") is None


def test_probability_at_every_rate(mesh):
    found = [mesh.probability("a", "b", rate) for rate in (0.1, 20, 20.5, 100, 101, math.inf)]
    assert found == [0.9, 0.9, 0.5, 0.1, 0, 0]
    assert mesh.probability("a", "d", 1) == 0


@pytest.mark.parametrize(
    ("path", "state"), [("ba", "stale"), ("bc", "unmeasured"), ("ad", "unreachable")]
)
def test_no_bare_number_without_a_current_estimate(mesh, path, state):
    for question in (mesh.safe_rate, mesh.bottleneck):
        with pytest.raises(NoEstimate, match=state):
            question(*path)


def test_the_caller_decides_what_is_stale(place, mesh):
    with pytest.raises(NoEstimate, match="max_age"):
        mesh.probability("b", "a", 10)
    assert pabtool.connect(place, max_age=math.inf).safe_rate("b", "a") == 40
    assert pabtool.connect(place, max_age=0.5).estimate("a", "b").state == "stale"


def test_an_estimator_without_links(places, mesh):
    replace(every_state(estimator="kalman"), link_beliefs=None).save(places["folder"])
    with pytest.raises(NoEstimate, match="kalman has no beliefs about links"):
        mesh.bottleneck("a", "b")


def test_any_text_can_be_a_name(places, mesh):
    every_state([MARKUP, "東京 +%2F", "c", "d"]).save(places["folder"])
    assert mesh.safe_rate(MARKUP, "東京 +%2F") == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("A", "b", 1), "unknown host 'A'; did you mean 'a'"),
        (("a", "a", 1), "name two hosts"),
        (("a", "b", math.nan), "rate must be a number above 0"),
        (("a", "b", -1), "rate must be a number above 0"),
    ],
)
def test_bad_questions(mesh, arguments, message):
    with pytest.raises(pabtool.PabError, match=message):
        mesh.probability(*arguments)
