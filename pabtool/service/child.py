"""The process that `serving` starts. Its job is one line of JSON on standard input."""

import json
import os
import socket
import sys
import threading
from pathlib import Path

from pabtool.errors import PabError


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def main() -> None:
    job = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()

    from pabtool.query.folder import RunFolder
    from pabtool.service.server import serve
    from pabtool.service.tls import Tls

    # From here on, the tracker and any prober on this machine come first. The imports do not give
    # way, or a busy machine would stay without a service for long after a restart.
    os.nice(10)
    tls = job["tls"] and Tls(*map(Path, job["tls"]))
    try:
        serve(
            RunFolder(Path(job["folder"])), socket.socket(fileno=job["socket"]), job["token"], tls
        )
    except PabError as error:
        sys.exit(f"pabtool: the service stopped: {error}")


if __name__ == "__main__":
    main()
