"""Command-line options of the commands that serve or query a run."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option


def _above_zero(seconds: float | None) -> float | None:
    if seconds is not None and not seconds > 0:
        raise BadParameter("give seconds above 0, or inf")
    return seconds


MaxAge = Annotated[
    float | None,
    Option(
        "--max-age",
        metavar="SECONDS",
        callback=_above_zero,
        help="Older estimates are stale; inf accepts any. [default: 300, more on a tight budget]",
    ),
]
TokenFile = Annotated[
    Path | None,
    Option("--token-file", metavar="FILE", help="The service's token. [default: $PABTOOL_TOKEN]"),
]
TlsCert = Annotated[
    Path | None,
    Option("--tls-cert", metavar="FILE", help="Serve HTTPS with this PEM certificate and chain."),
]
TlsKey = Annotated[
    Path | None,
    Option("--tls-key", metavar="FILE", help="Its private key. [default: in the same file]"),
]
