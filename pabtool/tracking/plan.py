"""What a run is to do, apart from where its measurements come from."""

import platform
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from pabtool import __version__
from pabtool.errors import PabError
from pabtool.plugin.base import Estimator
from pabtool.plugin.registry import Entry, PluginFile, Registry
from pabtool.settings import Settings
from pabtool.topology.model import Topology

DEFAULT_ESTIMATOR = "bp-grid"
_SPARE_SAMPLER = "information"


@dataclass(frozen=True)
class Plan:
    """The first of `estimators` steers the probes, and the others shadow it."""

    settings: Settings = field(default_factory=Settings)
    estimators: tuple[str, ...] = (DEFAULT_ESTIMATOR,)
    validators: tuple[str, ...] = ()
    seed: int = 0
    plugin_files: tuple[PluginFile, ...] = ()

    @property
    def registry(self) -> Registry:
        return _registry(tuple(self.plugin_files))

    def sampler(self, estimator: str) -> str:
        """The sampler that chooses the probes when `estimator` steers."""
        entry = self.registry.find("estimator", estimator)
        default: str = entry.answering(self.settings.question).default_sampler
        if self.settings.question == "spare" and default == Estimator.default_sampler:
            default = _SPARE_SAMPLER  # The inherited one knows only the paper's question.
        return self.settings.sampler or default

    def plugins(self) -> list[Entry]:
        """Every plugin that the plan names. Raises if one is missing or its settings are wrong."""
        if not self.estimators:
            raise PabError("no estimator given; name one with -e (see `pabtool plugins`)")
        self.registry.check_options(self.settings)
        names = [("estimator", name) for name in self.estimators]
        names += [("sampler", self.sampler(name)) for name in self.estimators]
        names += [("validator", name) for name in self.validators]
        entries = [self.registry.find(kind, name) for kind, name in dict.fromkeys(names)]
        for entry in entries:
            entry.answering(self.settings.question)
        return entries

    def manifest(self, topology: Topology, **more: Any) -> dict[str, Any]:
        packages = {name: version(name) for name in ("numpy", "scipy", "pyarrow")}
        return {
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "command": "track",
            "clock": "live",
            "question": self.settings.question,
            "settings": self.settings.model_dump(),
            "seed": self.seed,
            "estimators": list(self.estimators),
            "validators": list(self.validators),
            "steered_by": list(self.estimators[:1]),
            "scenario": None,
            "source": None,
            "sweep": {},
            "hosts": list(topology.hosts),
            "plugins": [
                {"kind": e.kind, "name": e.name, "origin": e.origin, "version": e.version}
                for e in self.plugins()
            ],
            "versions": {"pabtool": __version__, "python": platform.python_version(), **packages},
        } | more


@cache
def _registry(files: tuple[PluginFile, ...]) -> Registry:
    return Registry(files)
