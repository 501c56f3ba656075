"""Meshes of which the snapshot stores only some pairs."""

from dataclasses import replace

import numpy as np
import pytest

import pabtool
from pabtool.query import folder
from pabtool.query.overview import Side, overview
from pabtool.query.relay import best_relay
from pabtool.query.view import View
from pabtool.service import metrics
from pabtool.topology.model import Topology
from pabtool.topology.zones import Zone, ZonedRoutes, Zoning, runs_of
from tests.query.sample import RATES, holding, inferred, make_snapshot, own_links, write_run


def zoned(sites, size, exact=True):
    """A full mesh of `sites` sites, with hosts named as s1h2."""
    homes = {f"s{s}h{h}": f"s{s}" for s in range(sites) for h in range(size)}
    ends = {host: Zone((f"up {host}",), (f"down {host}",), site) for host, site in homes.items()}
    zones = {site: Zone((f"out {site}",), (f"in {site}",)) for site in homes.values()}
    pairs = runs_of(np.argwhere(~np.eye(len(homes), dtype=bool)))
    return Topology(ZonedRoutes(Zoning(ends, zones, {}, exact), pairs), sites=homes)


def test_other_pairs_follow_from_their_links():
    whole = make_snapshot(
        zoned(2, 3), {"out s0": 40, "down s1h1": 10, "up s1h0": 70}, down=["s0h2"]
    )
    view, paths = View(holding(whole, range(0, 30, 2))), View(whole).estimates
    for found, expected in zip(view.estimates, paths, strict=True):
        assert (found.state, found.lower, found.median) == (
            expected.state,
            expected.lower,
            expected.median,
        )
        assert (found.safe_rate or 0) <= (expected.safe_rate or 0)
    assert [(e.derived, e.safe_rate) for e in view.estimates[2:4]] == [(False, 40), (True, 10)]
    assert view.probability(3, 10) == pytest.approx(0.8)
    assert best_relay(view, "s0h0", "s1h1").safe_rate == 10

    hidden = replace(
        view.snapshot, inferred=(inferred("x", ["s0h1"], ["s0h0", "s1h1", "s1h2"], 33),)
    )
    assert [e.median for e in View(hidden).estimates[5:10:2]] == [33, 40, 33]


def test_the_interval_is_that_of_the_narrowest_link():
    rng = np.random.default_rng(1)
    snapshot = holding(make_snapshot(own_links("ab"), {}), [])
    beliefs = rng.dirichlet(np.ones(100), 4)
    path = View(replace(snapshot, link_beliefs=beliefs)).estimates[0]
    draws = np.minimum(*(rng.choice(RATES, 40_000, p=belief) for belief in beliefs[:2]))
    expected = np.quantile(draws, [0.025, 0.5, 0.975])
    assert [path.lower, path.median, path.upper] == pytest.approx(expected, abs=1)


def test_a_rate_is_safe_only_if_each_link_has_carried_it():
    snapshot = make_snapshot(zoned(1, 3), {"down s0h1": 5})
    # The only stored path out of s0h0 is slow, though its uplink is believed to be fast.
    view = View(holding(snapshot, [0, 3]))
    assert (view.estimates[1].lower, view.estimates[1].safe_rate) == (100, 5)
    assert view.probability(1, 6) == 0


def test_an_untraced_pair_is_wider_and_not_called_safe():
    traced, untraced = (
        View(holding(make_snapshot(zoned(2, 2, exact), {"out s0": 60}), [2, 4])).estimates[1]
        for exact in (True, False)
    )
    assert (traced.state, traced.lower, traced.safe_rate) == ("ok", 60, 60)
    assert (untraced.state, untraced.caveat, untraced.safe_rate) == ("unconfirmed", "untraced", 0)
    assert untraced.lower < 60 == untraced.median


def test_paths_come_in_pages(tmp_path, monkeypatch):
    mesh = pabtool.connect(
        write_run(tmp_path, make_snapshot(own_links("abcd"), {}, clock="simulated"))
    )
    everything = mesh.estimates()
    page = mesh.ask("paths", offset=5, limit=4)
    assert (page["paths"], page["total"], page["next"]) == (
        [vars(e) for e in everything[5:9]],
        12,
        9,
    )
    monkeypatch.setattr(folder, "MOST_PATHS", 10)
    monkeypatch.setattr(folder, "_PAGE", 2)
    monkeypatch.setattr("pabtool.query.mesh._PAGE", 3)
    assert mesh.ask("paths")["next"] == 2
    assert mesh.estimates() == everything


def test_the_map_opens_from_sites_to_hosts():
    view = View(holding(make_snapshot(zoned(12, 5), {"out s10": 20}, down=["s2h0"]), [0, 1]))
    top = overview(view, Side(), Side())
    assert [row["name"] for row in top["rows"]] == [f"s{s}" for s in range(12)]
    assert sum(cell["paths"] for cell in top["cells"]) == 60 * 59
    assert sum(cell["unreachable"] for cell in top["cells"]) == 2 * 59
    assert {cell["row"] for cell in top["cells"] if cell["median"] == 20} == {10}
    assert (top["rows"][10]["span"], top["isolated"]) == ("50-55", ["s2h0"])

    inside = overview(view, Side(span=(50, 55)), Side(search="S3H1"))
    assert [(p["src"], p["dst"], p["median"]) for p in inside["paths"]] == [
        (f"s10h{h}", "s3h1", 20) for h in range(5)
    ]
    assert overview(view, Side("nobody"), Side())["cells"] == []


def test_metrics_of_a_large_mesh_are_bounded_and_keep_the_worst(monkeypatch):
    monkeypatch.setattr(metrics, "MOST_PATHS", 100)
    monkeypatch.setattr(metrics, "WORST_PATHS", 10)
    snapshot = make_snapshot(own_links("abcdefghijkl"), {"k-b": 3}, down="a")
    text = metrics.render_metrics(View(snapshot)).decode()
    assert text.count("pabtool_path_state{") == 10
    assert 'safe_rate_bytes_per_second{at_least="false",dst="b",src="k"}' in text
    assert 'pabtool_paths{state="unreachable"} 22' in text and "pabtool_paths_omitted 122" in text
