"""The namespace system calls, which Python 3.11 lacks."""

import ctypes
import os
import signal
from contextlib import suppress
from pathlib import Path

MOUNT, UTS, USER, PID, NET = 0x20000, 0x4000000, 0x10000000, 0x20000000, 0x40000000
BIND, RECURSIVE, PRIVATE = 0x1000, 0x4000, 0x40000
NO_PRIVILEGES = 0x2 | 0x4 | 0x8  # nosuid, nodev, noexec
_DETACH = 2
_SET_PARENT_DEATH_SIGNAL = 1


def _call(name: str, *arguments: object) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments) != 0:
        code = ctypes.get_errno()
        raise OSError(code, f"{name}: {os.strerror(code)}")


def unshare(kinds: int) -> None:
    _call("unshare", kinds)


def join(*namespaces: Path) -> None:
    # All are opened first, since joining a mount namespace changes what the paths mean.
    descriptors = [os.open(namespace, os.O_RDONLY) for namespace in namespaces]
    try:
        for descriptor in descriptors:
            _call("setns", descriptor, 0)
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def mount(
    source: str | Path, target: str | Path, kind: str = "", flags: int = 0, options: str = ""
) -> None:
    names = map(os.fsencode, (source, target, kind))
    _call("mount", *names, ctypes.c_ulong(flags), options.encode() or None)


def unmount(target: Path) -> None:
    _call("umount2", os.fsencode(target), _DETACH)


def become(uid: int, gid: int) -> None:
    """Take these ids in a new user namespace. Towards the machine, the user stays the same."""
    maps = {"uid_map": f"{uid} {os.geteuid()} 1", "gid_map": f"{gid} {os.getegid()} 1"}
    unshare(USER)
    for name, content in {"setgroups": "deny", **maps}.items():
        Path("/proc/self", name).write_text(content)


def prefer(priority: int) -> None:
    """Run this process and its children ahead of the machine's other work, if that is allowed."""
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(priority))


def die_with_parent() -> None:
    _call("prctl", _SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))


def shell_status(code: int) -> int:
    """A return code as a shell gives it: 128 + n after signal n."""
    return code if code >= 0 else 128 - code
