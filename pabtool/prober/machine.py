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
    except OSError:
        return {}
    return {
        "machine": hashlib.sha256(f"{boot}{cores}".encode()).hexdigest()[:16],
        # At ordinary priority the receivers would interrupt a sender, unless a core is left free.
        "senders": len(cores) if _is_realtime() else max(1, len(cores) - 1),
    }


def _is_realtime() -> bool:
    # Not `os.sched_getscheduler`, which musl does not implement. The name in brackets may hold
    # spaces, and the policy is field 41 in proc(5).
    try:
        policy = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[38])
    except (OSError, IndexError, ValueError):
        return False
    return policy in (os.SCHED_FIFO, os.SCHED_RR)
