"""The prober as one file that any Python 3.8+ runs."""

import io
import zipfile
from importlib.resources import files

_MAIN = b"from prober.cli import main\n\nmain()\n"


def build_zipapp() -> bytes:
    """The same bytes for the same source, so that a node is upgraded only when the code differs."""
    members = {"__main__.py": _MAIN}
    for source in files("pabtool.prober").iterdir():
        if source.name.endswith(".py"):
            members[f"prober/{source.name}"] = source.read_bytes()
    buffer = io.BytesIO()
    # Uncompressed: zlib's output depends on its version, and a node's Python may lack it.
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(members):
            archive.writestr(zipfile.ZipInfo(name), members[name])
    return buffer.getvalue()
