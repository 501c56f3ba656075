"""The HTTP server and its limits."""

import logging
import socket

import waitress

from pabtool.query.folder import RunFolder
from pabtool.service.app import create_app
from pabtool.service.front import behind_tls
from pabtool.service.tls import Tls

IDLE_SECONDS = 20
MOST_CONNECTIONS = 200


def serve(
    run: RunFolder, listener: socket.socket, token: str | None, tls: Tls | None = None
) -> None:
    """Serve until interrupted.

    Waitress reads requests and writes responses in one event loop, so a slow client holds a
    connection but no worker.
    """
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        # Waitress cannot close a connection whose client has stopped reading; the kernel can.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, IDLE_SECONDS * 1000)
    if tls is not None:
        listener = behind_tls(listener, tls, MOST_CONNECTIONS, IDLE_SECONDS)
    # Its warnings about queued requests would only garble the tracker's display.
    logging.getLogger("waitress").setLevel(logging.ERROR)
    waitress.serve(
        create_app(run, token, tls),
        sockets=[listener],
        threads=8,
        connection_limit=MOST_CONNECTIONS,
        channel_timeout=IDLE_SECONDS,
        cleanup_interval=5,
        max_request_header_size=16384,
        max_request_body_size=1024,
        asyncore_use_poll=True,
        log_socket_errors=False,
        ident="pabtool",
    )
