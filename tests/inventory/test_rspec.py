import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool.errors import PabError
from pabtool.inventory.files import read_hosts
from pabtool.inventory.rspec import parse_manifest
from tests.inventory.samples import MANIFEST, assert_plain


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_one_host_a_node_probed_over_the_shared_lan(tmp_path, encoding):
    (tmp_path / "manifest").write_bytes(("\n" + MANIFEST).encode(encoding))
    inventory = read_hosts(tmp_path / "manifest", "user2")
    assert {name: list(host.values()) for name, host in inventory.hosts.items()} == {
        "left": ["pc1.example", 22, "user2", "192.0.2.1"],
        "right": ["pc2.example", 25610, "user2", "192.0.2.2"],
    }
    assert "alone is left out: it has no address on an experiment interface" in inventory.notes
    assert "disk is left out: it has no login" in inventory.notes


@pytest.mark.parametrize(("local", "chosen"), [("user2", "user2"), ("other", "user1")])
def test_the_choice_among_users_is_reported(monkeypatch, local, chosen):
    monkeypatch.setenv("LOGNAME", local)
    inventory = parse_manifest(MANIFEST, "m")
    assert inventory.hosts["left"]["ansible_user"] == chosen
    assert f"logging in as {chosen}; --user chooses among user1, user2" in inventory.notes


def test_a_client_id_cannot_become_a_template():
    inventory = parse_manifest(MANIFEST.replace('"left"', '"{{ 7 * 7 }}"'), "m")
    assert list(inventory.hosts) == ["node-7-7", "right"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (re.sub("<login.*?/>", "", MANIFEST), "not its request"),
        (re.sub("<ip .*?/>", "", MANIFEST), "control network must not be probed"),
        (MANIFEST.replace("user2", "user3"), "no login for 'user2'"),
        (MANIFEST.replace("pc2.example", "-oProxyCommand=x"), "node right: .* not a host name"),
        (MANIFEST.replace('"right"', '"left"'), "two nodes are called left"),
        (MANIFEST[:500], "not well-formed"),
        ('<!DOCTYPE r [<!ENTITY a "b">]><rspec>&a;</rspec>', "entities"),
        ("<html/>", "not a manifest"),
    ],
    ids=range(8),
)
def test_unusable_manifests_name_the_cause(text, cause):
    with pytest.raises(PabError, match=cause):
        parse_manifest(text, "m", "user2")


VALUES = [match.span(1) for match in re.finditer('"(.*?)"', MANIFEST)]
SPANS = st.sampled_from(VALUES) | st.tuples(*[st.integers(0, len(MANIFEST))] * 2)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(SPANS, st.text(max_size=8) | st.sampled_from(["{{x}}", "-x", "::", "all", "0"]))
def test_a_damaged_manifest_gives_plain_hosts_or_an_error(span, patch):
    with suppress(PabError):
        assert_plain(parse_manifest(MANIFEST[: span[0]] + patch + MANIFEST[span[1] :], "m"))
