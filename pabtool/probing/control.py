"""The controller's connections to probers: TLS over TCP or through SSH, kept open between uses."""

import contextlib
import select
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, TypeVar

from pabtool.errors import PabError
from pabtool.fleet.authority import Authority, server_name
from pabtool.fleet.state import Deployment, Node
from pabtool.prober.protocol import (
    IDLE_SECONDS,
    PROTOCOL,
    Message,
    read_message,
    write_message,
)

ANSWER_SECONDS = 3.0
_SSH_SECONDS = 10.0
# By default a bastion's sshd begins to refuse connections when ten have yet to log in.
_SSH_LOGINS = threading.Semaphore(8)
_MAX_THREADS = 128

Item = TypeVar("Item")
Result = TypeVar("Result")


class NodeError(Exception):
    """A request that `host` did not carry out. `code` is "down", or the prober's own."""

    def __init__(self, host: str, code: str, reason: str) -> None:
        super().__init__(f"{host}: {reason}")
        self.host = host
        self.code = code
        self.reason = reason


class Connection:
    """One prober's control port. It connects on first use, and again after any failure.

    Once connected, `hello` is what the prober said of itself, `certificate` its DER certificate,
    `round_trip` the seconds that an answer took, and `clock_offset` its clock's lead over ours.
    """

    def __init__(self, node: Node, tls: ssl.SSLContext) -> None:
        self.node = node
        self.hello: Message = {}
        self.certificate = b""
        self.round_trip = 0.0
        self.clock_offset = 0.0
        self._tls = tls
        self._stream: ssl.SSLSocket | None = None
        self._tunnel: _Tunnel | None = None
        self._used = 0.0
        self._closed = False
        self._lock = threading.RLock()

    def call(self, op: str, takes: float = 0.0, /, **fields: Any) -> Message:
        """Make a request whose work `takes` up to that many seconds."""
        with self._lock:
            self.open()
            return self._exchange({"op": op, **fields}, takes)

    def open(self) -> None:
        with self._lock:
            if self._closed:
                raise NodeError(self.node.name, "down", "the controller is stopping")
            if self._is_fresh():
                return
            self._drop()
            try:
                with _SSH_LOGINS if self.node.ssh else contextlib.nullcontext():
                    self._connect()
            except (OSError, UnicodeError) as error:
                raise self._down(error) from None
            self._greet()

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Around the use of an answer: one that makes no sense is this node's failure, not ours."""
        try:
            yield
        except (LookupError, TypeError, ValueError, ArithmeticError) as error:
            raise NodeError(self.node.name, "down", f"its answer is garbled ({error!r})") from None

    def close(self) -> None:
        """Close for good. A call in another thread fails at once."""
        self._closed = True
        if stream := self._stream:
            with contextlib.suppress(OSError):
                socket.socket.shutdown(stream, socket.SHUT_RDWR)
        if tunnel := self._tunnel:
            tunnel.process.terminate()
        if self._lock.acquire(timeout=0.1):
            self._drop()
            self._lock.release()

    def _is_fresh(self) -> bool:
        if self._stream is None or time.monotonic() - self._used > IDLE_SECONDS / 2:
            return False
        # A prober speaks only when asked, so anything to read now is the end of the connection.
        poller = select.poll()
        poller.register(self._stream, select.POLLIN)
        return not poller.poll(0)

    def _connect(self) -> None:
        if self.node.ssh:
            self._tunnel = _Tunnel(self.node.ssh, self.node.control_address)
            plain = self._tunnel.socket
        else:
            plain = socket.create_connection(self.node.control_address, ANSWER_SECONDS)
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with plain:
            self._stream = self._tls.wrap_socket(plain, server_hostname=server_name(self.node.name))
        self.certificate = self._stream.getpeercert(binary_form=True) or b""

    def _greet(self) -> None:
        try:
            self._exchange({"op": "hello"})  # The first answer also waits for the handshake's end.
            asked = time.monotonic()
            self.hello = self._exchange({"op": "hello"})
            self.round_trip = time.monotonic() - asked
            if self.hello.get("protocol") != PROTOCOL:
                reason = "its prober is of another version; run `pabtool deploy`"
                raise NodeError(self.node.name, "version", reason)
            with self.reading():
                self.clock_offset = self.hello["time"] - (time.time() - self.round_trip / 2)
        except NodeError:
            self._drop()
            raise

    def _exchange(self, request: Message, takes: float = 0.0) -> Message:
        assert self._stream is not None
        seconds = ANSWER_SECONDS + 4 * self.round_trip
        try:
            write_message(self._stream, request, seconds)
            reply = read_message(self._stream, seconds + takes, seconds)
        except OSError as error:
            raise self._down(error) from None
        except BaseException:
            self._drop()  # After Ctrl-C the late answer must not pass for the next one.
            raise
        self._used = time.monotonic()
        if "error" in reply:
            raise NodeError(self.node.name, str(reply["error"]), str(reply.get("reason")))
        return reply

    def _down(self, error: Exception) -> NodeError:
        host, port = self.node.control_address
        if isinstance(error, ssl.SSLCertVerificationError):
            reason = f"its certificate is not accepted ({error.verify_message})"
            reason += "; run `pabtool deploy`"
        elif isinstance(error, ssl.SSLError) and "ALERT" in (error.reason or ""):
            reason = f"it refuses the controller's certificate ({error.reason})"
            reason += "; check its clock, and run `pabtool deploy`"
        else:
            cause = "timed out" if isinstance(error, TimeoutError) else str(error)
            cause = getattr(error, "strerror", None) or cause
            if self._tunnel:
                reason = f"no answer through SSH ({self._tunnel.complaint() or cause})"
            else:
                reason = f"no answer from {host} on TCP port {port} ({cause})"
        self._drop()
        return NodeError(self.node.name, "down", reason)

    def _drop(self) -> None:
        for resource in (self._stream, self._tunnel):
            if resource is not None:
                resource.close()
        self._stream = self._tunnel = None


