from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pabtool.query.bottlenecks import limiting_links, narrowest, path_bottlenecks
from pabtool.query.view import View
from tests.query.sample import every_state, make_snapshot, own_links


def enumerate_narrowest(beliefs):
    shares = np.zeros(len(beliefs))
    for values in map(np.array, product(range(beliefs.shape[1]), repeat=len(beliefs))):
        least = values == values.min()
        shares += beliefs[np.arange(len(beliefs)), values].prod() * least / least.sum()
    return shares


@pytest.mark.parametrize(("links", "error"), [(1, 1e-12), (3, 1e-12), (6, 1e-12), (8, 1e-3)])
def test_equals_enumeration(links, error):
    beliefs = np.random.default_rng(links).dirichlet(np.ones(3), links)
    padded = np.arange(links + 1)[None]
    expected = [*enumerate_narrowest(beliefs), 0]
    assert narrowest(beliefs, padded)[0] == pytest.approx(expected, abs=error)


def test_equal_links_are_tied_and_both_listed():
    view = View(make_snapshot(own_links("ab"), {"up a": 30, "a-b": 30}))
    best = path_bottlenecks(view, 0)[0]
    assert (best.link, best.probability, best.tied, best.rate) == ("up a", 0.5, ["a-b"], 30)
    assert {link["link"] for link in limiting_links(view)} == {"up a", "a-b"}


def test_the_link_that_limits_most_paths_comes_first():
    links = limiting_links(View(make_snapshot(own_links("abc"), {"a-b": 5, "up c": 50})))
    limited = [(link["link"], [p["src"] + p["dst"] for p in link["paths"]]) for link in links]
    assert limited == [("up c", ["ca", "cb"]), ("a-b", ["ab"])]


def test_no_link_is_blamed_for_paths_without_an_estimate():
    assert {link["link"] for link in limiting_links(View(every_state()))} == {
        "a-b",
        "b-a",
        "c-a",
        "c-b",
    }
    assert limiting_links(View(make_snapshot(own_links("ab"), {}, down="a"))) == []
    assert limiting_links(View(replace(every_state(), link_beliefs=None))) is None
