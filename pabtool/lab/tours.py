"""The labs that the demo shows, one for each question."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pabtool.lab.layouts import sites
from pabtool.lab.spec import Link, Shape, Spec
from pabtool.settings import Question

CHANGED, BEFORE, AFTER = ("r2", "core"), 60, 30
"""The link that is slowed halfway, and its rates."""
DISTANT = ("r1", "core")


@dataclass(frozen=True)
class Tour:
    """`distance` is set on the link `DISTANT` apart from `spec`, as it may need a compiler."""

    spec: Spec
    picture: str
    distance: Mapping[str, Any] = field(default_factory=dict)


_SPARE = Tour(
    Spec(
        ("h1", "h2", "h3", "h4"),
        (
            Link("r1", "h1", Shape(250)),
            Link("r1", "h2", Shape(400)),
            Link("r2", "h3"),
            Link("r2", "h4", Shape(20, burst=256_000), Shape(2)),
            Link(*DISTANT, Shape(100, cross=20)),
            Link(*CHANGED, Shape(BEFORE)),
        ),
    ),
    f"""\
    h1 ─┐                    ┌─ h3     Into h1: 250 Mbit/s. Into h2: 400.
        r1 ───── core ───── r2         Out of h4: 2. Into h4: limited to 20.
    h2 ─┘                    └─ h4     Westward: {BEFORE}. Eastward: 100, of which 20 are
                                       in use, with 20 ms of delay and 1% loss.""",
    {"delay": 20, "loss": 0.01},
)
# The paper's range ends at 100 Mbit/s, and its ε of 5 would drown a slow link.
_PAPER = Tour(
    sites(4).with_link(*CHANGED, rate=BEFORE),
    f"""\
    h1 ─┐                    ┌─ h3     Links are shaped to {BEFORE}-85 Mbit/s,
        r1 ───── core ───── r2         and r1 -> core carries cross traffic.
    h2 ─┘                    └─ h4""",
)
TOURS: Mapping[Question, Tour] = {"spare": _SPARE, "paper": _PAPER}
