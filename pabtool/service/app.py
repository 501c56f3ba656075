"""The routes, and who may use them."""

import hmac
import json
import time
from functools import lru_cache
from typing import Any

from flask import Flask, Response, abort, request
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from werkzeug.exceptions import HTTPException

from pabtool.errors import PabError
from pabtool.query.folder import BadQuestion, NotFound, RunFolder
from pabtool.service.address import Address, is_loopback
from pabtool.service.metrics import render_metrics
from pabtool.service.tls import Tls

_CODES: dict[type[Exception], int] = {BadQuestion: 400, NotFound: 404}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def create_app(run: RunFolder, token: str | None, tls: Tls | None = None) -> Flask:
    app = Flask(__name__)
    app.before_request(lambda: _check_token(token) if token else _check_host())
    app.after_request(_add_headers)
    for kind in (HTTPException, PabError, OSError):
        app.register_error_handler(kind, _error)

    def moment() -> tuple[int, int]:
        """Answers hold until the snapshot changes, or for a second, since they give ages."""
        return run.written(), int(time.time())

    @lru_cache(maxsize=8)
    def answer(_moment: object, question: str, parameters: tuple[tuple[str, str], ...]) -> bytes:
        return _encode(run.ask(question, dict(parameters)))

    @lru_cache(maxsize=1)
    def scrape(_moment: object) -> bytes:
        ends = {"deployment": run.certificates_end(), "service": tls.ends() if tls else None}
        return render_metrics(run.view(), ends)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/<question>")
    def api(question: str) -> Response:
        return _json(answer(moment(), question, tuple(request.args.items())))

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(scrape(moment()), content_type=CONTENT_TYPE_PLAIN_0_0_4)

    @app.get("/health")
    def health() -> Response:
        view = run.view()
        healthy = not view.stalled and bool(view.snapshot.reachable.any())
        document = {"healthy": healthy, "status": vars(view.status)}
        return _json(_encode(document), 200 if healthy else 503)

    return app


def _check_token(token: str) -> None:
    # The page's own files hold no data, and a browser must load them to ask for the token.
    if request.endpoint in ("page", "static"):
        return
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(given.encode(), token.encode()):
        abort(401, "send the service's token as 'Authorization: Bearer TOKEN'")


def _check_host() -> None:
    """Keep out web pages that point a name of their own at 127.0.0.1 (DNS rebinding)."""
    try:
        local = is_loopback(Address.parse(request.headers.get("Host", "")).host)
    except PabError:
        local = False
    if not local:
        abort(403, "without a token the service answers only as localhost or a loopback address")


def _add_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _error(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, message = error.code or 500, error.description
    else:
        status, message = _CODES.get(type(error), 503), str(error)
    response = _json(_encode({"error": message}), status)
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    if status == 405:
        response.headers["Allow"] = "GET, HEAD, OPTIONS"
    return response


def _encode(document: dict[str, Any]) -> bytes:
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _json(body: bytes, status: int = 200) -> Response:
    return Response(body, status, mimetype="application/json")
