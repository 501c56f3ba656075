"""Questions put to a running service."""

import json
import os
import ssl
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from pabtool.errors import PabError
from pabtool.query.text import printable
from pabtool.query.token import TOKEN_VARIABLE

CA_VARIABLE = "PABTOOL_CA_FILE"

_MOST_BYTES = 512 * 2**20


class Service:
    """Uses http.client, which knows no proxies or redirects: the token goes to this host alone."""

    def __init__(
        self,
        url: str,
        token: str | None,
        timeout: float,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError as error:
            raise PabError(f"not a usable URL: {error}") from None
        if parts.username is not None:
            raise PabError(f"the URL holds a login; put the token in {TOKEN_VARIABLE} instead")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise PabError(f"{url}: the service's URL looks like http://127.0.0.1:9478")
        self._url = url
        self._trust = _trust(ca_file) if parts.scheme == "https" else None
        self._address = parts.hostname, port or (443 if self._trust else 80)
        self._prefix = quote(parts.path.rstrip("/"), safe="/%")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._timeout = timeout

    def ask(self, question: str, parameters: Mapping[str, str]) -> dict[str, Any]:
        query = urlencode(parameters, errors="replace")
        status, body = self._get(f"{self._prefix}/api/{question}?{query}")
        if status == 401:
            problem = "refused the token" if self._headers else "needs a token"
            raise PabError(f"{self._url} {problem}; put the service's in {TOKEN_VARIABLE}")
        if 300 <= status < 400:
            raise PabError(f"{self._url} redirects, which is not followed; give the final URL")
        try:
            document = json.loads(body)
        except ValueError:
            document = None
        match document:
            case {"error": str(message)}:
                raise PabError(printable(message))
            case {"status": {"estimator": _}}:
                return document
        raise PabError(f"{self._url} is not a pabtool service (HTTP {status}); check the URL")

    def _get(self, target: str) -> tuple[int, bytes]:
        kind = partial(HTTPSConnection, context=self._trust) if self._trust else HTTPConnection
        try:
            with closing(kind(*self._address, timeout=self._timeout)) as connection:
                connection.request("GET", target, headers=self._headers)
                response = connection.getresponse()
                return response.status, response.read(_MOST_BYTES)
        except ssl.SSLCertVerificationError as error:
            raise PabError(
                f"{self._url} is not trusted ({error.verify_message}); use a name that its "
                f"certificate has, and give its authority with --ca-file or {CA_VARIABLE}"
            ) from None
        except (OSError, HTTPException, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or repr(error)
            raise PabError(
                f"no answer from {self._url} ({reason}); "
                "is `pabtool track --serve` or `pabtool serve` running there, "
                f"and with{'' if self._trust else 'out'} --tls-cert?"
            ) from None


def _trust(ca_file: str | os.PathLike[str] | None) -> ssl.SSLContext:
    """The certificates in `ca_file` or the environment's, else the system's."""
    file = ca_file or os.environ.get(CA_VARIABLE) or None
    try:
        context = ssl.create_default_context(cafile=file)
    except OSError as error:
        reason = "no PEM certificate in it" if isinstance(error, ssl.SSLError) else error.strerror
        raise PabError(f"cannot trust {file}: {reason}") from None
    # The file may hold the service's own certificate, without the authority that signed it.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
