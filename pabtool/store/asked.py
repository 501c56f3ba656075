"""The paths that readers have asked about, left in the run's folder for its tracker."""

import os
from contextlib import suppress
from pathlib import Path

ASKED_FILE = ".asked"
"""A position on each line. Only a tracker that will read the file makes it."""

# About a hundred paths. A question that finds no room is noted when it is asked again.
_MOST_BYTES = 800


def leave_asked(run: Path, path: int) -> None:
    """A reader that may not write to the folder gets its answer all the same."""
    flags = os.O_WRONLY | os.O_APPEND | os.O_NOFOLLOW
    with suppress(OSError), open(os.open(run / ASKED_FILE, flags), "wb") as file:
        if os.fstat(file.fileno()).st_size < _MOST_BYTES:
            file.write(b"%d\n" % path)


def take_asked(run: Path) -> list[int]:
    """The paths that were left since the last call. The first call lets readers begin."""
    flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
    with suppress(OSError), open(os.open(run / ASKED_FILE, flags, 0o666), "r+b") as file:
        if content := file.read(_MOST_BYTES):
            file.truncate(0)
        return [int(line) for line in content.split(b"\n")[:-1] if line.isdigit()]
    return []


def end_asking(run: Path) -> None:
    with suppress(OSError):
        (run / ASKED_FILE).unlink()
