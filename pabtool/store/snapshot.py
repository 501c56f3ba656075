"""The latest state of a run, in one file, for queries and the live service."""

import io
import json
import time as wall
import zipfile
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.errors import PabError
from pabtool.files import write_atomically
from pabtool.inference.intervals import Estimates
from pabtool.records import InferredLink, Traits, Vitals
from pabtool.topology.model import Topology

SNAPSHOT_FILE = "latest.npz"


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
    and the others follow from their links. `retired` are the positions of paths that the
    deployment no longer has. `notes` is advice for people, a sentence each.
    """

    progress: Progress
    topology: Topology
    nodes: tuple[NodeHealth, ...]
    flags: dict[int, str]
    estimates: Estimates
    rates: Floats
    success: Floats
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

    def to_bytes(self) -> bytes:
        meta = {
            "progress": asdict(self.progress),
            "topology": self.topology.to_json(),
            "nodes": [asdict(node) for node in self.nodes],
            "flags": self.flags,
        }
        arrays = vars(self.estimates) | {name: getattr(self, name) for name in _ARRAYS}
        arrays["success"] = self.success.astype(np.float32)
        arrays["meta"] = np.frombuffer(json.dumps(meta).encode(), np.uint8)
        if self.link_beliefs is not None:
            arrays["link_beliefs"] = self.link_beliefs
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            meta = json.loads(arrays["meta"].tobytes())
            return cls(
                progress=Progress(**meta["progress"]),
                topology=Topology.from_json(meta["topology"]),
                nodes=tuple(NodeHealth(**node) for node in meta["nodes"]),
                flags={int(path): flag for path, flag in meta["flags"].items()},
                estimates=Estimates(**{f.name: arrays[f.name] for f in fields(Estimates)}),
                success=arrays["success"].astype(float),
                link_beliefs=arrays.get("link_beliefs"),
                **{name: arrays[name] for name in _ARRAYS},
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
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise PabError(f"{file} is damaged ({error}); `pabtool replay` rebuilds it") from None


_ARRAYS = ("rates", "reachable", "measured", "informed")
