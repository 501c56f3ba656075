"""How fast a run's folder will grow."""

from pabtool.settings import Settings
from pabtool.store.rows import STORED_PACKET_ROWS
from pabtool.topology.model import Topology
from pabtool.tracking.plan import Plan

_DAY = 86_400
# Compressed bytes in a row of each table, rounded from runs in the lab and on `wan`.
_PACKET, _WINDOW, _PROBE, _ECHO, _ESTIMATE = 20, 25, 50, 20, 30
# A spare-rate probe's size depends on the path. This is the mean on links of 50 Mbit/s.
_SPARE_PROBE_BYTES = 150_000
# What the pace of echoes and publications comes to: the seconds between two for one path, and the
# rows a second for the mesh (for echoes, for each Mbit/s of the budget).
_ECHO_PACE, _ESTIMATE_PACE = (8, 12), (1, 200)


def bytes_a_day(plan: Plan, topology: Topology) -> float:
    """If the whole budget is used. A share of each path is taken for the default budget."""
    settings, paths = plan.settings, int(topology.active.sum())
    budget = (Settings() if settings.budget_share else settings).budget_rate
    if settings.question == "spare":
        size, packets, windows = _SPARE_PROBE_BYTES, STORED_PACKET_ROWS, 4
    elif settings.mode == "train":
        size, packets, windows = (
            settings.train_packets * settings.packet_size,
            settings.train_packets,
            1,
        )
    else:
        packets = settings.chirp_packets
        size, windows = packets * settings.packet_size, packets - settings.window
    probes = budget * 125_000 / size
    estimates = paths * probes / settings.slice_length
    if settings.question == "spare":
        estimates = min(paths / _ESTIMATE_PACE[0], _ESTIMATE_PACE[1])
    return _DAY * (
        probes * (_PROBE + windows * _WINDOW + settings.store_packets * packets * _PACKET)
        + min(paths / _ECHO_PACE[0], budget * _ECHO_PACE[1]) * _ECHO
        + estimates / settings.publish_every * len(plan.estimators) * _ESTIMATE
    )


def growth_notice(plan: Plan, topology: Topology, free: int) -> str:
    """For people. `free` is the room on the run's disk, in bytes."""
    daily, keep = bytes_a_day(plan, topology), plan.settings.keep_seconds
    start = f"The folder will grow by about {_size(daily)} a day"
    if keep is None:
        lasts = f"about {free / daily:,.0f} days" if free >= 2 * daily else "less than two days"
        return (
            f"{start}, and the {_size(free)} that are free last {lasts}. "
            "Nothing is deleted unless you set keep, as in --set keep=30d."
        )
    return (
        f"{start}, until it has about {_size(daily * keep / _DAY)}: rows are deleted after "
        f"{plan.settings.keep}. The disk has {_size(free)} free."
    )


def _size(count: float) -> str:
    unit, name = (1e9, "GB") if count >= 1e9 else (1e6, "MB")
    return f"{float(f'{count / unit:.2g}'):,g} {name}"
