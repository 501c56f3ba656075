import json
import pickle
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from pabtool import PabError, Topology
from pabtool.simulation import meshes
from pabtool.topology import model
from pabtool.topology.build import build_topology, retraced, sampled_topology
from pabtool.topology.files import load_topology, save_topology
from pabtool.topology.guessing import sample_pairs
from pabtool.topology.membership import continued

TRUE = meshes.synthetic_mesh(30)
HOPS = {(route.src, route.dst): route.hops for route in TRUE.paths}
PATHS = np.arange(len(TRUE.paths))


def sampled(hosts=TRUE.hosts, each=6, **more):
    peers = {src: [dst for dst in hosts if dst != src] for src in hosts}
    return sampled_topology(peers, {p: HOPS[p] for p in sample_pairs(peers, each)}, **more)


def traced(hosts):
    return build_topology({pair: HOPS[pair] for pair in permutations(hosts, 2)})


def test_a_zoned_mesh_has_the_routes_of_a_traced_one(monkeypatch):
    monkeypatch.setattr(meshes, "_MOST_TRACED_HOSTS", 2)
    zoned = meshes.synthetic_mesh(30)
    assert [((r.src, r.dst), r.links) for r in zoned.paths] == list(HOPS.items())
    assert zoned.traced(PATHS).all()
    assert zoned.seen(PATHS).all()


@pytest.mark.parametrize("one_address", [False, True])
def test_every_accessor_agrees_with_the_routes_held_one_by_one(monkeypatch, one_address):
    monkeypatch.setattr(model, "LARGE_MESH", 10)
    zoned = sampled()
    if one_address:
        routers = {(r.src, r.dst): [h.split(">")[1] for h in r.hops] for r in zoned.known_routes}
        zoned = retraced(zoned, routers)
    plain = Topology(tuple(zoned.paths))
    assert dict(zoned.positions) == plain.positions
    assert ("h01", "h01") not in zoned.positions
    for row, route in zip(zoned.links_of(PATHS), plain.paths, strict=True):
        assert [zoned.links[x] for x in row if x < len(zoned.links)] == list(route.links)
        assert len(set(route.links)) == len(route.links)
    for link, name in enumerate(plain.links):
        assert (zoned.link_paths[zoned.links.index(name)] == plain.link_paths[link]).all()
    assert (zoned.conflicts(40) == plain.conflicts(40)).all()
    assert zoned.link_counts.tolist() == [len(paths) for paths in zoned.link_paths]
    assert zoned.links_of(PATHS[:0]).shape == (0, zoned.padded_links.shape[1])


def test_untraced_pairs_are_marked_and_most_of_their_links_are_guessed():
    topology = sampled()
    untraced = PATHS[~topology.traced(PATHS)]
    assert len(untraced) == len(PATHS) - len(topology.known_routes) > 600
    assert not topology.seen(untraced).any()
    links = [[t.physical_links(t.paths[p]) for t in (topology, TRUE)] for p in untraced]
    right = sum(len(guess & true) for guess, true in links)
    assert right > 0.95 * sum(len(guess) for guess, _ in links)
    assert right > 0.8 * sum(len(true) for _, true in links)

    route = TRUE.paths[untraced[0]]
    after = retraced(topology, {(route.src, route.dst): route.hops})
    assert after.traced(untraced).tolist() == [True] + [False] * (len(untraced) - 1)
    assert after.physical_links(after.paths[untraced[0]]) == TRUE.physical_links(route)


def test_a_sample_has_every_host_at_both_ends_and_keeps_to_the_peers():
    peers = {"hub": [f"n{i}" for i in range(50)]} | {f"n{i}": ["hub"] for i in range(25)}
    pairs = sample_pairs(peers, 3)
    assert sorted(pairs) == sorted((src, dst) for src in peers for dst in peers[src])


def test_a_route_without_routers_or_with_a_silent_one_is_not_fully_seen():
    routes = {("a", "b"): ["b"], ("a", "c"): ["r", None, "c"], ("a", "d"): ["r", "d"]}
    assert build_topology(routes).seen(np.arange(3)).tolist() == [False, False, True]


def test_a_million_paths_fit_in_a_small_file(tmp_path):
    topology = meshes.synthetic_mesh(1000)
    save_topology(topology, tmp_path / "t.json")
    assert (tmp_path / "t.json").stat().st_size < 1e6 > len(pickle.dumps(topology))
    loaded = load_topology(tmp_path / "t.json")
    assert loaded == topology
    assert loaded.paths[loaded.index("h1000", "h0999")] == topology.paths[998_999]


@pytest.mark.parametrize(
    "damage",
    [
        lambda mesh: mesh.pop("zones"),
        lambda mesh: mesh["pairs"].append([0, 1, 10**12]),
        lambda mesh: mesh["pairs"].append([0, 1, 1]),
        lambda mesh: mesh["pairs"].clear(),
        lambda mesh: mesh["zones"][0].update(parent=mesh["zones"][0]["name"]),
        lambda mesh: mesh["hosts"][0].update(out=[]),
    ],
)
def test_a_damaged_mesh_is_one_clear_error(tmp_path, damage):
    data = sampled().to_json()
    damage(data["mesh"])
    (tmp_path / "t.json").write_text(json.dumps(data))
    with pytest.raises(PabError, match=r"t\.json: mesh is damaged"):
        load_topology(tmp_path / "t.json")


@pytest.mark.parametrize("build", [traced, sampled])
def test_hosts_come_and_go_and_no_path_changes_its_position(tmp_path, build):
    first = build(TRUE.hosts[:4])
    second = continued(first, replace(build(TRUE.hosts[:0:-1]), sites={"h02": "x"}))
    assert list(second.positions)[:12] == list(first.positions)
    assert second.hosts[:4] == first.hosts
    assert len(second.paths) == 29 * 28 + 6
    assert {"h01"} == set.intersection(
        *({second.paths[p].src, second.paths[p].dst} for p in second.retired)
    )
    assert len(second.retired) == 6
    physical = [part for link in second.links for part in second.members.get(link, (link,))]
    assert len(physical) == len(set(physical))
    assert first.changed(json.loads(json.dumps(second.difference(first)))) == second
    save_topology(second, tmp_path / "t.json")
    assert load_topology(tmp_path / "t.json") == second
    third = continued(second, build(TRUE.hosts))
    assert (len(third.paths), third.retired) == (870, ())
