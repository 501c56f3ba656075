import os
from pathlib import Path

import pytest

from tests.needs import lacking

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """Public data that is not ours to commit, in a folder beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data is not at ../shared/data")
    return folder


@pytest.fixture(scope="session")
def lab_machine():
    from pabtool.lab import Lab, LabUnavailable, sites

    try:
        Lab(sites(2, nat=("h1",))).close()
    except LabUnavailable as reason:
        lacking(str(reason))


def pytest_collection_modifyitems(items):
    """A test marked `lab` first checks that one can be made."""
    for item in items:
        if item.get_closest_marker("lab"):
            item.fixturenames.insert(0, "lab_machine")
