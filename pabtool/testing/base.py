"""What the contracts of the three kinds of plugin share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pabtool.inference.grid import rate_grid
from pabtool.plugin.base import Context
from pabtool.settings import Settings, validate
from pabtool.testing.mesh import SmallMesh
from pabtool.topology.model import Topology

WIDE_RANGE = {"max_rate": 10_000, "epsilon": "5%", "grid_size": 50}


def context(settings: Settings, options: Any, topology: Topology, seed: int) -> Context:
    return Context(topology, settings, rate_grid(settings), np.random.default_rng(seed), options)


class PluginContract:
    """Subclass it as `Test...` and set `plugin`. `options` are the plugin's own settings."""

    plugin: ClassVar[Any]
    options: ClassVar[Mapping[str, Any]] = {}

    def build(
        self,
        settings: Settings | None = None,
        seed: int = 0,
        topology: Topology = SmallMesh.topology,
    ) -> Any:
        options = validate(self.plugin.Options, self.options, f"{self.plugin.name}.")
        return self.plugin(context(settings or Settings(), options, topology, seed))

    def test_has_a_name_and_a_summary(self) -> None:
        assert self.plugin.name.replace("-", "").replace("_", "").isalnum()
        assert self.plugin.__doc__, "`pabtool plugins` shows the docstring's first line"

    def test_every_option_has_a_default(self) -> None:
        fields = self.plugin.Options.model_fields
        assert [name for name, field in fields.items() if field.is_required()] == []
