"""Keeping the open control connections within what the process may hold."""

import contextlib
import resource
import threading
from collections import OrderedDict
from typing import Protocol

# Two connections to each of 4,096 hosts, and as many files again for everything else.
_FILES_WANTED = 16_384
# Each is an ssh process of about 5 MB here, and a login on the bastion.
_MAX_TUNNELS = 256


class Pooled(Protocol):
    def evict(self) -> bool:
        """Disconnect unless in use, and say whether that was done."""


class Pool:
    """Holds up to `size` connections. The one that was unused for longest makes room."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._open: OrderedDict[Pooled, None] = OrderedDict()
        self._lock = threading.Lock()

    def use(self, connection: Pooled) -> None:
        with self._lock:
            self._open[connection] = None
            self._open.move_to_end(connection)
            if len(self._open) <= self.size:
                return
            others = list(self._open)[:-1]
        for other in others:
            if other.evict() and len(self._open) <= self.size:
                return

    def remove(self, connection: Pooled) -> None:
        with self._lock:
            self._open.pop(connection, None)


def make_pools() -> tuple[Pool, Pool]:
    """For direct connections and for tunnels. They leave a quarter of the files to others."""
    files, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _FILES_WANTED if most == resource.RLIM_INFINITY else min(_FILES_WANTED, most)
    if files == resource.RLIM_INFINITY:
        files = _FILES_WANTED
    elif files < wanted:
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))
            files = wanted
    return Pool(files // 2), Pool(min(_MAX_TUNNELS, files // 8))  # A tunnel takes two files.
