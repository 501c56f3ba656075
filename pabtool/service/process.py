"""The service as a child of the tracker, so that no client can hold up a probe."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pabtool.query.token import load_token
from pabtool.service.address import listen
from pabtool.service.tls import Tls

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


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
    If it ends sooner, it is started again.
    """
    token = token or load_token()
    listener, url = listen(address, token, tls is not None)
    job = {
        "folder": os.fspath(run_folder),
        "socket": listener.fileno(),
        "token": token,
        "tls": tls and [os.fspath(tls.certificate), os.fspath(tls.key)],
    }
    stop = threading.Event()
    keeper = threading.Thread(target=_keep_running, args=[job, stop], daemon=True)
    with listener:
        keeper.start()
        try:
            yield url
        finally:
            stop.set()
            keeper.join()


def _keep_running(job: dict[str, Any], stop: threading.Event) -> None:
    pause = _FIRST_PAUSE
    while True:
        # Without the memory or the files to start a process, it is tried again like any other end.
        with suppress(OSError):
            _run_child(job, stop)
        if stop.wait(pause):
            return
        pause = min(2 * pause, _LONGEST_PAUSE)


def _run_child(job: dict[str, Any], stop: threading.Event) -> None:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "pabtool.service.child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        pass_fds=[job["socket"]],
        process_group=0,  # Ctrl-C is the tracker's to handle.
        bufsize=0,
    ) as child:
        try:
            assert child.stdin is not None
            child.stdin.write(json.dumps(job).encode() + b"\n")
            while child.poll() is None and not stop.wait(1.0):
                pass
        finally:
            child.kill()
