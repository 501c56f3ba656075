import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from pabtool.service.address import DEFAULT_ADDRESS
from pabtool.service.options import MaxAge, TlsCert, TlsKey, TokenFile


def command(
    run: Annotated[Path, Argument(help="A run folder, finished or still being written.")],
    address: Annotated[
        str, Argument(metavar="[HOST:PORT]", help="Anything but loopback needs a token.")
    ] = DEFAULT_ADDRESS,
    max_age: MaxAge = None,
    token_file: TokenFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Serve a run's estimates as JSON, Prometheus metrics and a live page."""
    from pabtool.query.folder import RunFolder
    from pabtool.query.token import load_token
    from pabtool.service.address import listen
    from pabtool.service.server import serve
    from pabtool.service.tls import load_tls

    token, tls = load_token(token_file), load_tls(tls_cert, tls_key)
    folder = RunFolder(run, max_age)
    listener, url = listen(address, token, tls is not None)
    print(url, flush=True)
    print(f"Serving {run}; Ctrl-C stops.", file=sys.stderr)
    serve(folder, listener, token, tls)
