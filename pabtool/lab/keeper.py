"""The processes that hold a lab, started as `python -m pabtool.lab.keeper`.

The warden stays outside and waits for a reason to end the lab. Its child is init of the lab's PID
namespace: when that dies, however it does, the kernel kills everything in the lab, and with the
last process the networks and mounts vanish. Init's child builds the lab and serves changes.
"""

import errno
import os
import pickle
import select
import shutil
import signal
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Listener
from pathlib import Path
from typing import Any, NoReturn

from pabtool.errors import PabError
from pabtool.lab import linux
from pabtool.lab.access import ssh_nodes, write_access, write_inventory
from pabtool.lab.cross import CrossTraffic
from pabtool.lab.fabric import Fabric
from pabtool.lab.hosts import Hosts
from pabtool.lab.protocol import READY, SOCKET, Order
from pabtool.lab.spec import Spec
from pabtool.lab.wire import Passed


@dataclass
class Controls:
    """What `Lab` can ask for, by the name of the method."""

    fabric: Fabric
    hosts: Hosts
    cross: CrossTraffic
    folder: Path

    def spec(self) -> Spec:
        return self.fabric.wiring.spec

    def set_link(self, a: str, b: str, changes: dict[str, Any]) -> None:
        self.fabric.change(self.spec().with_link(a, b, **changes))
        self.cross.follow()

    def passed(self, a: str, b: str) -> Passed:
        return self.fabric.passed(a, b)

    def block(self, pair: tuple[str, str], blocked: bool) -> None:
        self._mark("blocked", pair, blocked, pair)

    def unlist(self, host: str, unlisted: bool) -> None:
        self._mark("unlisted", host, unlisted, [host])
        write_inventory(self.fabric.wiring, self.folder)

    def start_sshd(self, host: str) -> None:
        self.spec().check_host(host)
        self.hosts.start_sshd(host)

    def kill(self, host: str, prefix: str) -> None:
        self.spec().check_host(host)
        self.hosts.kill(host, prefix)

    def end(self) -> NoReturn:
        os._exit(0)

    def _mark(self, key: str, member: object, present: bool, hosts: Iterable[str]) -> None:
        """Add `member` to the spec's tuple `key`, or take it out."""
        spec = self.spec()
        for host in hosts:
            spec.check_host(host)
        others = tuple(other for other in getattr(spec, key) if other != member)
        change: dict[str, Any] = {key: (*others, member) if present else others}
        self.fabric.change(replace(spec, **change))


def _serve(order: Order) -> None:
    fabric = Fabric(order.spec, order.folder)
    write_access(fabric.wiring, order.folder)
    hosts = Hosts(fabric, order.folder)
    hosts.start_sshd(*(node for node in ssh_nodes(fabric.wiring) if node not in order.spec.down))
    listener = Listener(str(order.folder / SOCKET), backlog=64)
    controls = Controls(fabric, hosts, CrossTraffic(fabric), order.folder)
    _report(READY)
    while True:
        # A client that went away is no reason to end the lab.
        with listener.accept() as client, suppress(EOFError, ConnectionError):
            name, arguments = client.recv()
            try:
                reply = getattr(controls, name)(*arguments)
            except Exception as error:
                reply = error
            client.send(reply)


def _init(order: Order) -> None:
    linux.die_with_parent()
    try:
        linux.mount("none", "/", flags=linux.RECURSIVE | linux.PRIVATE)
        linux.mount("proc", "/proc", "proc", linux.NO_PRIVILEGES)
    except OSError as error:
        raise _refused(error) from None
    server = _fork(_serve, order)
    while os.wait()[0] != server:
        pass


def _watch(order: Order) -> None:
    kinds = linux.MOUNT | linux.PID | linux.NET
    try:
        try:
            linux.unshare(kinds)
        except PermissionError:
            linux.become(0, 0)
            linux.unshare(kinds)
    except OSError as error:
        raise _refused(error) from None
    # Only init's side of this pipe stays open, so it becomes readable when init has ended.
    init_ended, held_by_init = os.pipe()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    init = _fork(_init, order)
    try:
        os.close(held_by_init)
        # Likewise, standard input ends when the owner does.
        select.select([init_ended, *([] if order.detached else [0])], [], [], order.time_limit)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.kill(init, signal.SIGKILL)
        os.waitpid(init, 0)


def _refused(error: OSError) -> PabError:
    # By name, since the text for a limit of 0 namespaces is "No space left on device".
    return PabError(
        f"the kernel refuses to make namespaces ({errno.errorcode.get(error.errno or 0)}). Use "
        "root or allow unprivileged user namespaces; a container must be privileged"
    )


def _fork(job: Callable[[Order], None], order: Order) -> int:
    if child := os.fork():
        return child
    try:
        _reporting(job, order)
    finally:
        os._exit(0)


def _reporting(job: Callable[[Order], None], order: Order) -> None:
    try:
        job(order)
    except Exception as error:
        _report(str(error) if isinstance(error, PabError | OSError) else repr(error))


def _report(line: str) -> None:
    with suppress(BrokenPipeError):
        os.write(1, f"{line}\n".encode())


def main() -> None:
    order = pickle.load(sys.stdin.buffer)
    os.chdir("/")
    try:
        _reporting(_watch, order)
    finally:
        # The namespace files are mount points here, which cannot be removed while mounted.
        for file in order.folder.glob("net/*"):
            with suppress(OSError):
                linux.unmount(file)
        shutil.rmtree(order.folder, ignore_errors=True)


if __name__ == "__main__":
    main()
