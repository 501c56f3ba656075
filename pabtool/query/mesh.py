"""The Python API: `pabtool.connect(run_or_url)`."""

import math
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pabtool.errors import PabError
from pabtool.query.answers import Bottleneck, NoEstimate, PathEstimate, Relay, Status
from pabtool.query.moments import Moment, span
from pabtool.query.remote import Service
from pabtool.query.requirement import MET, UNKNOWN, judge
from pabtool.query.text import describe_state
from pabtool.query.token import check_token, load_token

Ask = Callable[[str, Mapping[str, str]], dict[str, Any]]

_PAGE = 20_000


def connect(
    run_or_url: str | os.PathLike[str],
    *,
    token: str | None = None,
    max_age: float | None = None,
    timeout: float = 30.0,
    ca_file: str | os.PathLike[str] | None = None,
) -> "Mesh":
    """The latest estimates of a run folder, or of the service at a URL.

    `token` defaults to $PABTOOL_TOKEN. Estimates older than `max_age` seconds are stale;
    `math.inf` accepts any age, as for a run that ended long ago. An https service must have a
    certificate that `ca_file` vouches for, by default $PABTOOL_CA_FILE or the system's authorities.
    """
    if isinstance(run_or_url, str) and "://" in run_or_url:
        token = check_token(token, "token") if token else load_token()
        return Mesh(Service(run_or_url, token, timeout, ca_file).ask, max_age)
    if re.fullmatch(r"[^/]+:\d+/?", str(run_or_url)) and not Path(run_or_url).exists():
        raise PabError(f"{run_or_url} is not a folder; for a service, write http://{run_or_url}")
    # A client of the service should not wait for numpy and Arrow to load.
    from pabtool.query.folder import RunFolder

    return Mesh(RunFolder(Path(run_or_url)).ask, max_age)


class Mesh:
    """Each call gives the state of that moment. Rates are Mbit/s; failures raise `PabError`."""

    def __init__(self, ask: Ask, max_age: float | None = None) -> None:
        self._ask = ask
        self._max_age = max_age

    def ask(self, question: str, **parameters: object) -> dict[str, Any]:
        """The JSON document of the service's route /api/QUESTION."""
        given = {"max_age": self._max_age, **parameters}
        return self._ask(question, {k: str(v) for k, v in given.items() if v is not None})

    def status(self) -> Status:
        """Whether the run goes on, on which clock, and what it has spent."""
        return Status.from_json(self.ask("status")["status"])

    def estimates(self, src: str | None = None, dst: str | None = None) -> list[PathEstimate]:
        """All paths, or those from `src` and to `dst`, whatever their state."""
        found: list[PathEstimate] = []
        page: dict[str, int] = {}
        while True:
            document = self.ask("paths", src=src, dst=dst, **page)
            found += map(PathEstimate.from_json, document["paths"])
            if document.get("next") is None:
                return found
            page = {"offset": document["next"], "limit": _PAGE}

    def estimate(self, src: str, dst: str) -> PathEstimate:
        """One path, whatever its state."""
        return PathEstimate.from_json(self._path(src, dst)["path"])

    def safe_rate(self, src: str, dst: str) -> float:
        """The highest rate at which a flow succeeds with probability γ.

        Raises `NoEstimate` if the path is not current.
        """
        estimate = self.estimate(src, dst)
        if not estimate.current or estimate.safe_rate is None:
            raise _no_estimate(estimate)
        return estimate.safe_rate

    def carries(self, src: str, dst: str, rate: float, seconds: float | None = None) -> bool:
        """Whether `rate` is safe, and for a flow of `seconds` if that is given.

        Raises `NoEstimate` if the path is not current, or has not held a flow that long.
        """
        if not (rate > 0 and (seconds is None or 0 < seconds < math.inf)):
            raise PabError("the rate and the seconds must be numbers above 0")
        verdict, reason = judge([self.estimate(src, dst)], rate, seconds)
        if verdict == UNKNOWN:
            raise NoEstimate(reason)
        return verdict == MET

    def probability(self, src: str, dst: str, rate: float) -> float:
        """The probability that a flow at `rate` succeeds.

        It is 0 on an unreachable path, and above the run's `max_rate`, where nothing was measured.
        Raises `NoEstimate` if the path is otherwise not current.
        """
        document = self._path(src, dst, rate)
        estimate = PathEstimate.from_json(document["path"])
        if not estimate.current and estimate.state != "unreachable":
            raise _no_estimate(estimate)
        return document["probability"]

    def bottleneck(self, src: str, dst: str) -> Bottleneck:
        """The link most likely to be the path's narrowest.

        Raises `NoEstimate` as `safe_rate` does, and if the estimator has no notion of links.
        """
        document = self._path(src, dst)
        if document["bottlenecks"] is None:
            name = document["status"]["estimator"]
            raise NoEstimate(f"the estimator {name} has no beliefs about links; use -e bp-grid")
        estimate = PathEstimate.from_json(document["path"])
        if not estimate.current:
            raise _no_estimate(estimate)
        return Bottleneck.from_json(document["bottlenecks"][0])

    def relay(self, src: str, dst: str) -> Relay | None:
        """The best host to forward through, or None. `better` says whether it is worth using."""
        relay = self.ask("relay", src=src, dst=dst)["relay"]
        return relay and Relay.from_json(relay)

    def history(
        self, src: str, dst: str, since: Moment = None, until: Moment = None
    ) -> list[dict[str, Any]]:
        """Up to 500 of a path's stored estimates, oldest first.

        A time is a `datetime`, a time ago such as "2h", or seconds on the run's clock.
        """
        return self.ask("path", src=src, dst=dst, **span(since, until))["history"]

    def events(self, since: Moment = None, until: Moment = None) -> list[dict[str, Any]]:
        """The latest changes of rates, routes and hosts, oldest first."""
        return self.ask("events", **span(since, until))["events"]

    def _path(self, src: str, dst: str, rate: float | None = None) -> dict[str, Any]:
        return self.ask("path", src=src, dst=dst, rate=rate, history=0)


def _no_estimate(estimate: PathEstimate) -> NoEstimate:
    remedy = "; connect(..., max_age=math.inf) accepts it" if estimate.state == "stale" else ""
    return NoEstimate(describe_state(estimate) + remedy)
