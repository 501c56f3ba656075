"""A lab's wiring as simulated links, for machines that cannot make a lab."""

from itertools import permutations
from typing import Any

import numpy as np

from pabtool.lab.spec import MAX_RATE, Shape, Spec
from pabtool.lab.wiring import Wiring
from pabtool.settings import Settings
from pabtool.simulation.wan import Habits, WanNetwork
from pabtool.topology.build import build_topology
from pabtool.topology.model import Topology

_SAME_KEYS = {
    "rate",
    "cross",
    "queue",
    "delay",
    "jitter",
    "slot",
    "loss",
    "bucket",
    "fill",
    "trace",
}


class SimulatedLab(WanNetwork):
    """Passes each packet through the lab's links in virtual time, and sends none.

    Cross traffic is always Poisson, and cuts, firewalls and the habits that touch only UDP are left
    out.
    """

    def __init__(self, spec: Spec, settings: Settings, seed: int = 0) -> None:
        self.spec = spec
        wiring, pairs = Wiring(spec), list(permutations(spec.hosts, 2))
        cables = Topology.of((*pair, map(" ".join, wiring.route(*pair))) for pair in pairs)
        super().__init__(
            cables,
            [_habits(spec.shape(*link.split())) for link in cables.links],
            settings,
            np.random.default_rng(seed),
            build_topology({pair: wiring.hops(*pair) for pair in pairs}),
            stalls=0,
        )

    def set_link(self, a: str, b: str, **changes: Any) -> None:  # type: ignore[override]
        """As `Lab.set_link`."""
        self.spec = self.spec.with_link(a, b, **changes)
        if f"{a} {b}" in self.wiring.links:
            super().set_link(f"{a} {b}", _habits(self.spec.shape(a, b)))


def _habits(shape: Shape) -> Habits:
    keys = shape.without_burst().habits()
    if shape.burst or (shape.policed and not shape.bucket):
        keys["rate"] = MAX_RATE  # Simulated cross traffic needs a link to queue on.
    same = {key: keys[key] for key in keys.keys() & _SAME_KEYS}
    return Habits.model_validate(same | {"police": shape.policed})
