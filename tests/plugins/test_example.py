"""The tutorial of docs/plugins.md, carried out."""

import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from pyarrow.dataset import field

from pabtool import Run
from pabtool.config import load_settings
from pabtool.plugin.registry import Registry
from pabtool.testing import EstimatorContract, SamplerContract, SmallMesh, ValidatorContract
from tests.conftest import ROOT

EXAMPLE = ROOT / "examples" / "fading-plugin"
MANUAL = (ROOT / "docs" / "plugins.md").read_text()


def python(*words, site=None, cwd=EXAMPLE):
    """`site` stands in for the environment, which a test must not install into."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | ({"PYTHONPATH": site} if site else {})
    done = subprocess.run(
        [sys.executable, "-m", *map(str, words)], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def manual_command(containing):
    (line,) = (x for x in MANUAL.splitlines() if x.startswith("pabtool ") and containing in x)
    return shlex.split(line)


@pytest.mark.parametrize("name", ["pab_fading.py", "test_fading.py"])
def test_the_manual_shows_the_example_as_it_is(name):
    assert f"\n{(EXAMPLE / name).read_text()}```" in MANUAL


def test_installed_and_as_one_file_it_runs_alike(tmp_path):
    site, short = str(tmp_path / "site"), ("--repeats", 1, "--measurements", 40, "--jobs", 1, "-o")
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check")
    python("pip", "install", *offline, "--target", site, EXAMPLE)
    python(*manual_command("--set fading"), *short, "installed", site=site, cwd=tmp_path)
    option = ("--set", "fading.half_life=10")
    python(*manual_command("--plugin pab_fading.py"), *option, *short, tmp_path / "file")

    installed, one_file = Run(tmp_path / "installed"), Run(tmp_path / "file")
    assert ("fading", "pab-fading") in [
        (p["name"], p["origin"]) for p in installed.manifest["plugins"]
    ]
    assert installed.settings.plugins == {"fading": {"half_life": 10}}
    estimates = installed.table("estimates")
    assert estimates["median"].nunique() > 5
    assert estimates.equals(one_file.table("estimates", filter=field("estimator") == "fading"))


def test_the_option_sets_how_fast_evidence_fades():
    def width(half_life):
        mesh = SmallMesh(load_settings(None, [f"fading.half_life={half_life}"]))
        registry = Registry([EXAMPLE / "pab_fading.py"])
        estimator = registry.estimator("fading", mesh.topology, mesh.settings)
        estimator.update(mesh.measure(mesh.chirp(0)))
        found = estimator.estimate(np.array([0]), mesh.time + 60)
        return found.upper[0] - found.lower[0]

    assert width(5) > 3 * width(600)


def from_manual(name):
    (block,) = (
        x for x in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL) if f"class {name}(" in x
    )
    exec(block, names := {})
    return names[name]


class TestFading(EstimatorContract):
    plugin = from_manual("Fading")


class TestUniform(SamplerContract):
    plugin = from_manual("Uniform")


class TestWidths(ValidatorContract):
    plugin = from_manual("Widths")
