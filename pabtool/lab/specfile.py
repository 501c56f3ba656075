"""A lab's spec from a TOML file, and as text for people."""

import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pabtool.errors import PabError, suggestion
from pabtool.lab.spec import Link, Shape, Spec
from pabtool.textio import read_text

_MAX_BYTES = 1_000_000
_WORDING = {
    "rate": "{:g} Mbit/s",
    "cross": "cross traffic {:g}",
    "policed": "policed",
    "delay": "delay {:g} ms",
    "jitter": "jitter {:g} ms",
    "slot": "slot {:g} ms",
}


def load_spec(path: Path) -> Spec:
    text = read_text(path, limit=_MAX_BYTES)
    try:
        return TypeAdapter(Spec).validate_python(_beside(tomllib.loads(text), path.parent))
    except ValidationError as error:
        raise PabError(f"{path}: {_first_problem(error)}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PabError(f"{path} is not TOML: {error}") from None
    except PabError as error:
        raise PabError(f"{path}: {error}") from None


def _beside(value: Any, folder: Path) -> Any:
    """A spec's files are found from its own folder."""
    if isinstance(value, list):
        return [_beside(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    inner = {key: _beside(item, folder) for key, item in value.items() if key != "variables"}
    return value | inner | {key: str(folder / file) for key, file in Shape.files(value).items()}


def _first_problem(error: ValidationError) -> str:
    # A misspelled key also shows as a missing one, which explains less.
    first = min(error.errors(), key=lambda problem: problem["type"] == "missing")
    where = ".".join(str(key + 1 if isinstance(key, int) else key) for key in first["loc"])
    if first["type"] != "unexpected_keyword_argument":
        return f"{where}: {first['msg']}"
    owner = {1: Spec, 3: Link}.get(len(first["loc"]), Shape)
    keys = (field.name for field in fields(owner))
    return f"unknown key {where}; {suggestion(str(first['loc'][-1]), keys)}"


def describe(spec: Spec) -> str:
    """A line for each direction of a link that is not simply unlimited."""
    lines = [f"hosts: {' '.join(spec.hosts)}"]
    for key in ("unlisted", "hidden", "silent"):
        if names := getattr(spec, key):
            lines.append(f"{key}: {' '.join(names)}")
    lines += [f"blocked: UDP from {src} to {dst}" for src, dst in spec.blocked]
    for a, b, shape in spec.directions():
        link = spec.link(a, b)
        shown = [_WORDING.get(key, key + " {}").format(v) for key, v in shape.habits().items()]
        facts = {
            f"mtu {link.mtu}": link.mtu != Link.mtu,
            f"cost {link.cost}": link.cost != Link.cost,
            "cut": link.cut,
        }
        if shown := shown + [fact for fact, holds in facts.items() if holds]:
            lines.append(f"{f'{a} -> {b}':<12}  {', '.join(shown)}")
    return "\n".join(lines)
