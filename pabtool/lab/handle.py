"""Starting a lab, changing it, and running things in it."""

import multiprocessing
import os
import pickle
import shutil
import signal
import socket
import struct
import subprocess
import sys
import sysconfig
import tempfile
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Client, Connection
from pathlib import Path
from typing import Any, Self, TypeVar, cast

from pabtool.errors import PabError, suggestion
from pabtool.lab import linux
from pabtool.lab.access import INVENTORY
from pabtool.lab.entry import enter, interrupt
from pabtool.lab.fabric import namespace_file
from pabtool.lab.hosts import home_folder
from pabtool.lab.layouts import sites
from pabtool.lab.machine import (
    LabUnavailable,
    check_machine,
    named_folder,
    scratch_root,
    search_path,
)
from pabtool.lab.protocol import READY, SOCKET, Order
from pabtool.lab.spec import CONTROLLER, Shape, Spec
from pabtool.lab.wire import Passed
from pabtool.lab.wiring import Wiring

Result = TypeVar("Result")
Command = Sequence[str | Path]

MAX_TIME_LIMIT = 7 * 24 * 3600
_FOLDER_VARIABLE = "PABTOOL_LAB"
_GRACE_SECONDS = 10


class Lab:
    """A running lab. `with Lab(spec) as lab` removes it at the end of the block.

    It also ends with the process that started it, and after `time_limit` seconds. A lab with a
    `name` outlives that process, and others find it with `Lab.find`.
    """

    def __init__(
        self, spec: Spec | None = None, time_limit: float = 3600, name: str | None = None
    ) -> None:
        spec = spec or sites()
        if not 0 < time_limit <= MAX_TIME_LIMIT:
            raise PabError(f"a lab's time limit must be above 0, up to {MAX_TIME_LIMIT} seconds")
        check_machine(spec)
        self.folder = _new_folder(name)
        self._keeper: subprocess.Popen[bytes] | None = None
        try:
            self._start(Order(spec, self.folder, time_limit, detached=name is not None))
        except BaseException:
            self.close()
            raise

    @classmethod
    def find(cls, name: str | None = None) -> "Lab | None":
        """The running lab of that name; without one, the lab that this process is in, if any."""
        if name is None and _FOLDER_VARIABLE not in os.environ:
            return None
        lab = cls.__new__(cls)
        lab.folder = Path(os.environ[_FOLDER_VARIABLE]) if name is None else named_folder(name)
        lab._keeper = None
        return lab if lab.running else None

    @property
    def running(self) -> bool:
        try:
            self._ask("spec")
        except PabError:
            return False
        return True

    @property
    def spec(self) -> Spec:
        """The lab as it is now."""
        spec: Spec = self._ask("spec")
        return spec

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.spec)

    @property
    def inventory(self) -> Path:
        return self.folder / INVENTORY

    def home(self, host: str) -> Path:
        """The home folder of the host's account."""
        return home_folder(self.folder, host)

    def set_link(self, a: str, b: str, **changes: Any) -> None:
        """Change fields of the link's `Shape` from `a` to `b`, or of the `Link` as a whole."""
        files = {key: os.path.abspath(path) for key, path in Shape.files(changes).items()}
        self._ask("set_link", a, b, changes | files)

    def passed(self, a: str, b: str) -> Passed:
        """A running count of what the shaper from `a` to `b` has let through.

        The kernel's shapers count cross traffic too, and the wire does not. Compare only counts
        between which the link kept its shape.
        """
        passed: Passed = self._ask("passed", a, b)
        return passed

    def block(self, src: str, dst: str, blocked: bool = True) -> None:
        """Drop all UDP from one host to another in silence, or stop doing so."""
        self._ask("block", (src, dst), blocked)

    def list_host(self, host: str, listed: bool = True) -> None:
        """Put one of the spec's hosts into the inventory, or take it out. It runs either way."""
        self._ask("unlist", host, not listed)

    def stop_sshd(self, host: str) -> None:
        self._ask("kill", host, "sshd")

    def start_sshd(self, host: str) -> None:
        self._ask("start_sshd", host)

    def reboot(self, host: str) -> None:
        """Kill every process on the host, its prober too, and start only sshd again."""
        self._ask("kill", host, "")
        self.start_sshd(host)

    def popen(
        self, command: Command, node: str = CONTROLLER, **options: Any
    ) -> subprocess.Popen[Any]:
        """`subprocess.Popen` in a node's network."""
        return subprocess.Popen(command, **self._options(node, options))

    def run(
        self, command: Command, node: str = CONTROLLER, **options: Any
    ) -> subprocess.CompletedProcess[Any]:
        """`subprocess.run` in a node's network."""
        return subprocess.run(command, **self._options(node, options))

    def foreground(self, command: Command, node: str = CONTROLLER) -> int:
        """Run a command as a shell would: Ctrl-C is its business. Returns its exit status."""
        try:
            process = self.popen(command, node)
        except OSError as error:
            raise PabError(f"cannot run {command[0]}: {error.strerror}") from None
        handlers = {
            signal.SIGINT: lambda *_: interrupt(process.pid),
            signal.SIGTERM: lambda *_: process.terminate(),
        }
        before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        try:
            # Not reaped yet, so its id stays its own for a handler that runs late.
            with suppress(ChildProcessError):  # `terminate` has found it ended.
                os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        status = linux.shell_status(process.wait())
        if status == 128 + signal.SIGKILL and not self.running:
            raise PabError(f"the lab was removed or reached its time limit, ending {command[0]}")
        return status

    def call(self, function: Callable[..., Result], *arguments: Any, **keywords: Any) -> Result:
        """Run `function` in a fork of this process on the controller; return its pickled result."""
        entrance = self._entrance(CONTROLLER)
        reader, writer = multiprocessing.Pipe(duplex=False)

        def inside() -> None:
            if self._keeper and self._keeper.stdin:
                self._keeper.stdin.close()  # This copy would keep the lab up if its owner died.
            entrance()
            os.environ.update(self._environment(os.environ))
            _answer(writer, partial(function, *arguments, **keywords))

        process = multiprocessing.get_context("fork").Process(target=inside)
        process.start()
        writer.close()
        try:
            result, error = reader.recv()
        except EOFError:
            raise PabError("the lab ended, or the job in it was killed") from None
        except KeyboardInterrupt:
            interrupt(cast(int, process.pid))
            raise
        except BaseException:
            process.terminate()
            raise
        finally:
            reader.close()
            process.join(_GRACE_SECONDS)
            process.kill()
        if error:
            raise error
        return result

    def close(self) -> None:
        """End every process in the lab, and remove its networks and its folder."""
        if self._keeper:
            self._keeper.terminate()
            self._keeper.communicate()
            self._keeper = None
            shutil.rmtree(self.folder, ignore_errors=True)
            return
        with suppress(PabError):
            self._ask("end")
        deadline = time.monotonic() + _GRACE_SECONDS
        while self.folder.exists() and time.monotonic() < deadline:
            time.sleep(0.02)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self, order: Order) -> None:
        # In a session of its own the lab outlasts Ctrl-C, until its users have finished.
        self._keeper = keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", "pabtool.lab.keeper"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        assert keeper.stdin and keeper.stdout
        pickle.dump(order, keeper.stdin)
        keeper.stdin.flush()
        if (line := keeper.stdout.readline().decode().strip()) != READY:
            raise LabUnavailable(line or "it ended while starting")

    def _ask(self, name: str, *arguments: Any) -> Any:
        try:
            with Client(str(self.folder / SOCKET)) as keeper:
                keeper.send((name, arguments))
                reply = keeper.recv()
        except (OSError, EOFError):
            raise PabError("the lab has ended") from None
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _keeper_pid(self) -> int:
        """The kernel's word for it, which unlike a pid file is never stale."""
        with socket.socket(socket.AF_UNIX) as connection:
            if connection.connect_ex(str(self.folder / SOCKET)):
                raise PabError("the lab has ended")
            credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        return int(struct.unpack("3i", credentials)[0])

    def _entrance(self, node: str) -> Callable[[], None]:
        nodes = self.wiring.nodes
        if node not in nodes:
            raise PabError(f"the lab has no node {node!r}; {suggestion(node, nodes)}")
        if os.environ.get(_FOLDER_VARIABLE) == str(self.folder):
            if node == CONTROLLER:
                return lambda: None
            if os.geteuid() != 0:
                raise PabError(f"without root, {node} can be entered only from outside the lab")
        return partial(enter, self._keeper_pid(), namespace_file(self.folder, node))

    def _options(self, node: str, options: dict[str, Any]) -> dict[str, Any]:
        environment = self._environment(options.get("env") or os.environ)
        return options | {"env": environment, "preexec_fn": self._entrance(node)}

    def _environment(self, base: Mapping[str, str]) -> dict[str, str]:
        return dict(base) | {
            _FOLDER_VARIABLE: str(self.folder),
            "PABTOOL_INVENTORY": str(self.inventory),
            "ANSIBLE_INVENTORY": str(self.inventory),
            "ANSIBLE_HOME": str(self.folder / "ansible"),
            "ANSIBLE_SSH_CONTROL_PATH_DIR": str(self.folder / "cp"),
            "PATH": os.pathsep.join([sysconfig.get_path("scripts"), search_path()]),
        }


def _answer(writer: Connection, job: Callable[[], object]) -> None:
    try:
        outcome: tuple[object, BaseException | None] = (job(), None)
    except BaseException as error:
        # A traceback does not survive pickling.
        error.add_note("In the lab:\n" + "".join(traceback.format_tb(error.__traceback__)))
        outcome = (None, error)
    with suppress(BrokenPipeError):
        writer.send(outcome)


def _new_folder(name: str | None) -> Path:
    if name is None:
        return Path(tempfile.mkdtemp(prefix="pablab-", dir=scratch_root()))
    if Lab.find(name):
        raise PabError(f"lab {name!r} is up already; `pabtool lab down` removes it")
    folder = named_folder(name)
    shutil.rmtree(folder, ignore_errors=True)  # What a lab left when its keeper was killed.
    folder.mkdir(mode=0o700)
    return folder
