"""`manifest.json`: what a run is, and in which format."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pabtool.errors import PabError
from pabtool.files import write_atomically
from pabtool.store.schema import FORMAT_VERSION
from pabtool.topology.files import TOPOLOGY_FILE as TOPOLOGY_FILE

MANIFEST_FILE = "manifest.json"


def is_run(folder: Path) -> bool:
    return (folder / MANIFEST_FILE).is_file()


def runs_in(folder: Path) -> list[Path]:
    """The runs directly inside `folder`, such as the points of a sweep."""
    return sorted(file.parent for file in folder.glob(f"[!.]*/{MANIFEST_FILE}"))


def check_not_several(folder: Path) -> None:
    if runs := runs_in(folder):
        raise PabError(f"{folder} is a folder of runs; name one, such as {runs[0]}")


def write_manifest(folder: Path, manifest: Mapping[str, Any]) -> None:
    content = {"format_version": None, **manifest} | {"format_version": FORMAT_VERSION}
    write_atomically(folder / MANIFEST_FILE, json.dumps(content, indent=2, default=str) + "\n")


def read_json(file: Path) -> dict[str, Any]:
    try:
        content = json.loads(file.read_bytes())
    except ValueError as error:
        raise PabError(f"{file} is damaged ({error}); restore it from a copy") from None
    if not isinstance(content, dict):
        raise PabError(f"{file} is damaged (not a JSON object); restore it from a copy")
    return content


def read_manifest(folder: Path) -> dict[str, Any]:
    if not is_run(folder):
        check_not_several(folder)
        what = f"has no {MANIFEST_FILE}" if folder.is_dir() else "is not a folder"
        what = what if folder.exists() else "does not exist"
        raise PabError(f"{folder} {what}; give a run folder, as written by `pabtool track -o`")
    manifest = read_json(folder / MANIFEST_FILE)
    version = manifest.get("format_version")
    if not isinstance(version, int):
        raise PabError(f"{folder / MANIFEST_FILE} has no format_version; is it a pabtool run?")
    if version > FORMAT_VERSION:
        raise PabError(
            f"{folder} has run format {version}, and this pabtool reads up to {FORMAT_VERSION}; "
            "upgrade pabtool to open it"
        )
    # Format 1 knew only the paper's question.
    return manifest | {"question": manifest.get("question", "paper")}
