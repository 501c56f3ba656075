"""The service as a child of the tracker, so that no client can hold up a probe."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pabtool.query.token import load_token
from pabtool.service.address import listen
from pabtool.service.tls import Tls


def check_address(address: str, token: str | None = None) -> None:
    """Raise now what `serving` would: a malformed or busy address, or a missing token."""
    listen(address, token or load_token())[0].close()


@contextmanager
def serving(
    run_folder: Path, address: str, token: str | None = None, tls: Tls | None = None
) -> Iterator[str]:
    """Serve an existing run folder while the block lasts; yields the URL.

    `token` defaults to $PABTOOL_TOKEN. Early clients wait in the socket's queue while the child
    starts. The child ends when its standard input closes, so also when this process is killed.
    """
    token = token or load_token()
    listener, url = listen(address, token, tls is not None)
    with listener:
        job = {
            "folder": os.fspath(run_folder),
            "socket": listener.fileno(),
            "token": token,
            "tls": tls and [os.fspath(tls.certificate), os.fspath(tls.key)],
        }
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "pabtool.service.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            process_group=0,  # Ctrl-C is the tracker's to handle.
            bufsize=0,
        )
    with child:
        try:
            assert child.stdin is not None
            child.stdin.write(json.dumps(job).encode() + b"\n")
            yield url
        finally:
            child.kill()
