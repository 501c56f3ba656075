"""What tests need of the machine. CI installs it all, so there a lack is a failure."""

import os
import shutil

import pytest


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def find_tool(*names):
    for name in names:
        if path := shutil.which(name):
            return path
    return lacking(f"{names[0]} is not installed")
