"""The files to import, and the folders that may name their sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pabtool.errors import PabError
from pabtool.topology.formats.trace import canonical

# Host names and addresses have dots too, so only these count as an extension.
_EXTENSIONS = (
    *(".txt", ".text", ".out", ".log", ".dat", ".raw", ".json", ".jsonl", ".ndjson", ".csv"),
    *(".tsv", ".trace", ".traceroute", ".tracepath", ".mtr", ".tr", ".route"),
)
MAX_FILES = 200_000


@dataclass(frozen=True)
class TraceFile:
    """`folder` may name the source. `listed` is whether the user named this very file."""

    path: Path
    folder: str | None
    listed: bool

    @property
    def stem(self) -> str:
        name = self.path.name
        while name.lower().endswith(_EXTENSIONS):
            name = name.rpartition(".")[0]
        return canonical(name or self.path.name)


def find_files(inputs: Sequence[Path]) -> list[TraceFile]:
    """Each file once: those named, and those under the folders named, without hidden ones."""
    # One file's folder is just where it lies; several folders are there to tell sources apart.
    by_folder = len({path.absolute().parent for path in inputs if not path.is_dir()}) > 1
    found: dict[Path, TraceFile] = {}
    for given in inputs:
        listed = not given.is_dir()
        for path in [given] if listed else _walk(given):
            folder = canonical(path.parent.resolve().name) if by_folder or not listed else None
            found.setdefault(path.absolute(), TraceFile(path, folder, listed))
            if len(found) > MAX_FILES:
                raise PabError(f"{given} takes the import over the limit of {MAX_FILES:,} files")
    return list(found.values())


def _walk(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not path.is_symlink():
            yield from _walk(path)
