"""A deployment's health as text."""

from collections import defaultdict
from collections.abc import Mapping

from pabtool.probing.health import MeshStatus, NodeStatus
from pabtool.probing.knocking import Pair

_HEADINGS = "node", "state", "version", "python", "pacing (p90)", "rtt", "clock", "certificate to"
_SOURCES_SHOWN = 8
_SMALL_MTU = (
    "small MTU: packets of {} bytes pass and full-sized ones do not. Probes adapt; for other "
    "traffic, lower the MTU or let ICMP errors through"
)
_SLOW_HOST = "is too busy to send on time, so it needs more probes; give its prober a free core"


def describe(status: MeshStatus) -> str:
    rows = [_HEADINGS, *(_row(name, node) for name, node in status.nodes.items())]
    rows += [(name, "left out", *"------") for name in status.left_out]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    passing = sum(reason is None for reason in status.udp.values())
    paths = "sampled paths" if status.sampled else "paths"
    udp = f"UDP passes on {passing} of {len(status.udp)} {paths} between the nodes that answer."
    narrow = {pair: _SMALL_MTU.format(mtu) for pair, mtu in status.mtus.items()}
    lines = [*table, "", udp, *_by_destination(status.udp | narrow), *_notes(status)]
    # Names and reasons come from inventories and nodes, and must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _row(name: str, node: NodeStatus) -> tuple[str, ...]:
    if node.round_trip is None:
        return (name, "down", *"------")
    return (
        name,
        "up" if node.current else "outdated",
        str(node.version),
        str(node.python),
        f"{node.pacing.quality} ({node.pacing.p90_us:g} us)" if node.pacing else "busy",
        f"{node.round_trip * 1e3:.1f} ms",
        f"{node.clock_offset:+z.2f} s",
        f"{node.expires:%Y-%m-%d}",
    )


def _by_destination(reasons: Mapping[Pair, str | None]) -> list[str]:
    sources = defaultdict(list)
    for (src, dst), reason in reasons.items():
        if reason:
            sources[dst, reason].append(src)
    lines = []
    for (dst, reason), names in sources.items():
        more = f" and {len(names) - _SOURCES_SHOWN} more" if len(names) > _SOURCES_SHOWN else ""
        lines.append(f"{', '.join(names[:_SOURCES_SHOWN])}{more} -> {dst}: {reason}")
    return lines


def _notes(status: MeshStatus) -> list[str]:
    nodes = status.nodes.items()
    coarse = "has no kernel timestamps, so its measurements are noisier"
    return [
        *(f"{name}: {node.problem}" for name, node in nodes if node.problem),
        *(f"{name}: {coarse}" for name, node in nodes if node.kernel_timestamps is False),
        *(f"{name}: {_SLOW_HOST}" for name, n in nodes if n.pacing and n.pacing.quality == "poor"),
        *(f"{name}: left out: {reason}" for name, reason in status.left_out.items()),
    ]