class _Tunnel:
    """`ssh -W`, whose standard streams are the far end of `socket`."""

    def __init__(self, ssh: tuple[str, ...], target: tuple[str, int]) -> None:
        command = [ssh[0], "-W", "{}:{}".format(*target), "-o", "BatchMode=yes", *ssh[1:]]
        self._errors: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
        self.socket, far_end = socket.socketpair()
        self.socket.settimeout(_SSH_SECONDS)
        with far_end:
            # In a session of its own, Ctrl-C leaves it to the controller to finish first.
            self.process = subprocess.Popen(
                command,
                stdin=far_end.fileno(),
                stdout=far_end.fileno(),
                stderr=self._errors,
                start_new_session=True,
            )

    def complaint(self) -> str:
        self._errors.seek(0)
        return "; ".join(self._errors.read(4096).decode(errors="replace").strip().splitlines()[-2:])

    def close(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(1)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._errors.close()


class Controller:
    """A connection to each node of a deployment."""

    def __init__(self, deployment: Deployment) -> None:
        tls = _tls_context(Authority(deployment.state_dir))
        self._left_out = deployment.left_out
        self._connections = {name: Connection(node, tls) for name, node in deployment.nodes.items()}

    def __getitem__(self, host: str) -> Connection:
        if host not in self._connections:
            raise NodeError(host, "down", self._left_out.get(host, "no prober is deployed on it"))
        return self._connections[host]

    def close(self) -> None:
        in_parallel(Connection.close, self._connections.values())


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on every item, in threads. Unlike a pool's, they do not hold up an exit on Ctrl-C."""
    jobs = list(enumerate(items))
    results: list[Any] = [None] * len(jobs)
    errors: list[Exception] = []
    waiting = iter(jobs)

    def run() -> None:
        try:
            for index, item in waiting:
                results[index] = work(item)
        except Exception as error:
            errors.append(error)

    threads = [threading.Thread(target=run, daemon=True) for _ in jobs[:_MAX_THREADS]]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
    return results


def _tls_context(authority: Authority) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(authority.own.certificate)
        context.load_cert_chain(authority.controller.certificate, authority.controller.key)
    except OSError as error:
        raise PabError(
            f"cannot use the controller's keys in {authority.folder} ({error.strerror}); "
            "run `pabtool deploy`"
        ) from None
    return context
