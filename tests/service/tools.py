import os
import shutil

import pytest


def find_tool(*names):
    """A system program. CI installs it, so there its absence is a failure."""
    for name in names:
        if path := shutil.which(name):
            return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
