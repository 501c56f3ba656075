"""Prometheus metrics, in base units: bytes and seconds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pabtool.query.view import View

_BYTES_PER_MEGABIT = 125_000
_PATH = ("src", "dst")

MOST_PATHS, WORST_PATHS = 10_000, 1000
"""Of a mesh with more than the first number of paths, only the second number have series."""

_TRAITS = {
    "capacity": ("capacity_bytes_per_second", "Rate of the narrowest link with no other traffic."),
    "verified_bytes": ("verified_bytes", "Longest recent flow that held the safe rate."),
    "bucket_bytes": ("bucket_bytes", "Depth of the rate limiter that was found."),
    "rtt": ("rtt_seconds", "Round trip when idle."),
    "jitter": ("jitter_seconds", "Standard deviation of the one-way delay."),
    "loss": ("loss_ratio", "Share of packets lost in the background."),
}


def render_metrics(view: View, certificates: Mapping[str, float | None] | None = None) -> bytes:
    """`certificates` gives the end of each kind of certificate, in seconds since 1970."""
    return generate_latest(_Collector(view, certificates or {}))


class _Collector(Collector):
    def __init__(self, view: View, certificates: Mapping[str, float | None]) -> None:
        self._view, self._certificates = view, certificates

    def collect(self) -> Iterator[Metric]:
        yield from _path_metrics(self._view)
        yield from _node_metrics(self._view)
        yield from _run_metrics(self._view)
        yield _gauge(
            "certificate_end_timestamp_seconds",
            "When the first certificate of the deployment ends, and that of the service.",
            ["certificate"],
            (([name], end) for name, end in self._certificates.items()),
        )


def _gauge(
    name: str,
    description: str,
    labels: Sequence[str],
    samples: Iterable[tuple[Sequence[str], float | None]],
) -> Metric:
    """Unknown values are left out, never exported as 0."""
    family = GaugeMetricFamily(f"pabtool_{name}", description, labels=labels)
    scale = _BYTES_PER_MEGABIT if name.endswith("_bytes_per_second") else 1
    for values, number in samples:
        if number is not None:
            family.add_metric(values, number * scale)
    return family


def _path_metrics(view: View) -> Iterator[Metric]:
    shown = view.slowest(WORST_PATHS) if len(view.listed) > MOST_PATHS else view.listed
    estimates = view.describe(shown)
    known = [e for e in estimates if e.state not in ("unreachable", "unmeasured")]
    exact = [e for e in known if not e.at_least]
    yield _gauge(
        "path_bandwidth_bytes_per_second",
        "Probabilistic available bandwidth: the median and the ends of its interval.",
        (*_PATH, "statistic"),
        (((e.src, e.dst, s), getattr(e, s)) for e in exact for s in ("lower", "median", "upper")),
    )
    yield _gauge(
        "path_at_least_bytes_per_second",
        "Lower bound for a path that is too fast to measure.",
        _PATH,
        (((e.src, e.dst), e.lower) for e in known if e.at_least),
    )
    yield _gauge(
        "path_safe_rate_bytes_per_second",
        "Highest rate known to let a flow succeed with probability gamma.",
        (*_PATH, "at_least"),
        (
            ((e.src, e.dst, str(e.at_least).lower()), e.safe_rate)
            for e in known
            if e.state != "unconfirmed"
        ),
    )
    yield _gauge(
        "path_estimate_age_seconds",
        "Time since probes last informed the estimate.",
        _PATH,
        (((e.src, e.dst), e.age) for e in estimates),
    )
    yield _gauge(
        "path_state",
        "1 for the path's state: ok, at_least, stale, unconfirmed, unmeasured or unreachable.",
        (*_PATH, "state"),
        (((e.src, e.dst, e.state), 1) for e in estimates),
    )
    for field, (name, description) in _TRAITS.items():
        samples = (((e.src, e.dst), getattr(e, field)) for e in estimates)
        yield _gauge(f"path_{name}", description, _PATH, samples)
    counts = (([state], count) for state, count in view.counts().items())
    yield _gauge("paths", "Stored paths in each state.", ["state"], counts)
    omitted = len(view.listed) - len(shown)
    yield _gauge("paths_omitted", "Paths without series of their own.", [], [([], omitted)])


def _node_metrics(view: View) -> Iterator[Metric]:
    nodes = view.nodes
    yield _gauge(
        "node_up",
        "Whether the node's prober answered when last asked.",
        ["host"],
        (([node.host], node.up) for node in nodes),
    )
    yield _gauge(
        "node_last_seen_age_seconds",
        "Time since the node last took part in a probe.",
        ["host"],
        (([n.host], max(0, view.now - n.last_seen)) for n in nodes if n.last_seen is not None),
    )


def _run_metrics(view: View) -> Iterator[Metric]:
    status = view.status
    yield _gauge(
        "run_info",
        "The run's estimator, clock and state.",
        ["estimator", "clock", "state"],
        [([status.estimator, status.clock, status.state], 1)],
    )
    for name, description, value in (
        ("tracker_up", "Whether the tracker is still writing.", status.state == "running"),
        ("snapshot_age_seconds", "Time since the tracker last wrote.", status.updated_ago),
        ("probe_traffic_bytes_per_second", "Recent probe traffic.", status.probe_rate),
        ("probe_budget_bytes_per_second", "Limit on probe traffic.", status.budget),
    ):
        yield _gauge(name, description, [], [([], value)])
    for name, description, count in (
        ("probe_bytes", "Bytes sent in probes.", status.probe_bytes),
        ("measurements", "Measurements taken in.", status.measurements),
        ("probe_failures", "Probes that gave no measurement.", status.failures),
    ):
        yield CounterMetricFamily(f"pabtool_{name}", description, value=count)
