"""The state of a run's parts as one flat mapping of plain arrays, which holds no code."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from pabtool.plugin.base import Plugin

Arrays = dict[str, np.ndarray]


def filed(part: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Copies of `arrays`, named after the `part` that they belong to."""
    return {f"{part}.{name}": np.array(values) for name, values in arrays.items()}


def under(part: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """The inverse of `filed`."""
    start = f"{part}."
    return {n.removeprefix(start): np.array(arrays[n]) for n in arrays if n.startswith(start)}


def packed(value: Any) -> np.ndarray:
    """JSON as an array."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def unpacked(array: np.ndarray) -> Any:
    return json.loads(array.tobytes())


def plugin_state(plugin: Plugin) -> Arrays | None:
    """Its checkpoint, if it makes one, and where its random numbers stand."""
    if (own := plugin.checkpoint()) is None:
        return None
    arrays = filed("own", own)
    if any(values.dtype.hasobject for values in arrays.values()):
        raise TypeError("its checkpoint must hold arrays of numbers or text only")
    return arrays | {"rng": packed(plugin.rng.bit_generator.state)}


def restore_plugin(plugin: Plugin, state: Mapping[str, np.ndarray]) -> None:
    plugin.restore(under("own", state))
    plugin.rng.bit_generator.state = unpacked(state["rng"])
