"""The control port: TLS with a certificate on both sides, and a bounded number of clients."""

from __future__ import annotations

import contextlib
import errno
import logging
import socket
import ssl
import threading
import time

from .config import Config, StartError
from .port import Port
from .protocol import (
    CONTROLLER_NAME,
    IDLE_SECONDS,
    Message,
    is_readable,
    read_message,
    write_message,
)
from .session import Session
from .shared import Prober

MAX_SESSIONS = 32
MAX_HANDSHAKES = 32
SLOW_SECONDS = 10.0
"""The time that a client has for its handshake, and to send or take one message."""

log = logging.getLogger("prober")


class Server:
    """Opens both ports when it is made, and starts no thread before `run`."""

    def __init__(self, config: Config) -> None:
        self._tls = _tls_context(config)
        try:
            port = Port(config.address, config.bind, config.probe_port)
        except (OSError, UnicodeError, OverflowError) as error:
            where = f"UDP port {config.probe_port} of {config.bind or config.address}"
            raise _cannot_listen(where, error, "pab_probe_port") from None
        try:
            self._listener = _listen(config.control_bind, config.control_port)
        except (OSError, OverflowError) as error:
            where = f"TCP port {config.control_port}"
            raise _cannot_listen(where, error, "pab_control_port") from None
        self.prober = Prober(config, port)
        self._sessions = threading.BoundedSemaphore(MAX_SESSIONS)
        self._handshakes: list[socket.socket] = []
        self._idle: set[ssl.SSLSocket] = set()
        self._lock = threading.Lock()

    def reload(self, config: Config) -> None:
        """Take up new peers, caps and keys. Controllers must then prove themselves again."""
        if config.ports != self.prober.config.ports:
            raise StartError("its own address or ports have changed")
        self._tls = _tls_context(config)
        self.prober.config = config
        self.prober.port.forget_addresses()
        for stream in list(self._idle):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(stream, socket.SHUT_RDWR)

    def run(self) -> None:
        threading.Thread(target=self.prober.receiver.run, daemon=True).start()
        while True:
            try:
                self._accept()
            except (OSError, RuntimeError) as error:  # such as no descriptor or thread to be had
                log.warning("cannot take a connection: %s", error)
                time.sleep(0.05)

    def _accept(self) -> None:
        plain, client = self._listener.accept()
        with plain:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            plain.settimeout(SLOW_SECONDS)
            stream = self._tls.wrap_socket(plain, server_side=True, do_handshake_on_connect=False)
        with self._lock:
            self._handshakes.append(stream)
            if len(self._handshakes) > MAX_HANDSHAKES:
                # The oldest goes, so strangers who only connect cannot lock the controller out.
                with contextlib.suppress(OSError):
                    socket.socket.shutdown(self._handshakes.pop(0), socket.SHUT_RDWR)
        threading.Thread(target=self._attend, args=(stream, client[0]), daemon=True).start()

    def _attend(self, stream: ssl.SSLSocket, client: str) -> None:
        with stream:
            try:
                self._authenticate(stream)
                self._converse(stream)
            except (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError):
                pass
            except OSError as error:
                log.info("dropped %s: %s", client, error)
            except Exception:
                log.exception("a request from %s failed", client)

    def _authenticate(self, stream: ssl.SSLSocket) -> None:
        try:
            stream.do_handshake()
        finally:
            with self._lock, contextlib.suppress(ValueError):
                self._handshakes.remove(stream)
        if (stream.getpeercert() or {}).get("subjectAltName") != (("DNS", CONTROLLER_NAME),):
            raise PermissionError("its certificate is not the controller's")

    def _converse(self, stream: ssl.SSLSocket) -> None:
        if not self._sessions.acquire(blocking=False):
            read_message(stream, 1, 1)
            write_message(stream, {"error": "busy", "reason": "it has too many controllers"}, 1)
            return
        try:
            line = _Line(stream)
            with contextlib.closing(Session(self.prober, line)) as session:
                while (request := self._next_request(stream)) is not None:
                    if request.get("op") == "over":
                        continue  # It crossed the answer that it was to hasten.
                    reply = session.answer(request)
                    if reply.get("error") in ("unlisted", "over_cap", "bad_request"):
                        log.info("refused: %s", reply["reason"])
                    line.say(reply)
        finally:
            self._sessions.release()

    def _next_request(self, stream: ssl.SSLSocket) -> Message | None:
        self._idle.add(stream)
        try:
            if stream.context is not self._tls:
                return None  # It was let in before a reload.
            return read_message(stream, IDLE_SECONDS, SLOW_SECONDS)
        finally:
            self._idle.discard(stream)


class _Line:
    def __init__(self, stream: ssl.SSLSocket) -> None:
        self._stream = stream

    def say(self, message: Message) -> None:
        write_message(self._stream, message, SLOW_SECONDS)

    def heard(self) -> Message | None:
        if not is_readable(self._stream):
            return None
        return read_message(self._stream, SLOW_SECONDS, SLOW_SECONDS)


def _tls_context(config: Config) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        context.load_verify_locations(config.authority)
        context.load_cert_chain(config.certificate, config.key)
    except OSError as error:
        raise StartError(f"cannot use the keys in {config.key.parent}: {error}") from None
    return context


def _listen(host: str | None, port: int) -> socket.socket:
    if host is None and socket.has_dualstack_ipv6():
        return socket.create_server(("", port), family=socket.AF_INET6, dualstack_ipv6=True)
    family = socket.AF_INET6 if ":" in (host or "") else socket.AF_INET
    return socket.create_server((host or "", port), family=family)


def _cannot_listen(where: str, error: Exception, variable: str) -> StartError:
    if getattr(error, "errno", None) == errno.EADDRINUSE:
        return StartError(f"{where} is in use; stop what uses it, or set another {variable}")
    return StartError(f"cannot listen on {where}: {error}; check pab_probe_address and {variable}")
