import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pabtool import PabError, connect


@contextmanager
def other_server(status, body=b"", location=None):
    """Yields its URL, and a list of the Authorization headers that it gets."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers["Authorization"])
            self.send_response(status)
            self.send_header("Location", location or "")
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            server.shutdown()


def test_the_token_reaches_no_proxy_and_follows_no_redirect(monkeypatch):
    with other_server(200) as (elsewhere, leaked), other_server(302, b"", elsewhere) as (url, seen):
        monkeypatch.setenv("http_proxy", elsewhere)
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.setenv("PABTOOL_TOKEN", "secret")
        with pytest.raises(PabError, match="redirects"):
            connect(url).status()
    assert (seen, leaked) == (["Bearer secret"], [])


@pytest.mark.parametrize("body", [b"<html>", b"[]", b'{"status": "ok"}', b"\xff\xfe\xfd"])
def test_another_kind_of_server(body):
    with other_server(200, body) as (url, _), pytest.raises(PabError, match="not a pabtool"):
        connect(url).status()


def test_a_server_that_never_answers():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        mesh = connect(f"http://127.0.0.1:{silent.getsockname()[1]}", timeout=0.05)
        with pytest.raises(PabError, match=r"no answer.*timed out"):
            mesh.status()


@pytest.mark.parametrize(
    "url", ["ftp://127.0.0.1", "http://", "http://[::1", "http://127.0.0.1:x", "http://u:pw@[::1]"]
)
def test_unusable_urls(url):
    with pytest.raises(PabError, match="URL") as error:
        connect(url)
    assert "pw" not in str(error.value)


def test_an_address_without_its_scheme():
    with pytest.raises(PabError, match="write http://localhost:9478"):
        connect("localhost:9478")
