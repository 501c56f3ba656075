"""Writing files so that a crash or a full disk leaves the old content, never half of the new."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path, mode: int = 0o666, aside: Path | None = None) -> Iterator[BinaryIO]:
    """A stream whose content becomes `path` if the block ends well.

    Until then it lies beside `path`, or in the folder `aside`, which must be on the same disk.
    """
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    if aside is not None:
        partial = aside / f".{path.parent.name}{partial.name}"
    try:
        with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        if error.filename in (None, partial, str(partial)):
            error.filename, error.filename2 = str(path), None
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str, mode: int = 0o666) -> None:
    with replacing(path, mode) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def unless_disk_full() -> Iterator[None]:
    """For work that can wait: a full disk ends the block, and nothing else."""
    try:
        yield
    except OSError as error:
        if not is_disk_full(error):
            raise
