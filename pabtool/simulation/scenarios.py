"""The scenarios of `pabtool simulate`: a topology, how its links move, and what probes see."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from pabtool.arrays import Floats
from pabtool.errors import PabError, suggestion
from pabtool.inference.likelihood import gamma_offset
from pabtool.probing.network import Network
from pabtool.settings import Options, Settings, validate
from pabtool.simulation.dynamics import Dynamics, Playback, Walk
from pabtool.simulation.loads import find_loads, read_loads, spare_levels
from pabtool.simulation.logistic import LogisticChannel
from pabtool.simulation.meshes import find_topology
from pabtool.simulation.network import Channel, SimulatedNetwork
from pabtool.simulation.wan.scenario import WanOptions, site_mesh, wan_network
from pabtool.topology.model import Topology

# Keeps the network's random numbers apart from those that plugins draw from the same seed.
_STREAM = 0x73696D


class _Timing(Options):
    rtt: float | None = Field(None, ge=0, le=10, description="Round-trip time, in seconds")


class _Walking(Options):
    drift: float = Field(1.0, ge=0, le=100, description="Step size, as a multiple of the paper's")
    jump_probability: float = Field(0.0, ge=0, le=1, description="Per link and measurement")


class _Logistic(Options):
    alpha: float | None = Field(None, lt=0, description="The true α, if not the estimators'")
    run_length: int = Field(1, ge=1, le=1000, description="Windows that share their noise")


class WalkOptions(_Timing, _Walking, _Logistic):
    pass


class TraceOptions(_Timing, _Logistic):
    capacity: float | None = Field(None, gt=0, description="The load at which a link is full")
    steps_per_row: float = Field(5.0, ge=0.001, description="Measurements from row to row")


class QueueOptions(_Timing, _Walking):
    burst: float = Field(3000.0, ge=500, le=100_000, description="Mean cross-traffic burst, bytes")


# Each scenario's options, and where their defaults differ.
_SCENARIOS: dict[str, tuple[type[Options], dict[str, float]]] = {
    "paper": (WalkOptions, {}),
    "static": (WalkOptions, {"drift": 0}),
    "jumps": (WalkOptions, {"jump_probability": 0.002}),
    "correlated": (WalkOptions, {"run_length": 10}),
    "trace": (TraceOptions, {}),
    "queue": (QueueOptions, {"jump_probability": 0.001}),
    "wan": (WanOptions, {}),
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """Holds all its data, so that it can be sent to a worker on another machine."""

    names: ClassVar[tuple[str, ...]] = tuple(_SCENARIOS)

    name: str
    topology: Topology
    loads: Floats | None = None

    def options(self, settings: Settings) -> Any:
        model, defaults = _SCENARIOS[self.name]
        return validate(model, defaults | settings.plugins.get("scenario", {}), "scenario.")

    def adjust(self, settings: Settings) -> Settings:
        """`settings` with the likelihood that the scenario has, unless the user gave another."""
        options = self.options(settings)
        if settings.question == "spare" and not isinstance(options, WanOptions):
            raise PabError(
                f"the scenario {self.name} has the paper's question only; "
                "use --scenario wan, or leave out epsilon=auto"
            )
        if isinstance(options, QueueOptions | WanOptions):
            return settings
        alpha, offset = settings.alpha, settings.offset
        if "alpha" not in settings.model_fields_set:
            # Links move across the whole rate range, so the noise is stretched with it.
            paper = Settings()
            alpha *= (paper.top_rate - paper.min_rate) / (settings.top_rate - settings.min_rate)
        if "offset" not in settings.model_fields_set:
            offset = gamma_offset(settings.gamma, alpha)
        return settings.model_copy(update={"alpha": alpha, "offset": offset})

    def network(self, settings: Settings, seed: int, repeat: int) -> Network:
        """Networks of the same seed and repeat have the same truth after as many measurements."""
        settings = self.adjust(settings)
        options = self.options(settings)
        moves, wiring, noise = np.random.default_rng([_STREAM, seed, repeat]).spawn(3)
        if isinstance(options, WanOptions):
            return wan_network(self.topology, options, settings, seed, wiring)
        dynamics = self._dynamics(options, moves)
        channel = self._channel(options, settings, wiring)
        return SimulatedNetwork(self.topology, settings, dynamics, channel, noise, options.rtt)

    def _dynamics(self, options: Any, rng: np.random.Generator) -> Dynamics:
        if self.loads is not None:
            return Playback(spare_levels(self.loads, options.capacity), rng, options.steps_per_row)
        return Walk(len(self.topology.links), rng, options.drift, options.jump_probability)

    def _channel(self, options: Any, settings: Settings, rng: np.random.Generator) -> Channel:
        if isinstance(options, QueueOptions):
            # Only this scenario needs scipy, which is slow to import.
            from pabtool.simulation.queues import QueueChannel

            return QueueChannel(self.topology, settings, options.burst, rng)
        alpha = options.alpha or settings.alpha
        return LogisticChannel(self.topology, settings, alpha, options.run_length)


def _find(path: Path) -> Topology:
    """`sites-5x6` is five sites of six hosts; `meshes.find_topology` has the other names."""
    match = None if path.exists() else re.fullmatch(r"sites-(\d{1,4})x(\d{1,4})", str(path))
    return site_mesh(int(match[1]), int(match[2])) if match else find_topology(path)


def load_scenario(
    name: str, topology: Path | Topology | None = None, loads: Path | None = None
) -> Scenario:
    """`topology` is by default the paper's size; `_find` has the other names."""
    if name not in _SCENARIOS:
        raise PabError(f"unknown scenario {name!r}; {suggestion(name, _SCENARIOS)}")
    if name != "trace" and loads is not None:
        raise PabError(f"the scenario {name} takes no link loads; use --scenario trace")
    mesh = topology if isinstance(topology, Topology) else _find(topology or Path("mesh-9"))
    if name != "trace":
        return Scenario(name, mesh)
    if loads is None:
        if not (isinstance(topology, Path) and topology.is_file()):
            raise PabError("the scenario trace needs --topology FILE and --loads FILE.csv")
        loads = find_loads(topology)
    return Scenario(name, mesh, read_loads(loads, mesh))
