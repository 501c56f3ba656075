import numpy as np

from pabtool.query.relay import best_relay
from pabtool.query.view import View
from pabtool.topology.model import Topology
from tests.query.sample import make_snapshot, own_links

WIDTHS = {"a-b": 10, "a-c": 80, "c-b": 70, "a-d": 50}


def relay(topology, widths, **options):
    return best_relay(View(make_snapshot(topology, widths, **options)), "a", "b")


def test_takes_the_detour_whose_slower_leg_is_fastest():
    found = relay(own_links("abcd"), WIDTHS)
    assert (found.via, found.safe_rate, found.direct, found.better) == ("c", 70, 10, True)


def test_skips_a_dead_host():
    assert relay(own_links("abcd"), WIDTHS, down="c").via == "d"
    assert relay(own_links("abcd"), WIDTHS, down="cd") is None


def test_uses_stale_legs_only_as_a_last_resort():
    topology = own_links("abcd")
    ages = np.where(np.arange(12) == topology.index("a", "c"), 1000, 1)
    assert relay(topology, WIDTHS, age=ages).via == "d"
    found = relay(topology, WIDTHS, age=1000)
    assert (found.via, found.stale) == ("c", True)


def test_is_not_better_behind_the_same_bottleneck_or_above_the_range():
    assert not relay(own_links("abc"), {"up a": 30}).better
    assert not relay(own_links("abc"), {}).better


def test_a_link_on_both_legs_carries_the_flow_twice():
    legs = [("a", "c", ["a-c", "core"]), ("c", "b", ["core", "c-b"])]
    topology = Topology.of([("a", "b", ["a-b"]), *legs])
    found = relay(topology, {"a-b": 40, "core": 60})
    assert (found.safe_rate, found.shared, found.better) == (30, ["core"], False)


def test_another_path_vouches_for_a_wide_shared_link():
    legs = [("a", "c", ["a-c", "core"]), ("c", "b", ["core", "c-b"])]
    found = relay(Topology.of([*legs, ("x", "y", ["core"])]), {"a-c": 40, "c-b": 40, "core": 90})
    assert (found.safe_rate, found.direct, found.better) == (40, None, True)
