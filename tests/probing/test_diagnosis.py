import pytest

from pabtool.fleet.state import Node
from pabtool.probing.diagnosis import Diagnosis
from pabtool.probing.knocking import Knock, Reach

NODES = {name: Node(name, f"192.0.2.{n}") for n, name in enumerate("abc", 1)}


def fault(passing, versions=(4, 4, 4), origin="192.0.2.2", **fields):
    """Of a -> b, where b's packets come from `origin`."""
    arrived = {(src, dst): Knock(69, 1, origin if src == "b" else None) for src, dst in passing}
    reach = Reach(arrived, targets={("a", "b"): "192.0.2.2"}, **fields)
    return Diagnosis(NODES, dict(zip("abc", versions, strict=True)), reach).fault(("a", "b"))


@pytest.mark.parametrize(
    ("found", "cause", "remedy"),
    [
        (fault(["ba"]), "one_way", "firewalls on b"),
        (fault(["cb"]), "blocked", "firewalls on the source"),
        (fault(["ba"], origin="192.0.2.9"), "address", "pab_probe_address=192.0.2.9"),
        (fault(["ba", "cb"], origin="192.0.2.9"), "one_way", "firewalls on the source"),
        (fault([], (4, 6, 4), untried={("a", "b"): "no IPv4"}), "ip_family", "one family"),
        (fault([], (4, None, 4), untried={("a", "b"): "no IPv4"}), "untried", "no IPv4"),
        (fault(["ba"], overflowed={"b"}), "slow_host", "rmem_max"),
    ],
)
def test_a_failing_pair_gets_its_cause_and_remedy(found, cause, remedy):
    assert found.cause == cause and remedy in found.reason
