"""An outside plugin has all that the built-in ones have, and a type checker can hold it to that."""

import re
import subprocess
import sys

import numpy as np
import pytest

from pab_plugins.estimators.kalman import Kalman
from pabtool import Context, PabError, Settings, Topology
from pabtool.inference import Calibratable, FlowOutlook, Outlook, Steerable, rate_grid
from pabtool.lab.spec import Shape
from pabtool.plugin.registry import Registry
from pabtool.simulation.meshes import synthetic_mesh
from tests.conftest import ROOT
from tests.plugins.rig import Rig, star

TYPED_PLUGIN = """\
import pabtool


class First(pabtool.Sampler):
    name = "first"

    def choose(
        self, estimator: pabtool.Estimator, allowed: pabtool.Bools, time: float
    ) -> pabtool.Probe:
        return pabtool.Probe(0, 1.0, 2.0, kind="chrip")


@pabtool.hookimpl
def pabtool_samplers() -> list[type[pabtool.Sampler]]:
    return [First]
"""


class Wrapper:
    """Has bp-grid's answers, but none of its classes."""

    def __init__(self, inner):
        self.update, self.outlook = inner.update, inner.outlook
        self.flow_outlook = inner.flow_outlook


class Guiding(Kalman):
    """Says that chirps on every path but one tell next to nothing."""

    def outlook(self, paths, time, packets):
        variance = np.where(paths == 4, 1.0, 1e9)[:, None] / packets
        return Outlook(self.beliefs(paths, time), variance, output_rates=True)


class Suspicious(Guiding):
    def flow_outlook(self, paths, time):
        caps = np.full((len(paths), len(self.rates)), 1 / len(self.rates))
        return FlowOutlook(caps, bias=np.zeros(len(paths)))


def steered_by(kind):
    rig, settings = star(), Settings()
    context = Context(rig.topology, settings, rate_grid(settings), rig.rng, kind.Options())
    rig.estimator = kind(context)
    return rig.run(30).probes


def test_an_outside_estimator_with_the_same_answers_gets_the_same_probes():
    ours, theirs = (Rig({"b-up": Shape(30, burst=100_000)}) for _ in range(2))
    theirs.estimator = Wrapper(theirs.estimator)
    assert isinstance(theirs.estimator, Calibratable)
    assert theirs.run(30).probes == ours.run(30).probes
    assert "calibration" in {probe.kind for probe in theirs.probes}


def test_an_outlook_decides_the_path_and_only_a_flow_outlook_brings_trains():
    assert issubclass(Guiding, Steerable) and not issubclass(Kalman, Steerable)
    assert {(probe.path, probe.kind) for probe in steered_by(Guiding)} == {(4, "chirp")}
    assert "calibration" in {probe.kind for probe in steered_by(Suspicious)}


def test_the_sampler_imports_nothing_from_the_estimators():
    files = (ROOT / "plugins" / "pab_plugins" / "samplers").rglob("*.py")
    assert [file.name for file in files if "pab_plugins.estimators" in file.read_text()] == []


def test_mypy_finds_the_one_wrong_argument(tmp_path):
    (tmp_path / "first.py").write_text(TYPED_PLUGIN)
    options = ["--strict", "--follow-imports=silent", "--config-file=", "--no-error-summary"]
    command = [sys.executable, "-m", "mypy", *options, "--cache-dir=/dev/null", "first.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert re.fullmatch(r'first.py:10: error: Argument "kind" .*\[arg-type\]\n', done.stdout), done


@pytest.fixture(scope="module")
def large() -> Topology:
    return synthetic_mesh(320, 0)


@pytest.mark.parametrize("name", ["bp-pf", "bb", "bb-r", "kalman", "test-train"])
def test_a_plugin_that_needs_every_path_refuses_a_large_mesh(large, name):
    kind = "validator" if name == "test-train" else "estimator"
    with pytest.raises(PabError, match=f"'{name}' cannot start: it cannot work on 102,080 paths"):
        Registry().build(kind, name, large, Settings())
