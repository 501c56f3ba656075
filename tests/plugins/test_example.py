"""The tutorial of docs/plugins.md, carried out."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from pabtool import Run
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


@pytest.mark.parametrize("name", ["pab_fading.py", "test_fading.py", "pyproject.toml"])
def test_the_manual_shows_the_example_as_it_is(name):
    assert f"\n{(EXAMPLE / name).read_text()}```" in MANUAL


def test_the_example_passes_its_contract():
    assert " passed" in python("pytest", "-q", "-p", "no:cacheprovider", "-c", "pyproject.toml")


def test_installed_and_as_one_file_it_runs_alike_and_takes_its_option(tmp_path):
    site, short = str(tmp_path / "site"), ("--repeats", 1, "--measurements", 150, "-o")
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check")
    python("pip", "install", *offline, "--target", site, EXAMPLE)
    python(*manual_command("--set fading"), *short, "installed", site=site, cwd=tmp_path)
    installed = Run(tmp_path / "installed")
    assert {"name": "fading", "origin": "pab-fading"}.items() <= next(
        plugin for plugin in installed.manifest["plugins"] if plugin["name"] == "fading"
    ).items()

    one_file = manual_command("--plugin pab_fading.py")
    python(*one_file, *short, tmp_path / "default")
    python(*one_file, "--set", "fading.half_life=10", *short, tmp_path / "same")

    def estimates(name):
        table = Run(tmp_path / name).table("estimates")
        return table[table["estimator"] == "fading"].to_csv(index=False)

    assert estimates("installed") == estimates("same") != estimates("default")


def test_the_manuals_sampler_and_validator_keep_their_contracts(tmp_path):
    reference = MANUAL.partition("## Samplers")[2]
    tests = """
from pabtool.testing import SamplerContract, ValidatorContract
class TestSampler(SamplerContract): plugin = Uniform
class TestValidator(ValidatorContract): plugin = Widths
"""
    blocks = re.findall(r"```python\n(.*?)```", reference, re.DOTALL)
    (tmp_path / "test_manual.py").write_text("\n".join([*blocks, tests]))
    assert " passed" in python("pytest", "-q", cwd=tmp_path)
