"""Moving a freshly forked process into a lab."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from pabtool.lab import linux

# A terminal sends these to the whole process group, so passing them on would double them.
_FROM_TERMINAL = (signal.SIGINT, signal.SIGQUIT)
_PASSED_ON = (signal.SIGTERM, signal.SIGHUP)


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
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _FROM_TERMINAL + _PASSED_ON)
    if child := os.fork():
        _stand_in(child)
    if os.geteuid() != uid:
        linux.become(uid, gid)
    linux.die_with_parent()
    os.chdir(folder)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def standing_in(child: int) -> Iterator[None]:
    """Leave it to `child` what to do about the signals that ask this process to end."""

    def pass_on(number: int, _: object) -> None:
        if number in _PASSED_ON:
            with suppress(ProcessLookupError):
                os.kill(child, number)

    before = {number: signal.signal(number, pass_on) for number in _FROM_TERMINAL + _PASSED_ON}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stand_in(child: int) -> NoReturn:
    code = 1
    try:
        # Whoever reads the child's pipes waits until every copy of them is closed.
        os.closerange(0, os.sysconf("SC_OPEN_MAX"))
        with standing_in(child):
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _PASSED_ON)
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    finally:
        os._exit(linux.shell_status(code))
