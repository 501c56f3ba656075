"""What a prober refuses to send, whatever a controller asks."""

from types import SimpleNamespace

import pytest

from pabtool.prober import fields
from pabtool.prober.config import Caps
from pabtool.prober.protocol import Refusal
from pabtool.prober.shared import Prober

CAPS = Caps(max_rate=200, max_packets=120, max_seconds=1)
FLOW = {"token": "00" * 16, "size": 1400, "gaps": [200_000], "repeats": [9]}


@pytest.mark.parametrize(
    ("change", "cap"),
    [
        ({"batch": 4, "row": 4}, "pab_max_rate"),
        ({"gaps": [10**6, 50_000], "repeats": [5, 5]}, "pab_max_rate"),
        ({"batch": 2, "row": 2, "repeats": [60]}, "pab_max_packets"),
        ({"gaps": [10**8], "repeats": [11]}, "pab_max_seconds"),
    ],
)
def test_batches_and_repeats_count_towards_the_caps(change, cap):
    assert fields.flow(FLOW | {"batch": 3, "row": 3}, CAPS).packets == 30
    with pytest.raises(Refusal, match=cap):
        fields.flow(FLOW | change, CAPS)


def test_a_sender_that_falls_behind_gets_no_more_time_than_its_cap():
    assert fields.flow(FLOW | {"gaps": [10**8]}, CAPS).longest == 1


def test_a_source_may_be_answered_but_not_probed():
    config = SimpleNamespace(peers={}, sources={"b": ("127.0.0.1", 9)})
    prober = Prober(config, SimpleNamespace(resolve=lambda address: address))
    assert prober.target("b", answering=True) == ("127.0.0.1", 9)
    with pytest.raises(Refusal, match="list of peers"):
        prober.target("b")
