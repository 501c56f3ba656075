"""What all of a prober's sessions share."""

from __future__ import annotations

import contextlib
import threading
import time
from typing import Any, Iterator

from .config import Config, code_digest
from .port import Address, Port
from .protocol import Refusal
from .receiver import Receiver
from .sender import Sender

# For this long after one session's probe, another must ask before its packets are sent.
_CONTENDED_SECONDS = 30.0
_SMALL_PACKET_PAUSE = 0.001


class Lease:
    """A prober takes part in one probe at a time, so two controllers cannot spoil each other's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: object = None
        self._wanted: dict[object, float] = {}
        self.until = 0.0

    def take(self, holder: object, seconds: float) -> None:
        with self._lock:
            now = time.monotonic()
            self._wanted[holder] = now + _CONTENDED_SECONDS
            if now < self.until:
                raise Refusal("busy", "it is taking part in another probe")
            self._holder, self.until = holder, now + seconds

    def release(self, holder: object) -> None:
        with self._lock:
            if self._holder is holder:
                self._holder, self.until = None, 0.0

    def leave(self, holder: object) -> None:
        with self._lock:
            self._wanted.pop(holder, None)

    def is_contended(self, holder: object) -> bool:
        with self._lock:
            now = time.monotonic()
            if self._holder not in (None, holder):
                return True
            return any(now < until for other, until in self._wanted.items() if other is not holder)

    @contextlib.contextmanager
    def held(self, holder: object) -> Iterator[None]:
        self.take(holder, float("inf"))
        try:
            yield
        finally:
            self.release(holder)


class Prober:
    """`config` is replaced when the prober reloads."""

    def __init__(self, config: Config, port: Port) -> None:
        self.config = config
        self.port = port
        self.code = code_digest()
        self.receiver = Receiver(port)
        self.sender = Sender(port)
        self.lease = Lease()
        self.tracing = threading.Lock()

    def target(self, name: Any, answering: bool = False) -> Address:
        """Where a listed peer's packets go. A mere source is listed only for `answering`."""
        return self.port.resolve(self._listed(name, answering))

    def targets(
        self, names: list[Any], answering: bool = False
    ) -> tuple[dict[str, Address], dict[str, str]]:
        """The peers' addresses, and for those that have none the reason."""
        found, errors = {}, {}
        for name, peer in [(name, self._listed(name, answering)) for name in names]:
            try:
                found[name] = self.port.resolve(peer)
            except Refusal as refusal:
                errors[name] = str(refusal)
        return found, errors

    def _listed(self, name: Any, answering: bool) -> Address:
        config = self.config
        for listed in (config.peers, config.sources if answering else {}):
            if isinstance(name, str) and name in listed:
                return listed[name]
        reason = f"{name!r:.80} is not on its list of peers; run `pabtool deploy`"
        raise Refusal("unlisted", reason)

    def pause(self, size: int) -> float:
        """The seconds after a single packet that keep it under the cap."""
        return max(_SMALL_PACKET_PAUSE, size * 8e-6 / self.config.caps.max_rate)
