"""What changed between two JSON values, as JSON."""

from collections.abc import Mapping
from typing import Any


def difference(old: Any, new: Any) -> dict[str, Any]:
    """Objects are compared key by key, and lists item by item."""
    if isinstance(old, dict) and isinstance(new, dict):
        keys = {k: difference(old.get(k), v) for k, v in new.items() if k not in old or old[k] != v}
        return {"keys": keys, "dropped": [key for key in old if key not in new]}
    if isinstance(old, list) and isinstance(new, list):
        items = [[i, item] for i, item in enumerate(new) if i >= len(old) or old[i] != item]
        return {"length": len(new), "items": items}
    return {"value": new}


def patched(old: Any, change: Mapping[str, Any]) -> Any:
    """The inverse: `patched(old, difference(old, new)) == new`."""
    if "keys" in change:
        dropped = set(change["dropped"])
        kept = {key: value for key, value in old.items() if key not in dropped}
        return kept | {key: patched(old.get(key), inner) for key, inner in change["keys"].items()}
    if "items" in change:
        items = dict(change["items"])
        return [items[i] if i in items else old[i] for i in range(change["length"])]
    return change["value"]
