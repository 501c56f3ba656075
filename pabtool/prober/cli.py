"""The command line of the zipapp."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

from .config import StartError
from .process import Process

_COMMANDS = """\
serve   run in the foreground
start   run detached, unless this very code and configuration already run
reload  have the running prober take up new peers, caps and keys
stop    end the running prober
status  say whether a prober runs, and whether it is current
"""


def main() -> None:
    parser = argparse.ArgumentParser(
        "prober",
        description="Sends and receives probes for a pabtool controller.",
        epilog=_COMMANDS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=["serve", "start", "reload", "stop", "status"])
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    arguments = parser.parse_args()
    if sys.platform != "linux":
        sys.exit("prober: needs Linux, for kernel timestamps and for tracing without root")
    process = Process(arguments.config)
    try:
        changed = _act(process, arguments.command)
        pid = process.pid()
        state = {"changed": changed, "running": pid is not None, "current": process.is_current()}
    except (StartError, OSError) as error:
        sys.exit(f"prober: {error}")
    print(json.dumps({**state, "pid": pid}))


def _act(process: Process, command: str) -> bool:
    if command == "serve":
        process.serve()
    elif command == "stop":
        return process.stop()
    elif command == "reload":
        return process.reload()
    elif command == "start" and not process.is_current():
        if not process.reload():
            process.stop()
            process.serve(detach=True)
        return True
    return False
