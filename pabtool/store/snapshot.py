"""The latest state of a run, in one file, for queries and the live service."""

import io
import json
import time as wall
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.errors import PabError
from pabtool.files import write_atomically
from pabtool.inference.intervals import Estimates
from pabtool.records import InferredLink, Traits, Vitals
from pabtool.settings import Settings
from pabtool.store.curves import Curves
from pabtool.topology.model import Topology

SNAPSHOT_FILE = "latest.npz"

_ARRAYS = ("rates", "reachable", "measured", "informed", "held", "retired", "crossed")
# A table of more probabilities than this is stored rounded: the file is rewritten every second.
_MOST_EXACT = 100_000

Record = TypeVar("Record", Traits, Vitals)

_encoded: tuple[Topology, bytes] | None = None


@dataclass(frozen=True)
class NodeHealth:
    """`up` is None until the host has taken part in a probe; `reason` says why it is down."""

    host: str
    up: bool | None
    last_seen: float | None
    reason: str | None


@dataclass(frozen=True)
class Progress:
    """Where the run stands.

    `clock` is "live" when `time` is seconds since 1970 and estimates age with the wall clock, else
    "simulated" or "replayed". `probe_rate` is the recent probe traffic, in Mbit/s like `budget`.
    `written` is the time of day, which unlike `time` follows clock steps. Where the budget
    is `budget_share` of each path, `budget` is what that amounts to at present.
    """

    estimator: str
    clock: str
    running: bool
    repeat: int
    seq: int
    time: float
    probe_bytes: int
    probe_rate: float
    budget: float
    failures: int
    question: str = field(default="paper", kw_only=True)
    budget_share: float | None = field(default=None, kw_only=True)
    written: float = field(default_factory=wall.time, compare=False)


@dataclass(frozen=True)
class Snapshot:
    """The steering estimator's view of every path.

    `success` (paths, grid) is the probability that a flow succeeds at each of `rates`.
    `link_beliefs` is (links, grid), if the estimator has them. `measured` (paths,) is when each
    path was last probed, and `informed` when each of its links had last been crossed by some
    probe, from which the age of its estimate counts. Both are NaN for never.

    Of a large mesh only the paths in `held` (rising positions) have a row in the per-path arrays,
    and the others follow from their links, from `settings`, and from `crossed` (links,): when a
    probe last crossed each link. `retired` are the positions of paths that the deployment no
    longer has. `notes` is advice for people, a sentence each.
    """

    progress: Progress
    topology: Topology
    nodes: tuple[NodeHealth, ...]
    flags: dict[int, str]
    estimates: Estimates
    rates: Floats
    success: Floats | Curves
    link_beliefs: Floats | None
    reachable: Bools
    measured: Floats
    informed: Floats
    traits: Traits | None = None
    vitals: Vitals | None = None
    inferred: tuple[InferredLink, ...] = ()
    held: Ints | None = None
    retired: Ints | None = None
    notes: tuple[str, ...] = ()
    settings: Settings | None = None
    crossed: Floats | None = None

    def to_bytes(self) -> bytes:
        meta = {
            "progress": asdict(self.progress),
            "nodes": [vars(node) for node in self.nodes],
            "flags": self.flags,
            "inferred": [[link.name, link.sources, link.destinations] for link in self.inferred],
            "notes": self.notes,
            "settings": self.settings and self.settings.model_dump(exclude={"plugins"}),
        }
        arrays = vars(self.estimates) | {name: getattr(self, name) for name in _ARRAYS}
        arrays |= _pack_success(self.success)
        arrays |= {f"traits.{name}": column for name, column in _columns(self.traits).items()}
        arrays |= {f"vitals.{name}": column for name, column in _columns(self.vitals).items()}
        arrays["link_beliefs"] = _pack_beliefs(self.link_beliefs)
        arrays["inferred"] = _pack_beliefs(np.array([link.belief for link in self.inferred]))
        arrays["meta"] = np.frombuffer(json.dumps(meta).encode(), np.uint8)
        arrays["topology"] = np.frombuffer(_encode_topology(self.topology), np.uint8)
        buffer = io.BytesIO()
        np.savez(buffer, **{name: array for name, array in arrays.items() if array is not None})
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        """Reads every format: what an older one lacks keeps its default."""
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays: dict[str, Any] = dict(file)
        meta = json.loads(arrays["meta"].tobytes())
        inferred = zip(meta.get("inferred", ()), arrays.get("inferred", ()), strict=True)
        links = arrays.get("link_beliefs")
        return cls(
            progress=Progress(**meta["progress"]),
            topology=Topology.from_json(meta["topology"])
            if "topology" in meta
            else _decode_topology(arrays["topology"].tobytes()),
            nodes=tuple(NodeHealth(**node) for node in meta["nodes"]),
            flags={int(path): flag for path, flag in meta["flags"].items()},
            estimates=Estimates(**{f.name: arrays[f.name] for f in fields(Estimates)}),
            success=_unpack_success(arrays),
            link_beliefs=None if links is None else _unpack_beliefs(links),
            traits=_record(Traits, "traits.", arrays),
            vitals=_record(Vitals, "vitals.", arrays),
            inferred=tuple(
                InferredLink(name, tuple(sources), tuple(destinations), _unpack_beliefs(belief))
                for (name, sources, destinations), belief in inferred
            ),
            notes=tuple(meta.get("notes", ())),
            settings=Settings(**meta["settings"]) if meta.get("settings") else None,
            **{name: arrays[name] for name in _ARRAYS if name in arrays},
        )

    def save(self, run: Path) -> None:
        write_atomically(run / SNAPSHOT_FILE, self.to_bytes())

    @classmethod
    def load(cls, run: Path) -> "Snapshot":
        file = run / SNAPSHOT_FILE
        try:
            return cls.from_bytes(file.read_bytes())
        except FileNotFoundError:
            raise PabError(f"{run} has no estimates yet; try again in a few seconds") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise PabError(f"{file} is damaged ({error}); `pabtool replay` rebuilds it") from None


