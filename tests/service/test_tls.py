import os
import signal
import socket
import time
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from urllib.parse import urlsplit

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from pabtool import PabError, connect
from pabtool.query.folder import RunFolder
from pabtool.service import process
from pabtool.service.app import create_app
from pabtool.service.tls import load_tls
from tests.query.sample import every_state, write_run

PEM = serialization.Encoding.PEM


def self_signed(folder, name, passphrase=None):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    builder = x509.CertificateBuilder(
        subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(30)
    ).add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    lock = passphrase and serialization.BestAvailableEncryption(passphrase)
    files = folder / f"{name}.pem", folder / f"{name}.key"
    files[0].write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(PEM))
    form = serialization.PrivateFormat.PKCS8
    files[1].write_bytes(key.private_bytes(PEM, form, lock or serialization.NoEncryption()))
    return files


def test_https_survives_bad_clients_a_renewal_and_a_killed_service(tmp_path, monkeypatch):
    run = write_run(tmp_path / "run", every_state(running=False))
    old, new = self_signed(tmp_path, "old"), self_signed(tmp_path, "new")
    children, start = [], process.subprocess.Popen
    monkeypatch.setattr(
        process.subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1]
    )
    with (
        process.serving(run, "127.0.0.1:0", "secret", load_tls(*old)) as url,
        socket.create_connection(("127.0.0.1", urlsplit(url).port)),  # It never shakes hands.
    ):
        assert connect(url, token="secret", ca_file=old[0]).safe_rate("a", "b") == 20
        with pytest.raises(PabError, match=r"not trusted.*--ca-file"):
            connect(url, token="secret", ca_file=new[0]).status()
        with pytest.raises(PabError, match="without --tls-cert"):
            connect(url.replace("https", "http"), token="secret").status()
        with pytest.raises(PabError, match="needs a token"):
            connect(url, ca_file=old[0]).status()

        for source, target in zip(new, old, strict=True):
            target.write_bytes(source.read_bytes())
        monkeypatch.setenv("PABTOOL_CA_FILE", str(new[0]))
        assert connect(url, token="secret").status().measurements == 40

        os.kill(children[0].pid, signal.SIGKILL)
        children[0].wait()
        assert connect(url, token="secret").status().measurements == 40


def test_wrong_files_are_named(tmp_path):
    (certificate, key), other = self_signed(tmp_path, "a"), self_signed(tmp_path, "b")
    for files, message in [
        ((certificate, other[1]), "b.key is not the key of"),
        ((certificate, None), "give PEM files"),
        ((None, key), "needs its certificate"),
        ((tmp_path / "none", key), "cannot read"),
        (self_signed(tmp_path, "c", b"word"), "c.key has a passphrase"),
    ]:
        with pytest.raises(PabError, match=message):
            load_tls(*files)
    with pytest.raises(PabError, match=r"cannot trust .*no PEM certificate"):
        connect("https://127.0.0.1:1", ca_file=key)


def test_the_end_of_the_certificate_is_a_metric(tmp_path):
    certificate, key = self_signed(tmp_path, "a")
    key.write_bytes(key.read_bytes() + certificate.read_bytes())
    app = create_app(RunFolder(write_run(tmp_path / "run", every_state())), None, load_tls(key))
    end = app.test_client().get("/metrics").text.split('{certificate="service"}')[1].split()[0]
    assert float(end) == pytest.approx(time.time() + 30 * 86_400, abs=600)
