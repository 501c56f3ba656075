"""What a `Lab` and its keeper agree on. They exchange pickles, in a folder closed to others."""

from dataclasses import dataclass
from pathlib import Path

from pabtool.lab.spec import Spec

SOCKET = "keeper.sock"
READY = "ready"
"""The keeper's first line of output. Any other says why there is no lab."""


@dataclass(frozen=True)
class Order:
    """A lab that is not `detached` ends with the process that ordered it."""

    spec: Spec
    folder: Path
    time_limit: float
    detached: bool
