"""What people should know about a path beside its rates, in words."""

from collections.abc import Sequence

from pabtool.query.answers import PathEstimate, Status
from pabtool.query.units import format_seconds, format_size, printable

_CAVEATS = {
    "unheard": "no packet has passed between the two hosts yet",
    "unseen": "part of its route is unseen, and only other paths vouch for it",
    "untraced": "its route has not been traced, so its interval is wider",
}


def explain_caveat(path: PathEstimate) -> str | None:
    """Why the path is unconfirmed, or its interval wider than it might be."""
    return path.caveat and _CAVEATS.get(path.caveat, path.caveat)


def explain_bound(path: PathEstimate) -> str | None:
    """Why the path reads "at least", and what would lift that."""
    reasons = {
        "sender": f"{path.src} cannot send probes faster; only a faster host would tell more",
        "receiver": f"{path.dst} cannot take in probes faster; only a faster host would tell more",
        "budget": "the budget has not paid for a faster probe yet; raise it with --set budget=RATE",
        "range": "it is faster than max_rate; raise that with --set max_rate=RATE",
    }
    reason = reasons.get(path.bound or "") if path.at_least else None
    return reason and printable(reason)


def explain_limiter(path: PathEstimate) -> str:
    """A rate limiter's depth, or how far one has been ruled out."""
    words = []
    if path.bucket_bytes:
        kind = {"shaped": "shaper", "policed": "policer"}.get(path.flag or "", "rate limiter")
        words.append(
            f"a {kind} sets this rate, after a burst of about {format_size(path.bucket_bytes)}"
        )
    if path.verified_bytes and path.safe_rate:
        seconds = format_seconds(path.verified_bytes * 8e-6 / path.safe_rate)
        words.append(f"held for {format_size(path.verified_bytes)}, about {seconds}")
        words.append("a limiter with a deeper bucket has not been ruled out")
    return (
        "; ".join(words) or "no long flow has been tried, so a rate limiter has not been ruled out"
    )


def remarks(path: PathEstimate, question: str) -> dict[str, str]:
    """Each remark that applies, by its label."""
    if path.safe_rate is None or path.state == "unmeasured":
        return {}
    found = {
        "basis": "computed from its links, without a probe of its own" if path.derived else None,
        "caveat": explain_caveat(path),
        "at least": explain_bound(path),
        "limiter": explain_limiter(path) if question == "spare" and path.safe_rate else None,
    }
    return {label: words for label, words in found.items() if words}


def footnotes(paths: Sequence[PathEstimate], status: Status) -> list[str]:
    """What explains the notes in a table of `paths`: a line for each kind, with one example."""
    kinds: dict[tuple[str, str], list[tuple[PathEstimate, str]]] = {}
    for path in paths:
        if bound := explain_bound(path):
            kinds.setdefault(("At least", path.bound or ""), []).append((path, bound))
        if caveat := explain_caveat(path):
            kinds.setdefault(("Caveat", path.caveat or ""), []).append((path, caveat))
    lines = []
    if any(path.at_least and not path.bound for path in paths):
        wider = " --set epsilon=10%" if status.question == "paper" else ""
        lines.append(
            f'"At least": faster than max_rate ({status.max_rate:g} Mbit/s) or than the sender '
            f"can pace. To look higher: --set max_rate=RATE{wider}"
        )
    for (label, _), ((path, words), *others) in kinds.items():
        more = f" and {len(others):,} more" if others else ""
        lines.append(printable(f"{label}, {path.src} -> {path.dst}{more}: {words}."))
    if status.question == "spare" and any(path.current for path in paths):
        lines.append(
            '"Held for" is the longest flow that kept the safe rate; a limiter with a deeper '
            "bucket has not been ruled out."
            if any(path.verified_bytes for path in paths)
            else "No long flow has been tried, so rate limiters have not been ruled out."
        )
    return lines
