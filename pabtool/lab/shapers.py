"""The kernel's shapers for a link, as commands for `tc`."""

from pabtool.lab.shape import Shape

_QUEUE_SECONDS = 0.05
# A timer that fires this late must not cost the link any of its rate.
_TIMER_SLACK = 0.0002
_ETHERNET_HEADER = 14
# Above about this many Mbit/s, senders may hand the kernel their packets in batches.
_BATCHED_RATE = 100
# Packets that netem may hold: 2 s at 6 Gbit/s. The queue that matters is the token bucket's.
_IN_FLIGHT = 1_000_000
# `udp_limit` is the firewall's job, and real packets make the cross traffic.
_PLAIN = {"rate", "burst", "policed", "queue", "cross", "traffic", "udp_limit"}


def tbf_suffices(shape: Shape) -> bool:
    return shape.habits().keys() <= _PLAIN


def netem_suffices(shape: Shape) -> bool:
    # netem comes before the token bucket, whose queue would smooth jitter and slots away.
    added = {"delay", "loss"} if shape.rate else {"delay", "loss", "jitter", "slot"}
    # netem hands on all that is due at once, and a policer has room for only one packet.
    return shape.habits().keys() <= (_PLAIN - {"policed"}) | added


def counted_header(shape: Shape) -> int:
    """The bytes that the shaper counts for each packet beside its IP size.

    A size table can leave the Ethernet header out, but it takes a batch for a single packet, which
    makes a link 2 to 4% faster. So a fast link counts the header, and has its rate raised to match.
    """
    return _ETHERNET_HEADER if (shape.rate or 0) > _BATCHED_RATE else 0


def qdiscs(shape: Shape, mtu: int) -> list[str]:
    """The queueing disciplines for a shape that the kernel can make, from the root down."""
    chain = [] if tbf_suffices(shape) else [_netem(shape)]
    if shape.rate is not None:
        chain.append(_tbf(shape, shape.rate, mtu))
    if chain and not counted_header(shape):
        chain[0] = f"stab overhead -{_ETHERNET_HEADER} {chain[0]}"
    return chain


def commands(device: str, before: list[str], after: list[str]) -> list[str]:
    """From one chain of `qdiscs` to another. Where only numbers change, the queue is kept."""
    if before == after:
        return []
    places = ("root handle 1:", "parent 1:1 handle 2:")
    lines = [f"qdisc replace dev {device} {p} {q}" for p, q in zip(places, after, strict=False)]
    if before and _kinds(before) != _kinds(after):
        lines.insert(0, f"qdisc delete dev {device} root")
    return lines


def _kinds(chain: list[str]) -> list[str]:
    """`slot` counts, since a netem that is changed keeps the slots that it had."""
    return [word for word in " ".join(chain).split() if word in ("stab", "netem", "slot", "tbf")]


def _netem(shape: Shape) -> str:
    # netem's jitter goes both ways from the delay.
    half = shape.jitter / 2
    words = f"netem limit {_IN_FLIGHT} delay {shape.delay + half:g}ms {half:g}ms"
    slot = f" slot {shape.slot:g}ms {shape.slot:g}ms" if shape.slot else ""
    return f"{words} loss {100 * shape.loss:g}%{slot}"


def _tbf(shape: Shape, rate: float, mtu: int) -> str:
    frame = mtu + counted_header(shape)
    per_second = rate * 1e6 / 8 * frame / mtu
    burst = shape.burst or max(2 * mtu + 200, round(per_second * _TIMER_SLACK))
    if shape.policed:
        # With no room to queue it is a policer, on kernels without tc's police action too.
        queue = frame
    elif shape.queue:
        queue = shape.queue * frame
    else:
        queue = max(100_000, round(per_second * _QUEUE_SECONDS))
    return f"tbf rate {round(per_second)}bps burst {max(burst, frame)} limit {queue}"
