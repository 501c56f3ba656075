import pytest

from pabtool import PabError
from pabtool.deployment.peers import Peers

PROBERS = ["eu1", "eu2", "us1", "2001:db8::1", "my laptop", "7"]
GROUPS = {"eu": ["eu1", "eu2", "no-prober"], "big": ["eu1", "us1"], "empty": []}


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        (None, None),
        ("all", None),
        ([], set()),
        ("[]", set()),
        ("", set()),
        ("none", set()),
        ("empty", set()),
        (["eu", "us1"], {"eu1", "eu2", "us1"}),
        ("eu1, us1", {"eu1", "us1"}),
        ("['eu1', 'us1']", {"eu1", "us1"}),  # An INI file's [group:vars] may give lists as text.
        ("eu:!eu2", {"eu1"}),
        ("eu:&big", {"eu1"}),
        (["!eu", "!my laptop"], {"us1", "2001:db8::1", "7"}),
        ("us*,2001:db8::1", {"us1", "2001:db8::1"}),
        ([7, "my laptop"], {"7", "my laptop"}),
    ],
)
def test_hosts_groups_and_patterns(setting, expected):
    assert Peers(PROBERS, GROUPS).of("eu1", setting) == expected


@pytest.mark.parametrize("setting", ["bigg", "all,!bigg"])
def test_a_misspelled_name_is_an_error(setting):
    with pytest.raises(PabError, match=r"eu1: pab_peers names 'bigg'.*did you mean"):
        Peers(PROBERS, GROUPS).of("eu1", setting)
