import os
import signal
from pathlib import Path

import pytest

from tests.needs import lacking

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent
# These send real packets over loopback and look at their times.
ALONE = [
    ROOT / "tests" / name
    for name in (
        "cli/test_live_commands.py",
        "prober",
        "probing/test_live.py",
        "probing/test_machines.py",
    )
]


def pytest_addoption(parser):
    parser.addoption(
        "--stage",
        choices=["together", "alone"],
        help="Run only the tests that may share the machine, or only those marked `alone`.",
    )


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A test marked `lab` first checks that one can be made."""
    for item in items:
        if item.get_closest_marker("lab"):
            item.fixturenames.insert(0, "lab_machine")
        if item.get_closest_marker("lab") or any(map(item.path.is_relative_to, ALONE)):
            item.add_marker("alone")
    if stage := config.getoption("stage"):
        items[:] = [i for i in items if bool(i.get_closest_marker("alone")) == (stage == "alone")]
