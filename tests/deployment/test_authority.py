from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509

from pabtool import PabError
from pabtool.fleet import authority as module
from pabtool.fleet.authority import Authority

NAMES = ["a", "A", "../../etc/passwd", "nœud un", "x" * 300, "controller", "authority"]


def contents(authority):
    return {file: file.read_bytes() for file in authority.folder.iterdir()}


@pytest.fixture
def authority(tmp_path):
    authority = Authority(tmp_path / "state")
    assert len(authority.issue(NAMES)) == len(NAMES) + 2
    return authority


def test_any_name_gets_a_private_key_of_its_own(authority):
    keys = list(authority.folder.glob("*.key"))
    assert len({key.read_bytes() for key in keys}) == len(NAMES) + 2
    assert {key.stat().st_mode & 0o777 for key in keys} == {0o600}


def test_a_second_issue_changes_nothing(authority):
    before = contents(authority)
    assert authority.issue(NAMES) == [] and contents(authority) == before


def test_check_writes_nothing(tmp_path):
    assert len(Authority(tmp_path / "state").issue(["a"], check=True)) == 3
    assert not list(tmp_path.iterdir())


def test_renewal_keeps_the_authority(authority):
    before = contents(authority)
    authority.issue(NAMES, renew=True)
    same = {file.name for file, data in contents(authority).items() if data == before[file]}
    assert same == {"authority.crt", "authority.key", ".gitignore"}


def test_a_certificate_near_its_end_or_damaged_is_replaced(authority, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(module, "LIFETIME", timedelta(days=10))
        authority.issue(["old"])
    authority.node("a").key.write_bytes(authority.node("A").key.read_bytes())
    renewed = authority.issue(["old", *NAMES])
    assert renewed == [authority.node(name).certificate for name in ("old", "a")]


def test_a_node_that_missed_a_new_authority_is_reissued(authority):
    authority.own.certificate.unlink()
    authority.issue([])
    assert authority.issue(["a"]) == [authority.node("a").certificate]


def test_a_damaged_authority_is_not_silently_replaced(authority):
    authority.own.key.write_text("oops")
    with pytest.raises(PabError, match="damaged"):
        authority.issue(NAMES)


def test_a_clock_that_is_days_behind_accepts_a_new_certificate(authority):
    for files in (authority.own, authority.controller):
        certificate = x509.load_pem_x509_certificate(files.certificate.read_bytes())
        assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=30)
