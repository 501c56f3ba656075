"""The systemd branch, against a fake systemctl: CI has no real one; tests/vm does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deployment.site import changed


@pytest.fixture
def units(site):
    fakes, units = site.folder / "bin", site.folder / "units"
    fakes.mkdir()
    script = Path(__file__).with_name("fake_systemctl.py")
    for name, line in {
        "systemctl": f'exec "{sys.executable}" -I "{script}" "$@"',
        "loginctl": "echo Linger=yes",
    }.items():
        (fakes / name).write_text(f"#!/bin/sh\n{line}\n")
        (fakes / name).chmod(0o755)
    site.environment |= {"PATH": f"{fakes}:{os.environ['PATH']}", "FAKE_UNIT_DIR": str(units)}
    site.variables |= {"pab_service": "auto", "pab_unit_dir": str(units), "pab_account": "root"}
    return units


def test_a_unit_is_installed_once_and_removed(site, units):
    site.add("a", "b")
    site.play("deploy")
    assert site.healthy() == ["a", "b"]
    unit, _ = sorted(units.iterdir())
    assert "NoNewPrivileges=yes" in unit.read_text()
    if shutil.which("systemd-analyze"):
        verdict = subprocess.run(
            ["systemd-analyze", "verify", unit], capture_output=True, text=True
        )
        assert unit.name not in verdict.stderr

    site.hosts["a"]["pab_service"] = "process"
    assert changed(site.play("deploy")) == {"a"}
    assert not unit.exists() and site.healthy() == ["a", "b"]

    site.play("undeploy")
    assert not list(units.iterdir()) and not site.home("b").exists()
    scope = "--system" if os.geteuid() == 0 else "--user"
    calls = (site.folder / "systemctl.log").read_text().splitlines()
    assert {f"{scope} enable {unit.name}", f"{scope} disable {unit.name}"} <= set(calls)
