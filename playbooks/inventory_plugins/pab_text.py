"""Hands Ansible's own readers a UTF-8 copy of an inventory that they would misread."""

import json
import tempfile
from pathlib import Path
from typing import Any

from ansible.errors import AnsibleParserError
from ansible.plugins.inventory import BaseInventoryPlugin
from ansible.plugins.loader import inventory_loader

DOCUMENTATION = """
name: pab_text
short_description: Inventories with a byte-order mark, or in UTF-16 or UTF-32
description:
  - Reads INI, YAML, JSON and TOML inventories as Notepad and PowerShell save them.
"""

READERS = {".yml": "yaml", ".yaml": "yaml", ".json": "yaml", ".toml": "toml", ".ini": "ini"}


class InventoryModule(BaseInventoryPlugin):
    NAME = "pab_text"

    def verify_file(self, path: str) -> bool:
        if not (super().verify_file(path) and Path(path).is_file()):
            return False
        with open(path, "rb") as stream:
            return json.detect_encoding(stream.read(4)) != "utf-8"

    def parse(self, inventory: Any, loader: Any, path: str, cache: bool = True) -> None:
        file, data = Path(path), Path(path).read_bytes()
        try:
            text = data.decode(json.detect_encoding(data))
        except UnicodeError as error:
            raise AnsibleParserError(f"{path} is damaged ({error}); save it as UTF-8") from None
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, file.name)
            copy.write_bytes(text.encode())
            # Hosts keep the original as their inventory_file, so group_vars beside it are found.
            reader = inventory_loader.get(READERS.get(file.suffix.lower()) or _guess(loader, text))
            reader.parse(inventory, loader, str(copy), cache)


def _guess(loader: Any, text: str) -> str:
    try:
        return "yaml" if isinstance(loader.load(text), dict) else "ini"
    except AnsibleParserError:
        return "ini"
