"""Finds plugins, in the `pabtool` entry-point group and in single files, and builds them."""

import hashlib
import sys
import traceback
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pluggy

from pabtool import __version__
from pabtool.errors import PabError, suggestion
from pabtool.inference.grid import rate_grid
from pabtool.plugin import spec
from pabtool.plugin.base import Context, Estimator, Plugin, Sampler, Validator
from pabtool.settings import Question, Settings, validate
from pabtool.textio import read_text
from pabtool.topology.model import Topology

KINDS: dict[str, type[Plugin]] = {
    "estimator": Estimator,
    "sampler": Sampler,
    "validator": Validator,
}


@dataclass(frozen=True)
class PluginFile:
    """A single-file plugin with its text, so that it can travel to a worker."""

    name: str
    source: str

    @classmethod
    def read(cls, path: Path) -> "PluginFile":
        return cls(str(path), read_text(path))

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()[:12]

    def load(self) -> ModuleType:
        module = ModuleType(f"pabtool_plugin_{self.digest}")
        module.__file__ = self.name
        # Dataclasses and pickle look a class's module up by name.
        sys.modules[module.__name__] = module
        exec(compile(self.source, self.name, "exec"), module.__dict__)
        return module


@dataclass(frozen=True)
class Entry:
    """One plugin class, and the package or file that provides it."""

    kind: str
    name: str
    cls: Any
    origin: str
    version: str

    def answering(self, question: Question) -> Any:
        """The class that does the plugin's work for `question`."""
        if cls := self.cls.answering(question):
            return cls
        if question == "spare":
            wanted = "the paper's question; leave out epsilon=auto, or give a number such as 5"
        else:
            wanted = "the spare rate; add --set epsilon=auto"
        raise PabError(f"the {self.kind} {self.name} works only on {wanted}")

    @property
    def defaults(self) -> dict[str, Any]:
        fields = self.cls.Options.model_fields
        return {key: None if f.is_required() else f.default for key, f in fields.items()}

    @property
    def summary(self) -> str:
        return (self.cls.__doc__ or "").strip().partition("\n")[0]


def describe(error: BaseException) -> str:
    """An exception from a plugin's code as one line, with the place where it was raised."""
    if isinstance(error, PabError):
        return str(error)
    text = " ".join(f"{type(error).__name__}: {error}".split())
    frames = traceback.extract_tb(error.__traceback__)
    # The deepest frame outside numpy and the like is the one that its author can act on.
    own = [f for f in frames if not any(f"/{p}/" in f.filename for p in _LIBRARIES)]
    if not own or own[-1].filename == __file__:
        return text
    return f"{text} ({own[-1].filename}, line {own[-1].lineno})"


_LIBRARIES = ("numpy", "scipy", "pandas", "pydantic", "pluggy", "importlib")


