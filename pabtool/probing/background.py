"""Work on paths that goes on beside the probes."""

import threading
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Background(Generic[Result]):
    """Does `work` on the paths that were added, in a thread that lives while there are any."""

    def __init__(self, work: Callable[[list[int]], Iterable[Result]]) -> None:
        self._work = work
        self._waiting: set[int] = set()
        self._results: list[Result] = []
        self._error: Exception | None = None
        self._lock = threading.Lock()
        self.running = False

    def add(self, paths: Iterable[int]) -> None:
        with self._lock:
            self._waiting.update(paths)
            if self._waiting and not self.running:
                self.running = True
                threading.Thread(target=self._run, daemon=True).start()

    def take(self) -> list[Result]:
        """The results so far. A bug in the thread is raised here."""
        with self._lock:
            results, error, self._results, self._error = self._results, self._error, [], None
        if error:
            raise error
        return results

    def _run(self) -> None:
        while paths := self._next():
            try:
                results = list(self._work(paths))
            except Exception as error:
                results, self._error = [], error
            with self._lock:
                self._results += results

    def _next(self) -> list[int]:
        with self._lock:
            paths, self._waiting = sorted(self._waiting), set()
            self.running = bool(paths)
            return paths
