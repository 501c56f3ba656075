"""What the playbooks have put where: all that undeploying needs, whatever the inventory says."""

import hashlib
import json
import os
import secrets
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pabtool.errors import PabError
from pabtool.files import write_atomically
from pabtool.fleet.state import REVISION_FILE, STATE_FILE

DEFAULT_FOLDER = ".pabtool"
LEDGER_FILE = "ledger.json"
ZIPAPP_FILE = "prober.pyz"
ROUTES_FILE = "routes.csv"
# In the order of deletion. The folder may be the user's own, so nothing else in it is ours.
_FIRST_FILES = (STATE_FILE, "topology.json", ROUTES_FILE, ZIPAPP_FILE, "keys", LEDGER_FILE)
_STATE_FILES = (REVISION_FILE, *_FIRST_FILES)
# The .gitignore that 0.1.0 wrote is ours too.
_FIRST_RULES, _IGNORE_RULES = (
    "".join(f"/{name}\n" for name in (*names, ".gitignore")).encode()
    for names in (_FIRST_FILES, _STATE_FILES)
)


@dataclass
class Installation:
    """A node that has, or may have, a prober in `homes`, and the variables that log in to it."""

    login: dict[str, Any]
    homes: list[str]
    tunnelled: bool = False  # Direct control was tried and did not answer.
    abandoned: bool = False  # It left the inventory while it was unreachable.


@dataclass
class Ledger:
    """`inventories` are relative to the folder; `traced` are the ends of the recorded routes."""

    folder: Path
    deployment: str = field(default_factory=lambda: secrets.token_hex(8))
    inventories: list[str] = field(default_factory=list)
    installations: dict[str, Installation] = field(default_factory=dict)
    traced: list[str] = field(default_factory=list)

    @classmethod
    def load(cls, folder: Path) -> "Ledger":
        """The folder's ledger, or a new one."""
        file = folder / LEDGER_FILE
        try:
            data = json.loads(file.read_bytes())
            nodes = {name: Installation(**node) for name, node in data["installations"].items()}
            return cls(folder, **data | {"installations": nodes})
        except FileNotFoundError:
            return cls(folder)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise PabError(
                f"{file} is damaged ({error!r}); delete {folder} and deploy again"
            ) from None

    @property
    def exists(self) -> bool:
        return (self.folder / LEDGER_FILE).exists()

    @property
    def owners(self) -> list[Path]:
        """The inventory files that were deployed."""
        return [Path(os.path.normpath(self.folder.resolve() / name)) for name in self.inventories]

    def belongs_to(self, inventory: Path) -> bool:
        """Whether this inventory file, or a file in this inventory folder, was deployed."""
        return any(owner.is_relative_to(_canonical(inventory)) for owner in self.owners)

    def set_owners(self, inventories: list[Path]) -> None:
        folder = self.folder.resolve()
        self.inventories = sorted({os.path.relpath(_canonical(i), folder) for i in inventories})

    def check_folder_is_free(self) -> None:
        for name in () if self.exists else _STATE_FILES:
            if os.path.lexists(self.folder / name):
                raise PabError(
                    f"{self.folder / name} would be overwritten; move it, or set pab_state_dir"
                )

    def save(self) -> None:
        if not self.exists:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not (self.folder / ".gitignore").exists():
                write_atomically(self.folder / ".gitignore", _IGNORE_RULES)
        content = asdict(self)
        del content["folder"]
        update_file(self.folder / LEDGER_FILE, json.dumps(content, indent=1).encode() + b"\n")

    def publish(self) -> None:
        """Tell those who follow the deployment that its files agree with each other again."""
        if self._ignore_rules() == _FIRST_RULES:
            write_atomically(self.folder / ".gitignore", _IGNORE_RULES)
        digest = hashlib.sha256()
        for pattern in (STATE_FILE, "topology.json", "keys/*.crt"):
            for file in sorted(self.folder.glob(pattern)):
                digest.update(file.read_bytes())
        update_file(self.folder / REVISION_FILE, f"{digest.hexdigest()[:16]}\n".encode())

    def _ignore_rules(self) -> bytes | None:
        file = self.folder / ".gitignore"
        return file.read_bytes() if file.is_file() else None

    def delete(self) -> None:
        """Remove the controller's state, and the folder if that empties it."""
        for pattern in ("*.crt", "*.key", ".gitignore"):
            for file in (self.folder / "keys").glob(pattern):
                file.unlink()
        for path in (self.folder / name for name in _STATE_FILES):
            if not path.is_dir():
                path.unlink(missing_ok=True)
        if self._ignore_rules() in (_FIRST_RULES, _IGNORE_RULES):
            (self.folder / ".gitignore").unlink()
        for folder in (self.folder / "keys", self.folder):
            with suppress(OSError):
                folder.rmdir()


def update_file(path: Path, content: bytes, check: bool = False) -> bool:
    """Whether the file's content is another; unless `check`, it is then written."""
    differs = not path.is_file() or path.read_bytes() != content
    if differs and not check:
        write_atomically(path, content)
    return differs


def state_folder(inventory_dir: Path, setting: str | None) -> Path:
    """`pab_state_dir` as a path. A relative one does not depend on the working directory."""
    return Path(os.path.abspath(inventory_dir / os.path.expanduser(setting or DEFAULT_FOLDER)))


def _canonical(inventory: Path) -> Path:
    # A linked inventory file is itself, not its target: Ansible too looks beside the link.
    return (
        inventory.resolve() if inventory.is_dir() else inventory.parent.resolve() / inventory.name
    )
