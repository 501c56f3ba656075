from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool.topology.build import build_topology


def shared(topology, one, other):
    """The physical links that two paths have in common."""
    first, second = (set(topology.paths[topology.index(*pair)].links) for pair in (one, other))
    return {member for link in first & second for member in topology.members[link]}


def test_links_are_named_by_their_far_end_and_merged():
    topology = build_topology(
        {
            ("a", "c"): ["r1a", "r2", "r3", "C"],
            ("b", "c"): ["r1b", "r2", "r3", "C"],
            ("a", "b"): ["r1a", "B"],
        }
    )
    assert [path.links for path in topology.paths] == [
        ("a uplink .. r1a", "r2 .. C"),
        ("b uplink .. r1b", "r2 .. C"),
        ("a uplink .. r1a", "B"),
    ]
    assert topology.members["r2 .. C"] == ("r2", "r3", "C")
    assert topology.paths[2].hops == ("r1a", "B")
    assert topology.notes == ()


def test_a_silent_hop_is_shared_only_between_the_same_neighbours():
    topology = build_topology(
        {
            ("a", "x"): ["r1", None, "r3", "x"],
            ("b", "y"): ["r1", None, "r3", "y"],
            ("c", "z"): ["r1", None, "r4", "z"],
            ("d", "w"): [None, "r1", "w"],
            ("e", "v"): [None, "r1", "v"],
        }
    )
    assert shared(topology, "ax", "by") == {"r1", "silent 1/1 from r1 to r3", "r3"}
    assert shared(topology, "ax", "cz") == shared(topology, "dw", "ev") == {"r1"}


def test_a_destination_never_reached_has_a_last_link_of_its_own():
    topology = build_topology(
        {("a", "x"): ["r", None, None], ("a", "y"): ["r", None], ("b", "x"): [], ("b", "y"): ["r"]},
        unreached={("b", "y")},
    )
    assert shared(topology, "ax", "ay") == {"a uplink", "r"}
    assert shared(topology, "ax", "bx") == {"x downlink"}
    assert shared(topology, "ay", "by") == {"r", "silent 1/1 from r to y downlink", "y downlink"}
    assert "not reached" in topology.notes[0]


def test_it_shares_that_link_with_the_routes_that_did_arrive():
    topology = build_topology({("a", "x"): ["r1", None], ("b", "x"): ["r2", "10.0.0.9"]})
    assert shared(topology, "ax", "bx") == {"10.0.0.9"}


def test_hosts_that_answer_with_one_address_stay_apart():
    topology = build_topology({(s, d): ["127.0.0.1"] for s in "abc" for d in "abc" if s != d})
    assert topology.paths[0].links == ("a uplink", "127.0.0.1", "b downlink")
    assert len(topology.links) == 7


def test_a_loop_or_a_nat_that_answers_twice_gives_each_link_once():
    topology = build_topology({("a", "b"): ["r1", "r2", "r1", "r2", "nat", "nat"]})
    assert list(topology.members.values()) == [("a uplink", "r1", "r2", "nat")]


PAIRS = st.tuples(st.sampled_from("abc"), st.sampled_from("wxyz"))
HOPS = st.lists(st.sampled_from([None, "r1", "r2", "r3", "r4", "x"]), max_size=6)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.dictionaries(PAIRS, HOPS, min_size=1))
def test_any_routes_give_distinguishable_links(routes):
    topology = build_topology(routes)
    assert [(path.src, path.dst) for path in topology.paths] == list(routes)
    assert len({tuple(paths) for paths in topology.link_paths}) == len(topology.links)
    for path in topology.paths:
        members = {member for link in path.links for member in topology.members[link]}
        assert members >= {*filter(None, path.hops), f"{path.src} uplink"}
