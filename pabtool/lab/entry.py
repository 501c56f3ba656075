"""Moving a freshly forked process into a lab."""

import os
import signal
from pathlib import Path
from typing import NoReturn

from pabtool.lab import linux

_HELD = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGUSR1", "SIGTERM", "SIGCHLD")


def enter(keeper: int, network: Path) -> None:
    """Join the keeper's namespaces and the network namespace `network`, as the same user.

    Only children are born into a PID namespace. So this returns in a child, while the calling
    process stands in for it: same exit status, and killing the one kills the other.
    """
    folder, uid, gid = os.getcwd(), os.geteuid(), os.getegid()
    theirs = Path(f"/proc/{keeper}/ns")
    kinds = [k for k in ("user", "pid", "mnt") if not (theirs / k).samefile(f"/proc/self/ns/{k}")]
    linux.join(*(theirs / kind for kind in kinds))
    linux.join(network)
    held = [signal.Signals[name] for name in _HELD]
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, held)
    if child := os.fork():
        _stand_in(child, held)
    if os.geteuid() != uid:
        linux.become(uid, gid)
    linux.die_with_parent()
    os.chdir(folder)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def interrupt(stand_in: int) -> None:
    """Pass on a SIGINT that this process got, unless it went to the whole group as Ctrl-C does."""
    os.kill(stand_in, signal.SIGUSR1)


def _stand_in(child: int, held: list[signal.Signals]) -> NoReturn:
    code, group_interrupted = 1, False
    try:
        # Whoever reads the child's pipes waits until every copy of them is closed.
        os.closerange(0, os.sysconf("SC_OPEN_MAX"))
        while not (ended := os.waitpid(child, os.WNOHANG))[0]:
            number = signal.sigwait(held)
            if number in (signal.SIGTERM, signal.SIGHUP):
                os.kill(child, number)
            elif number == signal.SIGINT:
                group_interrupted = True
            elif number == signal.SIGUSR1:
                if not group_interrupted:
                    os.kill(child, signal.SIGINT)
                group_interrupted = False
        code = os.waitstatus_to_exitcode(ended[1])
    finally:
        os._exit(linux.shell_status(code))
