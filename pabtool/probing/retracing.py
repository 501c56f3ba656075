"""Tracing beside a run's probes: known routes again, and others when they are first probed."""

import threading
import time

import numpy as np

from pabtool.probing import routes
from pabtool.probing.background import Background
from pabtool.probing.control import Controller
from pabtool.topology.model import Topology

# A new topology makes every estimator reroute, so first traces are handed over in batches.
_BATCH_SECONDS = 60.0


class Retracer:
    def __init__(self, controller: Controller, topology: Topology) -> None:
        self._controller = controller
        self._topology = topology
        self._background = Background(self._trace)
        self._untraced: set[int] = set()
        self._next_batch = 0.0
        self._lock = threading.Lock()

    def start(self) -> None:
        """Trace every known route again, unless they were written by hand and have no hops."""
        topology, known = self._topology, self._topology.known_routes
        if not self._background.running and all(route.hops is not None for route in known):
            paths = (topology.positions[route.src, route.dst] for route in known)
            self._background.add(path for path in paths if topology.active[path])

    def probed(self, path: int) -> None:
        if not self._topology.traced(np.array([path]))[0]:
            with self._lock:
                self._untraced.add(path)

    def take(self) -> Topology | None:
        """The newest topology, if it has changed since the last call."""
        if self._untraced and not self._background.running and time.monotonic() > self._next_batch:
            with self._lock:
                paths, self._untraced = self._untraced, set()
            self._next_batch = time.monotonic() + _BATCH_SECONDS
            self._background.add(paths)
        changed = self._background.take()
        return changed[-1] if changed else None

    def _trace(self, paths: list[int]) -> list[Topology]:
        pairs = [(route.src, route.dst) for route in map(self._topology.paths.__getitem__, paths)]
        topology = routes.retrace(self._controller, self._topology, pairs)
        if topology is None:
            return []
        self._topology = topology
        return [topology]
