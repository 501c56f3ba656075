"""Checkpoints for plugins that are built of parts, each of which names what it has learned."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np


class Learner:
    """`learned` names the attributes to keep.

    Each is a number, an array, a dict from paths to either, or a part with these same two methods.
    """

    learned: ClassVar[tuple[str, ...]]

    def checkpoint(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for name in self.learned:
            value = getattr(self, name)
            if hasattr(value, "checkpoint"):
                parts = value.checkpoint()
            elif isinstance(value, dict):
                parts = {"paths": np.array(list(value), np.int64), "values": list(value.values())}
            else:
                parts = {"value": value}
            arrays |= {f"{name}.{key}": np.array(part) for key, part in parts.items()}
        return arrays

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        for name in self.learned:
            value, prefix = getattr(self, name), f"{name}."
            parts = {k[len(prefix) :]: v for k, v in checkpoint.items() if k.startswith(prefix)}
            if hasattr(value, "restore"):
                value.restore(parts)
            elif isinstance(value, dict):
                values = map(_own, parts["values"])
                setattr(self, name, dict(zip(parts["paths"].tolist(), values, strict=True)))
            else:
                setattr(self, name, _own(parts["value"]))


def _own(stored: np.ndarray) -> Any:
    return stored.copy() if stored.ndim else stored.item()
