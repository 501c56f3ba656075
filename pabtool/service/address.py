"""Where the service listens."""

import errno
import ipaddress
import re
import socket
from dataclasses import dataclass

from pabtool.errors import PabError
from pabtool.query.token import TOKEN_VARIABLE

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 9478
DEFAULT_ADDRESS = f"{DEFAULT_HOST}:{DEFAULT_PORT}"

_ADDRESS = re.compile(r"(?:\[(?P<v6>[\w:.%]+)\]|(?P<host>[\w.-]*))(?::(?P<port>\d{1,5}))?", re.A)


def is_loopback(host: str) -> bool:
    """Judged by its spelling: what another name resolves to is not under our control."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """From HOST:PORT, [IPV6]:PORT, or either half alone."""
        match = _ADDRESS.fullmatch(f":{text}" if text.isdigit() else text)
        if match is None or int(match["port"] or 0) > 65535:
            raise PabError(
                f"cannot serve on {text!r}; give HOST:PORT with a port up to 65535, "
                f"such as {DEFAULT_ADDRESS} or [::1]:{DEFAULT_PORT}"
            )
        return cls(match["v6"] or match["host"] or DEFAULT_HOST, int(match["port"] or DEFAULT_PORT))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def listen(text: str, token: str | None, secure: bool = False) -> tuple[socket.socket, str]:
    """A listening socket and its URL. Port 0 takes any free one."""
    address = Address.parse(text)
    if not token and not is_loopback(address.host):
        raise PabError(
            f"serving on {address} needs a token, since other machines can reach it; "
            f"set {TOKEN_VARIABLE}, or serve on {DEFAULT_HOST}"
        )
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            reason = "the port is in use; choose another, or 0 for any free one"
        else:
            reason = f"{str(error.strerror).split(' (while')[0]}; check the host and the port"
        raise PabError(f"cannot serve on {address}: {reason}") from None
    scheme = "https" if secure else "http"
    return listener, f"{scheme}://{Address(address.host, listener.getsockname()[1])}"
