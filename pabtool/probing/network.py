"""What the tracking loop needs of a network, live or simulated."""

import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from queue import Empty, SimpleQueue
from types import TracebackType
from typing import Self

from pabtool.arrays import Floats, Ints
from pabtool.records import Echo, Failure, Measurement, Probe
from pabtool.topology.model import Topology

_Results = SimpleQueue[tuple[Probe, Measurement | Failure | Exception]]


class Network(ABC):
    """Carries probes on the paths of `topology`, whose order never changes: new ones come last."""

    topology: Topology
    max_concurrent: int = 1
    """How many probes `measure_many` can really have in flight."""
    clock: str = "live"
    """Or "simulated", if `now` is not the time of day."""
    metered: bool = True
    """Whether the budget paces probes. A simulation that ticks once per measurement says no."""
    threaded: bool = False
    """Whether `measure` may run on several threads at once, each for a probe from `submit`."""

    @abstractmethod
    def measure(self, probe: Probe) -> Measurement | Failure:
        """Send one probe. Trouble in the network is a `Failure`, never an exception."""

    def measure_many(self, probes: Sequence[Probe]) -> list[Measurement | Failure]:
        """Send probes that share no link and no host, at once if possible. Results keep order."""
        return [self.measure(probe) for probe in probes]

    _submitted: tuple[Probe, ...] = ()

    def submit(self, probe: Probe) -> None:
        """Start a probe that shares no link and no host with those under way."""
        if self.threaded:
            threading.Thread(target=self._carry, args=(probe, self._ended), daemon=True).start()
        else:
            self._submitted += (probe,)

    def collect(self, timeout: float) -> list[tuple[Probe, Measurement | Failure]]:
        """The submitted probes that have ended, waiting up to `timeout` seconds for the first.

        Unless the network is `threaded`, they all go only now, together, and take as long as they
        take.
        """
        if not self.threaded:
            probes, self._submitted = self._submitted, ()
            return list(zip(probes, self.measure_many(probes), strict=True)) if probes else []
        ended: list[tuple[Probe, Measurement | Failure]] = []
        with suppress(Empty):
            while True:
                probe, result = self._ended.get(timeout=0 if ended else timeout)
                if isinstance(result, Exception):
                    raise result
                ended.append((probe, result))
        return ended

    @cached_property
    def _ended(self) -> _Results:
        return SimpleQueue()

    def _carry(self, probe: Probe, ended: _Results) -> None:
        try:
            ended.put((probe, self.measure(probe)))
        except Exception as error:
            ended.put((probe, error))

    @property
    def echoing(self) -> bool:
        """Whether `start_echoes` does anything."""
        return type(self).start_echoes is not Network.start_echoes

    def start_echoes(self, paths: Ints) -> None:  # noqa: B027
        """Begin to send a few small packets on each of `paths`, without holding up probes."""

    def echoes(self) -> list[Echo]:
        """The results of `start_echoes` that have come in. A pair with a dead end has none."""
        return []

    def notes(self) -> Sequence[str]:
        """Advice for people that holds at present, a sentence each."""
        return ()

    def now(self) -> float:
        """Seconds on a clock that never steps back: since 1970 when live."""
        return _EPOCH + _uptime()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def truth(self) -> Floats | None:
        """Each path's PAB during the latest measurement, where it is known."""
        return None

    def start_retrace(self) -> None:  # noqa: B027
        """Begin to trace the routes again, without holding up probes."""

    def rerouted(self) -> Topology | None:
        """Once for each change of routes or of hosts: the new `topology`."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release connections and threads."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()


def _uptime() -> float:
    """Unlike `time.monotonic`, this counts a suspend, during which estimates age too."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    # On macOS this clock runs during sleep, and `time.monotonic` reads another that does not.
    return time.clock_gettime(time.CLOCK_MONOTONIC)


_EPOCH = time.time() - _uptime()