def _encode_topology(topology: Topology) -> bytes:
    """A run's snapshots come every second, and its topology seldom changes."""
    global _encoded
    if (last := _encoded) is None or last[0] is not topology:
        last = _encoded = topology, json.dumps(topology.to_json(), separators=(",", ":")).encode()
    return last[1]


@lru_cache(maxsize=1)
def _decode_topology(text: bytes) -> Topology:
    """The same object for the same text, so that its indexes are built only once."""
    return Topology.from_json(json.loads(text))


def _pack_success(success: Floats | Curves) -> dict[str, np.ndarray]:
    if isinstance(success, Curves):
        return {"success.reach": success.reach}
    if success.size > _MOST_EXACT:
        return _pack_success(Curves.of(success))
    return {"success": success.astype(np.float32)}


def _unpack_success(arrays: Mapping[str, np.ndarray]) -> Floats | Curves:
    if "success" in arrays:
        return arrays["success"].astype(float)
    return Curves(arrays["success.reach"], len(arrays["rates"]))


def _pack_beliefs(beliefs: Floats | None) -> np.ndarray | None:
    """Half precision keeps three digits of every probability above 0.0001."""
    return beliefs if beliefs is None or beliefs.size <= _MOST_EXACT else beliefs.astype(np.float16)


def _unpack_beliefs(stored: np.ndarray) -> Floats:
    if stored.dtype != np.float16:
        return stored
    beliefs = stored.astype(float)
    beliefs /= beliefs.sum(axis=-1, keepdims=True)
    return beliefs


def _columns(record: Traits | Vitals | None) -> dict[str, np.ndarray]:
    """Words are ASCII, which takes a quarter of the space as bytes."""
    columns = {} if record is None else vars(record)
    return {name: c.astype("S") if c.dtype.kind in "UO" else c for name, c in columns.items()}


def _record(kind: type[Record], prefix: str, arrays: Mapping[str, np.ndarray]) -> Record | None:
    columns = {
        name.removeprefix(prefix): column.astype(str) if column.dtype.kind == "S" else column
        for name, column in arrays.items()
        if name.startswith(prefix)
    }
    return kind(**columns) if columns else None
