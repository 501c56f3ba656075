"""What the contracts of the three kinds of plugin share."""

import copy
from collections.abc import Mapping
from io import BytesIO
from typing import Any, ClassVar

import numpy as np

from pabtool.inference.grid import rate_grid
from pabtool.plugin.base import Context, Plugin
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
    mesh: ClassVar[type[SmallMesh]] = SmallMesh

    def build(
        self,
        settings: Settings | None = None,
        seed: int = 0,
        topology: Topology = SmallMesh.topology,
    ) -> Any:
        settings = settings or self.mesh().settings
        cls = self.plugin.answering(settings.question)
        assert cls, f"add {settings.question!r} to `questions`, or use the other contract"
        options = validate(cls.Options, self.options, f"{self.plugin.name}.")
        return cls(context(settings, options, topology, seed))

    def restored(self, plugin: Plugin) -> Any:
        """A fresh instance that has taken up the checkpoint of `plugin`, by way of a file.

        A plugin that makes none is copied instead.
        """
        if (checkpoint := plugin.checkpoint()) is None:
            return copy.deepcopy(plugin)
        arrays: dict[str, Any] = {name: np.asarray(value) for name, value in checkpoint.items()}
        assert not any(x.dtype.hasobject for x in arrays.values()), "keep numbers or text only"
        np.savez(file := BytesIO(), **arrays)
        file.seek(0)
        fresh = self.build(plugin.settings, topology=plugin.topology)
        fresh.restore(dict(np.load(file)))
        fresh.rng.bit_generator.state = plugin.rng.bit_generator.state
        return fresh

    def extended(self, plugin: Any) -> Any:
        """As when a host joins the run: `plugin`, or a fresh instance if it declines."""
        if not plugin.extend(self.mesh.grown):
            return self.build(plugin.settings, topology=self.mesh.grown)
        plugin.topology = self.mesh.grown
        return plugin

    def test_has_a_name_and_a_summary(self) -> None:
        assert self.plugin.name.replace("-", "").replace("_", "").isalnum()
        assert self.plugin.__doc__, "`pabtool plugins` shows the docstring's first line"

    def test_every_option_has_a_default(self) -> None:
        fields = self.plugin.Options.model_fields
        assert [name for name, field in fields.items() if field.is_required()] == []
