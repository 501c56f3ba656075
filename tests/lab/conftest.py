import os

import pytest

from pabtool.lab import Lab, LabUnavailable, sites


@pytest.fixture(scope="session")
def lab_machine():
    """CI must prove the product on real packets, so there a missing lab is a failure."""
    try:
        Lab(sites(2, nat=("h1",))).close()
    except LabUnavailable as reason:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(reason))
