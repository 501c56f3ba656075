"""Probers that share a machine, as containers and the lab's hosts do, take turns to send."""

import threading
from contextlib import AbstractContextManager, nullcontext

from pabtool.prober.protocol import Message

Turn = AbstractContextManager[object]


class Machines:
    """A sender spins, and two on one core stall each other at every gap."""

    def __init__(self) -> None:
        self._turns: dict[str, threading.Semaphore] = {}

    def turn(self, hello: Message) -> Turn:
        """To be held while the prober that said `hello` sends."""
        if (machine := hello.get("machine")) is None:
            return nullcontext()
        senders = max(1, int(hello["senders"]))
        return self._turns.setdefault(machine, threading.Semaphore(senders))
