"""What a live run has learned, as plain arrays. Loading a checkpoint never runs code."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from pabtool.files import replacing

CHECKPOINT_FILES = ("checkpoint.npz", "checkpoint-previous.npz")


def checkpoint_bytes(arrays: Mapping[str, np.ndarray]) -> bytes:
    """Raises ValueError for an array of objects, which only pickle could hold."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def save_checkpoint(run: Path, content: bytes) -> None:
    """The one that it replaces is kept, in case this one is damaged."""
    latest, previous = (run / name for name in CHECKPOINT_FILES)
    with replacing(latest) as stream:
        stream.write(content)
        stream.flush()
        if latest.exists():
            latest.replace(previous)


def load_checkpoints(run: Path) -> Iterator[dict[str, np.ndarray]]:
    """The checkpoints that are whole, newest first. Each array's checksum is verified."""
    for name in CHECKPOINT_FILES:
        try:
            with zipfile.ZipFile(run / name) as archive:
                arrays = {
                    member.removesuffix(".npy"): np.lib.format.read_array(
                        io.BytesIO(archive.read(member)), allow_pickle=False
                    )
                    for member in archive.namelist()
                }
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
            continue
        yield arrays
