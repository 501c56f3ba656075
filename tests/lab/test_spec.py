import re
from pathlib import Path

import pytest

from pabtool.errors import PabError
from pabtool.lab import Link, Shape, Spec, ring, sites
from pabtool.lab.specfile import describe, load_spec
from pabtool.lab.wiring import Wiring

PAIR = (Link("a", "r"), Link("r", "b"))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Shape(rate=0), "rate must be"),
        (lambda: Shape(rate=float("nan")), "rate must be"),
        (lambda: Shape(rate=10, cross=10), "below the link's rate"),
        (lambda: Shape(policed=True), "needs a rate"),
        (lambda: Link("a", "a"), "must differ"),
        (lambda: Link("a", "r", Shape(10, burst=2000), mtu=9000), "burst must hold"),
        (lambda: sites(1), "2 to 100 hosts"),
        (lambda: sites(10**9), "2 to 100 hosts"),
        (lambda: sites(nat=("h9",)), "no host 'h9'"),
        (lambda: Spec(("a", "b", "a"), PAIR), "a is listed twice"),
        (lambda: Spec(("a", "b"), (*PAIR, Link("r", "a"))), "r - a|a - r is listed twice"),
        (lambda: Spec(("a", "b; reboot"), PAIR), "a name is a letter"),
        (lambda: Spec(("a", "b"), (*PAIR, Link("r", "controller"))), "reserved"),
        (lambda: Spec(("a", "b"), (Link("a", "b"),)), "one link, to a router"),
        (lambda: Spec(("a", "b"), (Link("a", "r"), Link("s", "b"))), "no links lead from a to b"),
        (lambda: sites().with_link("r1", "r2", rate=10), "r1 is linked to h1, h2, core"),
        (lambda: sites().with_link("r1", "core", rate=9000, cross=6000), "at most 5000"),
        (lambda: sites(ipv6=True).with_link("r1", "core", mtu=1000), "IPv6 needs"),
    ],
)
def test_an_impossible_lab_is_refused(build, message):
    with pytest.raises(PabError, match=message):
        build()


def test_a_shape_changes_in_one_direction_and_a_cut_in_both():
    spec = sites().with_link("core", "r1", rate=11, cut=True)
    assert spec.shape("core", "r1") == Shape(11)
    assert spec.shape("r1", "core") == sites().shape("r1", "core")
    assert re.search(r"r1 -> core +70 Mbit/s, cross traffic 20, cut", describe(spec))


def test_routes_take_the_lowest_cost_and_the_same_cables_both_ways():
    wiring = Wiring(ring(4))
    assert wiring.route("h3", "h1") == [(b, a) for a, b in reversed(wiring.route("h1", "h3"))]
    detour = Wiring(ring(4).with_link("r1", "r2", cost=4)).route("h1", "h2")
    assert [b for _, b in detour] == ["r1", "r4", "r3", "r2", "h2"]


def test_links_that_the_same_paths_cross_are_one_logical_link():
    links = Wiring(sites(4)).sharing()
    assert len(links) == 10  # To and from each host, and through the core in each direction.
    assert frozenset({("h1", "h3"), ("h1", "h4"), ("h2", "h3"), ("h2", "h4")}) in links


@pytest.mark.parametrize("ipv6", [False, True])
def test_addresses_are_unique_in_the_largest_lab(ipv6):
    wiring = Wiring(ring(100, ipv6=ipv6, control="bastion", nat=("h100",)))
    addresses = [port.address for port in wiring.ports.values()] + [wiring.probe_address("h100")]
    assert len(set(addresses)) == len(addresses) == 2 * 301 + 1


@pytest.fixture
def example():
    manual = (Path(__file__).parents[2] / "docs" / "lab.md").read_text()
    return re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manual_s_spec_loads(tmp_path, example, encoding):
    (tmp_path / "lab.toml").write_text(example, encoding, newline="\r\n")
    spec = load_spec(tmp_path / "lab.toml")
    assert spec.routers == ("west", "east")
    assert spec.shape("west", "east") == Shape(60, cross=20)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cross", "cros", "unknown key links.2.forward.cros; did you mean 'cross'"),
        ("hosts", "host", "unknown key host; did you mean 'hosts'"),
        ("60", '"fast"', "links.2.forward.rate: Input should be a valid number"),
        ("60", "10", "cross traffic of 20"),
        ("]", "", "is not TOML"),
    ],
)
def test_a_mistake_in_a_spec_is_named(tmp_path, example, old, new, message):
    (tmp_path / "lab.toml").write_text(example.replace(old, new))
    with pytest.raises(PabError, match=f"lab.toml.*{message}"):
        load_spec(tmp_path / "lab.toml")
