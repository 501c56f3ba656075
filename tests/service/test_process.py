import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from urllib.parse import urlsplit

import pytest

from pabtool import PabError, connect
from pabtool.query.token import load_token
from pabtool.service.address import Address
from pabtool.service.process import check_address, serving
from tests.query.sample import every_state, make_snapshot, own_links, write_run

PARENT = """
import sys
from pabtool.service.process import serving
with serving(sys.argv[1], "127.0.0.1:0") as url:
    print(url, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("PABTOOL_TOKEN", raising=False)


@pytest.fixture
def folder(tmp_path):
    return write_run(tmp_path / "run", every_state(running=False))


@contextmanager
def python(*arguments):
    """Yields the process and the URL that it prints."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # Tests started in a shell's background ignore SIGINT, and a child would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        [sys.executable, *arguments], text=True, preexec_fn=heed, **pipes
    ) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("80", "127.0.0.1:80"),
        (":80", "127.0.0.1:80"),
        ("localhost", "localhost:9478"),
        ("[::1]:0", "[::1]:0"),
    ],
)
def test_addresses(text, address):
    assert str(Address.parse(text)) == address


@pytest.mark.parametrize("text", ["::1", "a:b", "localhost:65536", "http://localhost:1", "a b:1"])
def test_malformed_addresses(text):
    with pytest.raises(PabError, match="give HOST:PORT"):
        Address.parse(text)


@pytest.mark.parametrize("address", ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "a.test:1", "0:1"])
def test_other_addresses_need_a_token(monkeypatch, address):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would listen"))
    with pytest.raises(PabError, match="needs a token"):
        check_address(address)


def test_a_busy_port():
    with socket.create_server(("127.0.0.1", 0)) as busy, pytest.raises(PabError, match="in use"):
        check_address(f"127.0.0.1:{busy.getsockname()[1]}")


def test_token_files(tmp_path):
    file = tmp_path / "token"
    file.write_text("secret\r\n", encoding="utf-16")
    assert load_token(file) == "secret"
    for text in ("\n", "two words"):
        file.write_text(text)
        with pytest.raises(PabError, match=str(file)):
            load_token(file)


def test_the_service_ends_with_a_killed_parent(folder):
    with python("-c", PARENT, folder) as (parent, url):
        assert connect(url).status().measurements == 40
        parent.kill()
        # The child shares this pipe, so it closes only when the child has gone too.
        assert parent.stderr.read() == ""
    with pytest.raises(PabError, match="no answer"):
        connect(url).status()


def test_stalled_clients_hold_up_nobody(tmp_path):
    hosts = [f"{'long-name-' * 30}{i}" for i in range(40)]
    folder = write_run(tmp_path / "run", make_snapshot(own_links(hosts), {}))
    whole = b"GET /api/paths HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with serving(folder, "127.0.0.1:0") as url, ExitStack() as stalled:
        # More than the server has workers: half never finish asking, half never read the answer.
        for request in [whole[:20], whole] * 12:
            client = stalled.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", urlsplit(url).port))
            client.sendall(request)
        time.sleep(0.2)
        assert len(connect(url).estimates()) == 40 * 39


def test_serve_command_on_ipv6_with_a_token(folder, tmp_path):
    try:
        check_address("[::1]:0")
    except PabError:
        pytest.skip("no IPv6 loopback")
    (tmp_path / "token").write_text("secret\n")
    arguments = ["serve", folder, "[::1]:0", "--token-file", tmp_path / "token"]
    with python("-m", "pabtool", *arguments) as (server, url):
        assert connect(url, token="secret").safe_rate("a", "b") == 20
        with pytest.raises(PabError, match="needs a token"):
            connect(url).status()
        with pytest.raises(PabError, match="refused the token"):
            connect(url, token="wrong").status()
        server.send_signal(signal.SIGINT)
        assert server.wait(30) == 0
