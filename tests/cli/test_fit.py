import json

import pytest
from typer.testing import CliRunner

from pabtool import PabError, Run
from pabtool.cli.app import build_app
from pabtool.config import load_settings


def pabtool(*words):
    return CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)


def simulate(folder, scenario):
    pabtool(
        *(
            "simulate",
            "--scenario",
            scenario,
            "--topology",
            "hosts-4",
            "-e",
            "kalman",
            "-o",
            folder,
        ),
        *("--measurements", 400, "--jobs", 1, "--set", "scenario.alpha=-0.4"),
    )
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("fit") / "run", "static")


def test_writes_a_known_alpha_as_settings(run, tmp_path):
    result = pabtool("fit", run, "-o", tmp_path / "fit.toml")
    assert load_settings(tmp_path / "fit.toml").alpha == pytest.approx(-0.4, rel=0.15)
    assert "note" not in result.stderr


def test_a_foreign_log_gives_the_same_fit(run, tmp_path):
    log = tmp_path / "log.csv"
    Run(run).table("observations", ["seq", "time", "src", "dst", "rate_in", "z"]).to_csv(log)
    ours, theirs = (json.loads(pabtool("fit", source, "--json").stdout) for source in (run, log))
    assert theirs["alpha"] == pytest.approx(ours["alpha"], rel=1e-4)
    assert len(theirs["paths"]) == 12


def test_points_out_pabs_that_moved(tmp_path):
    assert "--span" in pabtool("fit", simulate(tmp_path / "run", "paper")).stderr


def test_keeps_an_existing_file(run, tmp_path):
    file = tmp_path / "fit.toml"
    file.write_text("gamma = 0.9\n")
    with pytest.raises(PabError, match="--force"):
        pabtool("fit", run, "-o", file)
    assert file.read_text() == "gamma = 0.9\n"


def test_refuses_an_epsilon_that_the_outcomes_are_not_for(run):
    with pytest.raises(PabError, match="replay"):
        pabtool("fit", run, "--set", "epsilon=2")
