"""Keeps the import path of a module that has moved."""

import sys
from importlib import import_module


def alias(old: str, new: str) -> None:
    """Make the module named `old` be the one named `new`."""
    sys.modules[old] = import_module(new)
