"""The lab's hosts: an sshd each, whose only account has no privileges."""

import os
import signal
import socket
import subprocess
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from pabtool.errors import PabError
from pabtool.lab import linux
from pabtool.lab.access import USER
from pabtool.lab.fabric import Fabric, namespace_file
from pabtool.lab.machine import router_core, tool
from pabtool.lab.spec import Spec

_UID = 1000
_START_SECONDS = 30


def home_folder(folder: Path, host: str) -> Path:
    return folder / "home" / host


class Hosts:
    """Lives in the keeper, whose /proc shows the lab's processes and no others."""

    def __init__(self, fabric: Fabric, folder: Path) -> None:
        self._fabric = fabric
        self._folder = folder
        self._servers: dict[str, subprocess.Popen[bytes]] = {}
        (folder / "etc").mkdir()
        (folder / "etc" / "group").write_text(f"{USER}:x:{_UID}:\n")

    def start_sshd(self, *hosts: str) -> None:
        for host in hosts:
            if host not in self._servers:
                self._servers[host] = self._launch(host)
        deadline = time.monotonic() + _START_SECONDS
        for host in hosts:
            while not self._listening(host):
                if self._servers[host].poll() is not None or time.monotonic() > deadline:
                    log = " ".join(self._log(host).read_text().split())
                    raise PabError(f"sshd did not start on {host}: {log}")
                time.sleep(0.005)

    def kill(self, host: str, prefix: str = "") -> None:
        """Kill sshd, and the host's other processes whose name starts with `prefix`."""
        network = namespace_file(self._folder, host)
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):  # It has ended meanwhile.
                name = (process / "comm").read_text()
                if (process / "ns/net").samefile(network) and name.startswith(prefix):
                    os.kill(int(process.name), signal.SIGKILL)
        if server := self._servers.pop(host, None):
            server.kill()
            server.wait()

    def _launch(self, host: str) -> subprocess.Popen[bytes]:
        home = home_folder(self._folder, host)
        home.mkdir(parents=True, exist_ok=True)
        passwd = self._folder / "etc" / f"passwd.{host}"
        passwd.write_text(f"{USER}:*:{_UID}:{_UID}::{home}:/bin/sh\n")
        with self._fabric.inside(host), self._log(host).open("wb") as log:
            try:
                return subprocess.Popen(
                    [tool("sshd"), "-D", "-e", "-f", self._folder / "sshd_config"],
                    stdout=log,
                    stderr=log,
                    preexec_fn=partial(_isolate, host, passwd, self._fabric.wiring.spec),
                )
            except subprocess.SubprocessError:
                raise PabError("the kernel refuses a user namespace for sshd") from None

    def _listening(self, host: str) -> bool:
        with self._fabric.socket(host, socket.SOCK_STREAM) as client:
            return (
                client.connect_ex(("::1" if self._fabric.wiring.spec.ipv6 else "127.0.0.1", 22))
                == 0
            )

    def _log(self, host: str) -> Path:
        return self._folder / "etc" / f"sshd.{host}.log"


def _isolate(host: str, passwd: Path, spec: Spec) -> None:
    """Give this process a host's name, account and terminals, then that account's identity.

    An sshd that is not root changes neither groups nor root folder, which a lab without root
    could not allow. The empty /run hides the machine's systemd and name cache.
    """
    linux.unshare(linux.MOUNT | linux.UTS)
    socket.sethostname(host)
    linux.mount(passwd, "/etc/passwd", flags=linux.BIND)
    linux.mount(passwd.with_name("group"), "/etc/group", flags=linux.BIND)
    linux.mount("tmpfs", "/run", "tmpfs")
    linux.mount("devpts", "/dev/pts", "devpts", options="newinstance,ptmxmode=666,mode=600")
    if spec.realtime:
        linux.prefer(1)
    if spec.router_core:
        os.sched_setaffinity(0, os.sched_getaffinity(0) - {router_core()})
    linux.become(_UID, _UID)
