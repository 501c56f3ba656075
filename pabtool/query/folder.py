"""Questions put to a run folder. The service and the Python API both answer through this."""

import math
import re
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pabtool.errors import PabError, suggestion
from pabtool.query.bottlenecks import MOST_EXAMINED, limiting_links, path_bottlenecks
from pabtool.query.moments import parse_moment
from pabtool.query.overview import Side, overview
from pabtool.query.relay import best_relay
from pabtool.query.remarks import remarks
from pabtool.query.view import View
from pabtool.store.asked import leave_asked
from pabtool.store.manifest import read_manifest
from pabtool.store.snapshot import SNAPSHOT_FILE, Snapshot

Document = dict[str, Any]
Parameters = Mapping[str, str]

MOST_PATHS = 100_000
"""A longer list of paths comes in pages, by default of `_PAGE`."""
_PAGE = 1000


class BadQuestion(PabError):
    """A parameter is missing, unknown or malformed."""


class NotFound(PabError):
    """The run has no such host or path."""


class RunFolder:
    """Reads the snapshot again whenever it has changed. Safe to share between threads."""

    def __init__(self, folder: Path, max_age: float | None = None) -> None:
        self.folder = folder
        self._max_age = max_age
        read_manifest(folder)
        self._snapshot_lock = threading.Lock()
        self._loaded: tuple[int, View] | None = None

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
                self._loaded = written, View(Snapshot.load(self.folder))
            first = self._loaded[1]
        return View(first.snapshot, max_age or self._max_age, first.links)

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
        paths = view.select(parameters.get("src"), parameters.get("dst"))
        start = _whole(parameters, "offset", 0, 10**9) or 0
        limit = _whole(parameters, "limit", 1, MOST_PATHS)
        stop = start + (limit or (_PAGE if len(paths) > MOST_PATHS else MOST_PATHS))
        return {
            "paths": [vars(e) for e in view.describe(paths[start:stop])],
            "total": len(paths),
            "next": stop if stop < len(paths) else None,
        }

    def _past(self, view: View, parameters: Parameters, with_history: bool) -> Document:
        # Arrow's datasets take longer to import than any other question takes to answer.
        from pabtool.query.history import History, events
        from pabtool.store.reader import Run

        run, status, span = Run(self.folder), view.status, _span(view, parameters)
        ends = parameters.get("src"), parameters.get("dst")
        document = {"events": events(run, status.repeat, span, *ends)}
        if with_history:
            history = History(run, status.estimator, status.repeat, *_ends(parameters))
            document["history"] = history.points(*span)
        return document

    def _path(self, view: View, parameters: Parameters) -> Document:
        src, dst = _ends(parameters)
        try:
            path = view.snapshot.topology.index(src, dst)
        except PabError as error:
            raise NotFound(str(error)) from None
        rate = _positive(parameters, "rate")
        estimate, links = view.estimate(path), path_bottlenecks(view, path)
        if estimate.caveat or estimate.state == "unmeasured":
            leave_asked(self.folder, path)
        document: Document = {
            "path": vars(estimate),
            "remarks": remarks(estimate, view.status.question),
            "probability": None if rate is None else view.probability(path, rate),
            "bottlenecks": None if links is None else [vars(link) for link in links],
        }
        if parameters.get("history") not in ("0", "false"):
            document |= self._past(view, parameters, with_history=True)
        return document

    def _relay(self, view: View, parameters: Parameters) -> Document:
        relay = best_relay(view, *_ends(parameters))
        return {"relay": relay and vars(relay)}

    def _links(self, view: View, parameters: Parameters) -> Document:
        return {"links": limiting_links(view), "sampled": len(view.listed) > MOST_EXAMINED}

    def _nodes(self, view: View, parameters: Parameters) -> Document:
        return {"nodes": [vars(node) for node in view.nodes]}

    def _events(self, view: View, parameters: Parameters) -> Document:
        return self._past(view, parameters, with_history=False)

    def _map(self, view: View, parameters: Parameters) -> Document:
        return overview(view, _side(parameters, "from", "rows"), _side(parameters, "to", "columns"))


_QUESTIONS: dict[str, tuple[Callable[[RunFolder, View, Parameters], Document], tuple[str, ...]]] = {
    "status": (lambda *_: {}, ()),
    "paths": (RunFolder._paths, ("src", "dst", "offset", "limit")),
    "path": (RunFolder._path, ("src", "dst", "rate", "history", "since", "until")),
    "relay": (RunFolder._relay, ("src", "dst")),
    "links": (RunFolder._links, ()),
    "nodes": (RunFolder._nodes, ()),
    "events": (RunFolder._events, ("src", "dst", "since", "until")),
    "map": (RunFolder._map, ("from", "to", "rows", "columns")),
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


def _whole(parameters: Parameters, name: str, least: int, most: int) -> int | None:
    if (text := parameters.get(name)) is None:
        return None
    if not (re.fullmatch("[0-9]{1,10}", text) and least <= int(text) <= most):
        raise BadQuestion(f"{name} must be a whole number from {least} to {most}, not {text!r}")
    return int(text)


def _span(view: View, parameters: Parameters) -> tuple[float | None, float | None]:
    try:
        since, until = (
            parse_moment(parameters[name], view.now) if name in parameters else None
            for name in ("since", "until")
        )
    except ValueError as error:
        raise BadQuestion(str(error)) from None
    if since is not None and until is not None and since > until:
        raise BadQuestion("since must be before until")
    return since, until


def _side(parameters: Parameters, search: str, span: str) -> Side:
    if not parameters.get(span):
        return Side(parameters.get(search, ""))
    if (match := re.fullmatch("([0-9]{1,9})-([0-9]{1,9})", parameters[span])) is None:
        raise BadQuestion(f"{span} must be the span of a group, such as 0-40")
    return Side(parameters.get(search, ""), (int(match[1]), int(match[2])))
