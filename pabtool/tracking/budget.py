"""The mesh-wide limit on probe traffic."""

from collections import deque

_SAVED_SECONDS = 1.0
_RECENT_SECONDS = 10.0


class Budget:
    """A token bucket that may go one probe into debt, so that any probe fits any budget.

    It holds a second's worth, and `savings` bytes more for a sampler that saves up for long probes.
    """

    def __init__(self, rate: float, now: float, savings: float = 0.0) -> None:
        self._bytes_per_second = rate * 1e6 / 8
        self._saved_seconds = _SAVED_SECONDS + savings / self._bytes_per_second
        self._start = self._paid_until = now
        self._recent: deque[tuple[float, int]] = deque()

    def wait(self, now: float) -> float:
        """Seconds until the next probe may go."""
        return max(0.0, self._paid_until - now)

    def spend(self, size: int, now: float) -> None:
        paid_until = max(self._paid_until, now - self._saved_seconds)
        self._paid_until = paid_until + size / self._bytes_per_second
        self._recent.append((now, size))
        while self._recent[0][0] < now - _RECENT_SECONDS:
            self._recent.popleft()

    def recent_rate(self, now: float) -> float:
        """Probe traffic over the last few seconds, in Mbit/s."""
        since = max(self._start, now - _RECENT_SECONDS)
        spent = sum(size for time, size in self._recent if time >= since)
        return spent * 8e-6 / max(now - since, 1.0)
