"""The controller's connections to probers: TLS over TCP or through SSH, kept open between uses."""

import contextlib
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, TypeVar

from pabtool.errors import PabError
from pabtool.fleet.authority import Authority, server_name
from pabtool.fleet.state import Deployment, Node
from pabtool.prober.protocol import (
    IDLE_SECONDS,
    PROTOCOL,
    Message,
    is_readable,
    read_message,
    write_message,
)
from pabtool.probing.pool import Pool, make_pools
from pabtool.probing.tunnel import Tunnel

ANSWER_SECONDS = 3.0
# By default a bastion's sshd begins to refuse connections when ten have yet to log in.
_SSH_LOGINS = threading.Semaphore(8)
_MAX_THREADS = 128
# For the whole process, as its limit on open files is.
_pools = cache(make_pools)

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
        self._tunnel: Tunnel | None = None
        self._used = 0.0
        self._closed = False
        self._holders = self._owed = 0
        self._lock = threading.RLock()
        self._next: tuple[Node, ssl.SSLContext] | None = None

    @property
    def is_old(self) -> bool:
        """Whether the prober is of the first revision: no batches, no early stop, no echoes."""
        return "revision" not in self.hello

    def call(self, op: str, takes: float = 0.0, /, **fields: Any) -> Message:
        """Make a request whose work `takes` up to that many seconds."""
        with self.held():
            self.ask(op, **fields)
            return self.answer(takes)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Open, and this thread's alone, so that it can `ask` now and take the `answer` later."""
        with self._lock:
            self.open()
            self._holders += 1
            try:
                yield
            finally:
                self._holders -= 1
                # After Ctrl-C, say, a late answer must not pass for the next one.
                if self._owed and not self._holders:
                    self._drop()

    def ask(self, op: str, answers: int = 1, /, **fields: Any) -> None:
        try:
            write_message(self._connected(), {"op": op, **fields}, self._patience)
        except OSError as error:
            raise self._down(error) from None
        self._owed += answers

    def has_answer(self, within: float) -> bool:
        return self._stream is None or is_readable(self._stream, within)

    def answer(self, takes: float = 0.0) -> Message:
        try:
            reply = read_message(self._connected(), self._patience + takes, self._patience)
        except OSError as error:
            raise self._down(error) from None
        self._used = time.monotonic()
        self._owed -= 1
        if "error" in reply:
            self._owed = 0  # A refusal is a request's last answer.
            raise NodeError(self.node.name, str(reply["error"]), str(reply.get("reason")))
        return reply

    def open(self) -> None:
        with self._lock:
            if self._closed:
                raise NodeError(self.node.name, "down", "the controller is stopping")
            if self._next and not self._holders:
                self._drop()
                (self.node, self._tls), self._next = self._next, None
            if self.is_open():
                self._pool.use(self)
                return
            self._drop()
            self._pool.use(self)
            try:
                with _SSH_LOGINS if self.node.ssh else contextlib.nullcontext():
                    self._connect()
                self._greet()
            except (OSError, UnicodeError) as error:
                raise self._down(error) from None
            except BaseException:
                self._drop()
                raise

    def is_open(self) -> bool:
        with self._lock:
            if self._stream is None or time.monotonic() - self._used > IDLE_SECONDS / 2:
                return False
            # A prober speaks only when asked, so anything to read is the end of the connection.
            return not is_readable(self._stream)

    def evict(self) -> bool:
        if not self._lock.acquire(blocking=False):
            return False
        try:
            if not self._holders:
                self._drop()
            return not self._holders
        finally:
            self._lock.release()

    def redirect(self, node: Node, tls: ssl.SSLContext) -> None:
        """Use this address and these keys, once the request under way has its answer."""
        self._next = node, tls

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

    @property
    def _pool(self) -> Pool:
        return _pools()[self.node.ssh is not None]

    @property
    def _patience(self) -> float:
        return ANSWER_SECONDS + 4 * self.round_trip

    def _connected(self) -> ssl.SSLSocket:
        if self._stream is None:
            raise ConnectionResetError("the connection was closed")
        return self._stream

    def _connect(self) -> None:
        if self.node.ssh:
            self._tunnel = Tunnel(self.node.ssh, self.node.control_address)
            plain = self._tunnel.socket
        else:
            plain = socket.create_connection(self.node.control_address, ANSWER_SECONDS)
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with plain:
            self._stream = self._tls.wrap_socket(plain, server_hostname=server_name(self.node.name))
        self.certificate = self._stream.getpeercert(binary_form=True) or b""

    def _greet(self) -> None:
        asked = time.monotonic()
        self.ask("hello")
        self.hello = self.answer()
        self.round_trip = time.monotonic() - asked
        if self.hello.get("protocol") != PROTOCOL:
            reason = "its prober is of another version; run `pabtool deploy`"
            raise NodeError(self.node.name, "version", reason)
        with self.reading():
            self.clock_offset = self.hello["time"] - (time.time() - self.round_trip / 2)

    def greet_again(self) -> None:
        """For a true `round_trip`: the first answer also waited for the handshake's end."""
        with self.held():
            self._greet()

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
        self._owed = 0
        self._pool.remove(self)


class Controller:
    """A connection to each node of a deployment."""

    def __init__(self, deployment: Deployment) -> None:
        self._connections: dict[str, Connection] = {}
        self.reload(deployment)

    def reload(self, deployment: Deployment) -> None:
        """Take up new nodes, addresses and keys. Requests to the nodes that stay are finished."""
        tls = _tls_context(Authority(deployment.state_dir))
        before = self._connections
        for name in before.keys() & deployment.nodes.keys():
            before[name].redirect(deployment.nodes[name], tls)
        self._left_out = deployment.left_out
        self._connections = {
            name: before.get(name) or Connection(node, tls)
            for name, node in deployment.nodes.items()
        }
        for name in before.keys() - deployment.nodes.keys():
            before[name].close()

    def __getitem__(self, host: str) -> Connection:
        if (connection := self._connections.get(host)) is None:
            raise NodeError(host, "down", self._left_out.get(host, "no prober is deployed on it"))
        return connection

    def close(self) -> None:
        in_parallel(Connection.close, self._connections.values())


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on every item, in threads. Unlike a pool's, they do not hold up an exit on Ctrl-C."""
    jobs = list(enumerate(items))
    results: list[Any] = [None] * len(jobs)
    errors: list[Exception] = []
    waiting = iter(jobs)
    # Each thread may hold a connection, and the pool can close none that is in use.
    most = min(_MAX_THREADS, _pools()[0].size // 4)

    def run() -> None:
        try:
            for index, item in waiting:
                results[index] = work(item)
        except Exception as error:
            errors.append(error)

    threads = [threading.Thread(target=run, daemon=True) for _ in jobs[:most]]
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
