"""What the tracking loop needs of a network, live or simulated."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import TracebackType
from typing import Self

from pabtool.arrays import Floats, Ints
from pabtool.records import Echo, Failure, Measurement, Probe
from pabtool.topology.model import Topology


class Network(ABC):
    """Carries probes on the paths of `topology`, whose order never changes."""

    topology: Topology
    max_concurrent: int = 1
    """How many probes `measure_many` can really have in flight."""
    clock: str = "live"
    """Or "simulated", if `now` is not the time of day."""
    metered: bool = True
    """Whether the budget paces probes. A simulation that ticks once per measurement says no."""

    @abstractmethod
    def measure(self, probe: Probe) -> Measurement | Failure:
        """Send one probe. Trouble in the network is a `Failure`, never an exception."""

    def measure_many(self, probes: Sequence[Probe]) -> list[Measurement | Failure]:
        """Send probes that share no link and no host, at once if possible. Results keep order."""
        return [self.measure(probe) for probe in probes]

    _submitted: tuple[Probe, ...] = ()

    def submit(self, probe: Probe) -> None:
        """Start a probe that shares no link and no host with those under way."""
        self._submitted += (probe,)

    def collect(self, timeout: float) -> list[tuple[Probe, Measurement | Failure]]:
        """The submitted probes that have ended, waiting up to `timeout` seconds for the first.

        By default they all go only now, together, and take as long as they take.
        """
        probes, self._submitted = self._submitted, ()
        return list(zip(probes, self.measure_many(probes), strict=True)) if probes else []

    def start_echoes(self, paths: Ints) -> None:  # noqa: B027
        """Begin to send a few small packets on each of `paths`, without holding up probes."""

    def echoes(self) -> list[Echo]:
        """The results of `start_echoes` that have come in. A pair with a dead end has none."""
        return []

    def now(self) -> float:
        """Seconds on a clock that never steps back: since 1970 when live."""
        return _EPOCH + time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def truth(self) -> Floats | None:
        """Each path's PAB during the latest measurement, where it is known."""
        return None

    def start_retrace(self) -> None:  # noqa: B027
        """Begin to trace the routes again, without holding up probes."""

    def rerouted(self) -> Topology | None:
        """Once per finished retrace that found a change: the new `topology`."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release connections and threads."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()


_EPOCH = time.time() - time.monotonic()
