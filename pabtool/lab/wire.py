"""Building and steering the wire, which gives links the habits that the kernel's shapers lack."""

import hashlib
import os
import platform
import shutil
import subprocess
from array import array
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

from pabtool.errors import PabError
from pabtool.lab import linux
from pabtool.lab.shape import Shape
from pabtool.lab.traces import pattern, read_chances

ADDRESS = "02:fe:00:00:00:00"
"""The wire takes the frames that are sent to this hardware address."""
MAX_RATE = 500
"""Mbit/s. Each frame takes the wire several microseconds, and small ones come every few."""

_SOURCE = Path(__file__).with_name("wire.c")
_QUEUE = 1000  # Packets, as Linux gives an interface.
_PRIORITY = 3  # Above the hosts and the cross traffic: a late frame is a false measurement.
_ETHERTYPES = {False: 0x0800, True: 0x86DD}
# The wire counts in bytes and seconds.
_UNITS = {"rate": 125e3, "cross": 125e3, "fill": 125e3, "delay": 1e-3, "jitter": 1e-3, "slot": 1e-3}

End = tuple[Path, str]
"""A network namespace, and a device in it."""


@dataclass(frozen=True)
class Passed:
    """What a shaper has let through, in IP packets. `late` ones left a stalled wire 0.25 ms or more
    after their time."""

    bytes: int = 0
    packets: int = 0
    late: int = 0


def build(spare_folder: Path) -> Path:
    """The compiled wire: from the user's cache, or in `spare_folder` if that cannot be used."""
    digest = hashlib.sha256(_SOURCE.read_bytes()).hexdigest()[:16]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "pabtool")
    cached = cache / f"wire-{platform.machine()}-{digest}"
    if os.access(cached, os.X_OK):
        return cached
    compiler = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if compiler is None:
        raise PabError(
            "links with delay, loss or other habits need a C compiler on this machine "
            "(Debian and Ubuntu: sudo apt-get install gcc libc6-dev)"
        )
    program = spare_folder / "wire"
    command = [compiler, "-O2", "-o", str(program), str(_SOURCE), "-lm"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise PabError(
            f"{compiler} cannot build the lab's wire (Debian and Ubuntu: sudo apt-get install "
            f"libc6-dev): {' '.join(done.stderr.split())[:300]}"
        )
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
        # Labs that start together must never run half a file.
        Path(shutil.copy(program, cache / f".{spare_folder.name}")).replace(cached)
    return program


class Wire:
    """One process for all of a lab's links. It lives in the keeper, and ends with it."""

    def __init__(self, folder: Path, ipv6: bool, realtime: bool) -> None:
        self._folder, self._ethertype = folder, _ETHERTYPES[ipv6]
        self._numbers: dict[End, int] = {}
        self._process = subprocess.Popen(
            [build(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            preexec_fn=partial(linux.prefer, _PRIORITY) if realtime else None,
        )

    def set(self, near: End, far: End, shape: Shape) -> None:
        if near not in self._numbers:
            self._order("open", len(self._numbers), self._ethertype, *near, *far)
            self._numbers[near] = len(self._numbers)
        keys = {"queue": _QUEUE} | shape.without_burst().habits()
        words = [
            f"{key}={value * _UNITS.get(key, 1)}"
            for key, value in keys.items()
            if not isinstance(value, str)
        ]
        if shape.trace:
            words.append(self._table("trace", read_chances(shape.trace)))
        if shape.cross:
            words.append(self._table("pattern", chain.from_iterable(pattern(shape.traffic))))
        self._order("set", self._numbers[near], *words)

    def passed(self, near: End) -> Passed:
        return Passed(*map(int, self._order("count", self._numbers[near])))

    def _table(self, key: str, values: Iterable[float]) -> str:
        file = self._folder / f"wire.{key}"
        file.write_bytes(array("d", values))
        return f"{key}={file}"

    def _order(self, *words: object) -> list[str]:
        assert self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):
            print(*words, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline().split()
        if answer[:1] != ["ok"]:
            raise PabError(f"the lab's wire failed: {' '.join(answer) or 'it has ended'}")
        return answer[1:]