class Registry:
    """The installed plugins, and those in `files`.

    A broken package or a name taken twice goes into `problems`, and is an error only for a run
    that needs that name. A broken file is an error at once, as the user asked for it.
    """

    def __init__(self, files: Iterable[Path | PluginFile] = ()) -> None:
        self.entries: list[Entry] = []
        self._broken: list[str] = []
        for point in entry_points(group="pabtool"):
            origin, version = (point.dist.name, point.dist.version) if point.dist else ("", "")
            try:
                self._add(point.load, origin, version or __version__)
            except (Exception, SystemExit) as error:
                self._broken.append(
                    f"plugin {point.name!r} of {origin} is broken: {describe(error)}"
                )
        for given in dict.fromkeys(files):
            file = given if isinstance(given, PluginFile) else PluginFile.read(Path(given))
            try:
                self._add(file.load, file.name, f"sha256:{file.digest}")
            except (Exception, SystemExit) as error:
                raise PabError(f"plugin file {file.name} is broken: {describe(error)}") from error

    def _add(self, load: Callable[[], object], origin: str, version: str) -> None:
        manager = pluggy.PluginManager("pabtool")
        manager.add_hookspecs(spec)
        plugin = load()
        manager.register(plugin)
        hooks = [f"pabtool_{kind}s" for kind in KINDS]
        for caller in manager.get_hookcallers(plugin) or ():
            if caller.name not in hooks:
                raise PabError(f"unknown hook {caller.name!r}; {suggestion(caller.name, hooks)}")
        found = [
            Entry(kind, _name_of(cls, kind), cls, origin, version)
            for kind, hook in zip(KINDS, hooks, strict=True)
            for classes in getattr(manager.hook, hook)()
            for cls in classes
        ]
        if not found:
            raise PabError(f"it offers nothing; mark one of {', '.join(hooks)} with @hookimpl")
        self.entries += found

    def _named(self, kind: str, name: str) -> list[Entry]:
        return [e for e in self.entries if (e.kind, e.name) == (kind, name)]

    @property
    def problems(self) -> list[str]:
        groups = (
            self._named(*key) for key in dict.fromkeys((e.kind, e.name) for e in self.entries)
        )
        return self._broken + [_clash(group) for group in groups if len(group) > 1]

    def names(self, kind: str) -> list[str]:
        return sorted({e.name for e in self.entries if e.kind == kind})

    def find(self, kind: str, name: str) -> Entry:
        found = self._named(kind, name)
        if not found:
            unknown = f"unknown {kind} {name!r}; {suggestion(name, self.names(kind))}"
            raise PabError(" Also, ".join([unknown, *self._broken]))
        if len(found) > 1:
            raise PabError(_clash(found))
        return found[0]

    @property
    def configurable(self) -> set[str]:
        """What NAME may be in a NAME.KEY setting."""
        return {e.name for e in self.entries} | {"scenario"}

    def check_options(self, settings: Settings) -> None:
        """Refuse NAME.KEY settings that no plugin has, whether or not the run uses the plugin."""
        known = self.configurable
        for name, values in settings.plugins.items():
            if name not in known:
                raise PabError(f"settings for unknown plugin {name!r}; {suggestion(name, known)}")
            for entry in self.entries:
                if entry.name == name:
                    cls = entry.cls.answering(settings.question) or entry.cls
                    validate(cls.Options, values, f"{name}.")

    def build(
        self,
        kind: str,
        name: str,
        topology: Topology,
        settings: Settings,
        seed: int = 0,
        repeat: int = 0,
    ) -> Any:
        """An instance whose random stream depends on its name, and not on the other plugins."""
        cls = self.find(kind, name).answering(settings.question)
        rng = np.random.default_rng([seed, repeat, zlib.crc32(f"{kind}:{name}".encode())])
        options = validate(cls.Options, settings.plugins.get(name, {}), f"{name}.")
        try:
            return cls(Context(topology, settings, rate_grid(settings), rng, options))
        except Exception as error:
            raise PabError(f"{kind} {name!r} cannot start: {describe(error)}") from error

    @property
    def estimator(self) -> Callable[..., Estimator]:
        """`build` for estimators: (name, topology, settings, seed=0, repeat=0)."""
        return partial(self.build, "estimator")

    @property
    def sampler(self) -> Callable[..., Sampler]:
        return partial(self.build, "sampler")

    @property
    def validator(self) -> Callable[..., Validator]:
        return partial(self.build, "validator")


def _name_of(cls: Any, kind: str) -> str:
    base = KINDS[kind]
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise PabError(f"pabtool_{kind}s must return subclasses of {base.__name__}, not {cls!r}")
    name = getattr(cls, "name", None)
    if not isinstance(name, str) or not name.replace("-", "").replace("_", "").isalnum():
        raise PabError(f"class {cls.__name__} needs a `name` of letters, digits, - and _")
    return name


def _clash(entries: list[Entry]) -> str:
    origins = " and ".join(e.origin for e in entries)
    return f"{entries[0].kind} {entries[0].name!r} is defined by {origins}; rename or remove one"
