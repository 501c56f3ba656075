"""Which processors this prober has, so that a controller can tell who shares them."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from .protocol import Message


def describe_machine() -> Message:
    """`machine` is equal for probers on the same cores of one running kernel, in any container.
    `senders` of them can send at once."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        cores = sorted(os.sched_getaffinity(0))
        realtime = os.sched_getscheduler(0) in (os.SCHED_FIFO, os.SCHED_RR)
    except OSError:
        return {}
    return {
        "machine": hashlib.sha256(f"{boot}{cores}".encode()).hexdigest()[:16],
        # At ordinary priority the receivers would interrupt a sender, unless a core is left free.
        "senders": len(cores) if realtime else max(1, len(cores) - 1),
    }
