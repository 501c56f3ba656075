"""Settings from a TOML file and from KEY=VALUE words."""

import tomllib
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from pabtool.errors import PabError
from pabtool.settings import SettingError, Settings, validate
from pabtool.textio import read_text

MAX_SWEEP_POINTS = 1000


def load_settings(
    config: Path | None = None,
    assignments: Iterable[str] = (),
    defaults: Mapping[str, Any] | None = None,
) -> Settings:
    """`defaults`, then the file, then each KEY=VALUE. A key NAME.KEY belongs to plugin NAME."""
    values = _flatten(defaults or {})
    filed = {} if config is None else _read_file(config)
    typed = dict(_split(assignment, "--set", "KEY=VALUE") for assignment in assignments)
    try:
        return _build(values | filed | {key: _value(text) for key, text in typed.items()})
    except SettingError as error:
        if error.key in filed and error.key not in typed:
            raise PabError(f"{config}: {error}") from None
        raise


def sweep_points(sweeps: Iterable[str]) -> list[dict[str, str]]:
    """Every combination of the values in KEY=A,B,C words; one empty point if there are none."""
    axes: dict[str, list[str]] = {}
    count = 1
    for sweep in sweeps:
        key, text = _split(sweep, "--sweep", "KEY=A,B,C")
        if key in axes:
            raise PabError(f"--sweep names {key} twice; list all its values in one")
        axes[key] = list(dict.fromkeys(value.strip() for value in text.split(",")))
        count *= len(axes[key])
    if count > MAX_SWEEP_POINTS:
        raise PabError(
            f"the sweep has {count} points and the limit is {MAX_SWEEP_POINTS}; split it"
        )
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _read_file(path: Path) -> dict[str, Any]:
    try:
        return _flatten(tomllib.loads(read_text(path, legacy=True)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PabError(
            f'{path}: {error}. Settings are TOML, such as: gamma = 0.8 or epsilon = "10%"'
        ) from None
    except ValueError as error:
        raise PabError(f"{path}: {error}") from None


def _split(word: str, flag: str, form: str) -> tuple[str, str]:
    key, equals, text = word.partition("=")
    if not (equals and key.strip() and text.strip()):
        raise PabError(f"{flag} {word!r} is not of the form {form}")
    return _key(key), text.strip()


def _key(key: str) -> str:
    plugin, dot, name = key.strip().rpartition(".")
    return plugin + dot + name.lower().replace("-", "_")


def _value(text: str) -> Any:
    if text.lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Tables, be they [NAME] or [plugins.NAME], become NAME.KEY keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if not isinstance(value, Mapping):
            found = {_key(key): value}
        elif key == "plugins":
            found = _flatten(value)
        else:
            found = {_key(f"{key}.{inner}"): item for inner, item in value.items()}
        if twice := found.keys() & flat.keys():
            raise ValueError(f"{min(twice)} is set twice; keep one")
        flat |= found
    return flat


def _build(flat: Mapping[str, Any]) -> Settings:
    values = {key: value for key, value in flat.items() if "." not in key}
    plugins: dict[str, dict[str, Any]] = {}
    for key in sorted(flat.keys() - values.keys()):
        plugin, _, name = key.partition(".")
        plugins.setdefault(plugin, {})[name] = flat[key]
    if plugins:
        values["plugins"] = plugins
    return validate(Settings, values)
