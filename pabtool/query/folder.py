"""Questions put to a run folder. The service and the Python API both answer through this."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from pabtool.errors import PabError, suggestion
from pabtool.query.bottlenecks import limiting_links, path_bottlenecks
from pabtool.query.history import History
from pabtool.query.relay import best_relay
from pabtool.query.view import View
from pabtool.store.manifest import read_manifest
from pabtool.store.reader import Run
from pabtool.store.snapshot import SNAPSHOT_FILE, Snapshot

Document = dict[str, Any]
Parameters = Mapping[str, str]


class BadQuestion(PabError):
    """A parameter is missing, unknown or malformed."""


class NotFound(PabError):
    """The run has no such host or path."""


class RunFolder:
    """Reads the snapshot again whenever it has changed. Safe to share between threads."""

    def __init__(self, folder: Path, max_age: float | None = None) -> None:
        self.folder = folder
        self._max_age = max_age
        self._histories = lru_cache(maxsize=64)(partial(History, Run(folder)))
        self._history_lock = threading.Lock()
        self._snapshot_lock = threading.Lock()
        self._loaded: tuple[int, Snapshot] | None = None

    def written(self) -> int:
        """When the snapshot last changed, in nanoseconds; 0 if there is none."""
        try:
            return (self.folder / SNAPSHOT_FILE).stat().st_mtime_ns
        except FileNotFoundError:
            return 0

    def certificates_end(self) -> float | None:
        """When the first of the deployment's certificates ends, as the tracker last noted it."""
        return read_manifest(self.folder).get("certificates_end")

    def view(self, max_age: float | None = None) -> View:
        with self._snapshot_lock:
            written = self.written()
            if self._loaded is None or self._loaded[0] != written:
                self._loaded = written, self._load()
            snapshot = self._loaded[1]
        return View(snapshot, max_age or self._max_age)

    def _load(self) -> Snapshot:
        snapshot = Snapshot.load(self.folder)
        old = self._loaded[1] if self._loaded else snapshot
        if snapshot.progress.seq < old.progress.seq:
            self._histories.cache_clear()  # The folder may hold another run now.
        if snapshot.topology == old.topology:
            # The old object has its indexes built already.
            return replace(snapshot, topology=old.topology)
        return snapshot

    def ask(self, question: str, parameters: Parameters) -> Document:
        """The JSON document of the route /api/QUESTION."""
        if question not in _QUESTIONS:
            raise NotFound(f"unknown question {question!r}; {suggestion(question, _QUESTIONS)}")
        answer, names = _QUESTIONS[question]
        known = {"max_age", *names}
        for name in parameters.keys() - known:
            raise BadQuestion(f"unknown parameter {name!r}; {suggestion(name, known)}")
        view = self.view(_positive(parameters, "max_age"))
        for host in map(parameters.get, ("src", "dst")):
            hosts = view.snapshot.topology.hosts
            if host is not None and host not in hosts:
                raise NotFound(f"unknown host {host!r}; {suggestion(host, hosts)}")
        return {"status": vars(view.status)} | answer(self, view, parameters)

    def _paths(self, view: View, parameters: Parameters) -> Document:
        src, dst = parameters.get("src"), parameters.get("dst")
        paths = [vars(e) for e in view.estimates if src in (None, e.src) and dst in (None, e.dst)]
        return {"paths": paths}

    def _path(self, view: View, parameters: Parameters) -> Document:
        src, dst = _ends(parameters)
        try:
            path = view.snapshot.topology.index(src, dst)
        except PabError as error:
            raise NotFound(str(error)) from None
        rate = _positive(parameters, "rate")
        links = path_bottlenecks(view, path)
        document: Document = {
            "path": vars(view.estimates[path]),
            "probability": None if rate is None else view.probability(path, rate),
            "bottlenecks": None if links is None else [vars(link) for link in links],
        }
        if parameters.get("history") not in ("0", "false"):
            with self._history_lock:
                history = self._histories(view.status.estimator, view.status.repeat, src, dst)
                document["history"] = history.points()
        return document

    def _relay(self, view: View, parameters: Parameters) -> Document:
        relay = best_relay(view, *_ends(parameters))
        return {"relay": relay and vars(relay)}

    def _links(self, view: View, parameters: Parameters) -> Document:
        return {"links": limiting_links(view)}

    def _nodes(self, view: View, parameters: Parameters) -> Document:
        return {"nodes": [vars(node) for node in view.snapshot.nodes]}


_QUESTIONS: dict[str, tuple[Callable[[RunFolder, View, Parameters], Document], tuple[str, ...]]] = {
    "status": (lambda *_: {}, ()),
    "paths": (RunFolder._paths, ("src", "dst")),
    "path": (RunFolder._path, ("src", "dst", "rate", "history")),
    "relay": (RunFolder._relay, ("src", "dst")),
    "links": (RunFolder._links, ()),
    "nodes": (RunFolder._nodes, ()),
}


def _ends(parameters: Parameters) -> tuple[str, str]:
    if "src" not in parameters or "dst" not in parameters:
        raise BadQuestion("name the path with both src and dst")
    if parameters["src"] == parameters["dst"]:
        raise BadQuestion(f"source and destination are both {parameters['src']!r}; name two hosts")
    return parameters["src"], parameters["dst"]


def _positive(parameters: Parameters, name: str) -> float | None:
    if name not in parameters:
        return None
    try:
        value = float(parameters[name])
    except ValueError:
        value = math.nan
    if not value > 0:
        raise BadQuestion(f"{name} must be a number above 0, not {parameters[name]!r}")
    return value
