"""Paths that somebody has asked about, and that wait for a probe of their own."""

from collections.abc import Iterable

import numpy as np

from pabtool.arrays import Bools

WANTED_SECONDS = 60.0
"""A path waits this long at most, and asking again for it within that time changes nothing."""

_MOST_WANTED = 1000


class Wanted:
    """They get every other probe at most, so questions cannot starve the rest of the mesh."""

    def __init__(self) -> None:
        self._since: dict[int, float] = {}
        self._waiting: set[int] = set()
        self._their_turn = True

    def add(self, paths: Iterable[int], time: float) -> None:
        self._forget(time)
        for path in paths:
            if path not in self._since and len(self._since) < _MOST_WANTED:
                self._since[path] = time
                self._waiting.add(path)

    def among(self, usable: Bools, time: float) -> Bools | None:
        """Those of the `usable` paths that should go next, if any should."""
        self._forget(time)
        paths = [path for path in self._waiting if path < len(usable) and usable[path]]
        if not (paths and self._their_turn):
            return None
        wanted = np.zeros_like(usable)
        wanted[paths] = True
        return wanted

    def sent(self, path: int) -> None:
        self._their_turn = path not in self._waiting
        self._waiting.discard(path)

    def _forget(self, time: float) -> None:
        while self._since and self._since[path := next(iter(self._since))] < time - WANTED_SECONDS:
            del self._since[path]
            self._waiting.discard(path)
