"""What was written against release 0.1.0 still works. `programs` are its manual's, unchanged."""

import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from pabtool import Run
from pabtool.simulation.scenarios import load_scenario
from pabtool.testing import SamplerContract, ValidatorContract
from pabtool.tracking.batch import simulate
from pabtool.tracking.plan import Plan
from tests.cli.running import pabtool

PROGRAMS = Path(__file__).parent / "programs"
NAMED = {
    "pabtool": "Context Estimates Estimator Measurement Options PabError Probe Run Sampler "
    "Settings Topology Validator connect hookimpl",
    "pabtool.arrays": "Floats Ints",
    "pabtool.deployment.locate": "load_deployment",
    "pabtool.inference.likelihood": "log_likelihood",
    "pabtool.inference.sampling": "interval_probe",
    "pabtool.lab": "Lab sites",
    "pabtool.lab.truth": "Truth",
    "pabtool.probing.live": "LiveNetwork",
    "pabtool.query.answers": "NoEstimate",
    "pabtool.query.text": "format_table",
    "pabtool.simulation.meshes": "synthetic_mesh",
    "pabtool.testing": "EstimatorContract SamplerContract SmallMesh ValidatorContract",
    "pab_analysis": "accuracy_by_repeat accuracy_table calibration compare_estimators compare_runs "
    "event_counts failing_paths holdout_by_repeat holdout_table latest_estimates online_by_repeat "
    "online_table paper_online_table path_history path_truth probe_bytes running_accuracy scores "
    "untested_counts",
    "pab_analysis.figures": "calibration_figure heat_map likelihood_figure path_figure "
    "running_figure",
    "pab_analysis.report": "render",
}


def run(name):
    module = ModuleType(name)
    exec(compile((PROGRAMS / f"{name}.txt").read_text(), name, "exec"), vars(module))
    return module


with pytest.MonkeyPatch.context() as patch:
    patch.setitem(sys.modules, "pab_fading", run("pab_fading"))
    TestFading = run("test_fading").TestFading


class TestUniform(SamplerContract):
    plugin = run("uniform").Uniform


class TestWidths(ValidatorContract):
    plugin = run("widths").Widths


@pytest.mark.parametrize("module", NAMED)
def test_every_name_in_the_manual_is_there(module):
    for name in NAMED[module].split():
        assert pkgutil.resolve_name(f"{module}:{name}") is not None


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It has one run under each name that the programs read."""
    folder = tmp_path_factory.mktemp("released")
    plan = Plan(validators=("test-train", "truth"))
    simulate(load_scenario("paper"), plan, folder / "RUN", repeats=1, measurements=60)
    (folder / "runs").mkdir()
    for name in ("sim", "online"):
        (folder / "runs" / name).symlink_to(folder / "RUN")
    return folder


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("architecture", r"bp-pf"),
        ("data", r"^0\.\d+$"),
        ("experiments", r"bp-grid +median +[01]\.\d"),
        ("query", r"^safe rate: \d+.*\ncarries 25 Mbit/s: [\d.]+.*\nbottleneck: \S+ [\d.]+"),
    ],
)
def test_a_program_gives_its_answer(folder, monkeypatch, capsys, name, printed):
    monkeypatch.chdir(folder)
    run(name)
    assert re.search(printed, capsys.readouterr().out, re.MULTILINE)


def test_the_three_plugins_work_together_from_the_command_line(tmp_path):
    words = ["-e", "fading", "--set", "sampler=uniform", "--validate", "widths", "-n", 60]
    for name in ("pab_fading", "uniform", "widths"):
        words += ["--plugin", PROGRAMS / f"{name}.txt"]
    pabtool("simulate", "--topology", "hosts-3", *words, "-o", tmp_path / "run")
    widths = Run(tmp_path / "run").table("widths")["width"]
    assert len(widths) == 6 and widths.iloc[-1] < 30


@pytest.mark.lab
def test_the_labs_program_sees_the_link_change(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    done = subprocess.run([sys.executable, PROGRAMS / "lab.txt"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    arrays = re.findall(r"array\(\[(.*?)\]", done.stdout, re.DOTALL)
    before, after = (np.array(text.split(","), float) for text in arrays)
    assert len(before) == 12 and np.nanmax(abs(after - before)) > 8
