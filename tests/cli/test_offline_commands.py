"""The commands that need no network."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from pabtool import Run, __version__
from tests.cli.running import COMMAND, pabtool, wait_for
from tests.tracking.fakes import plugin_source

QUICK = ("-e", "bb", "-n", 20, "-j", 1)


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from pabtool.cli.app import build_app; build_app(); "
        "print(*{'numpy', 'pydantic', 'pandas', 'flask', 'cryptography'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""
    assert pabtool("--version").stdout == f"pabtool {__version__}\n"


def test_output_survives_a_locale_without_greek():
    assert "\\u03b1" in pabtool("fit", "--help", env={"PYTHONIOENCODING": "latin-1"}).stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_under_standard_output_is_one_line():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-u", "-m", "pabtool", "--version"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "pabtool: cannot write: No space left on device\n")


def test_the_shell_can_complete_commands():
    environment = {"_PABTOOL_COMPLETE": "complete_bash", "COMP_WORDS": "pabtool sim"}
    assert pabtool(env=environment | {"COMP_CWORD": "1"}).stdout.split() == ["simulate"]


def test_a_sweep_makes_a_run_for_each_point(tmp_path):
    words = ("--sweep", "epsilon=2,10%", "--sweep", "gamma=0.7,0.9", "--json", *QUICK)
    assert json.loads(pabtool("simulate", "-o", tmp_path / "sweep", *words).stdout)
    settings = [Run(folder).settings for folder in (tmp_path / "sweep").iterdir()]
    assert {(s.epsilon, s.gamma) for s in settings} == {
        (2, 0.7),
        (2, 0.9),
        ("10%", 0.7),
        ("10%", 0.9),
    }
    for command in ("replay", "query"):
        assert "folder of runs" in pabtool(command, tmp_path / "sweep", code=1).stderr


def test_a_repeated_list_option_adds_to_the_list(tmp_path):
    pabtool("simulate", "-o", tmp_path, "-e", "kalman,bb-r", *QUICK)
    assert Run(tmp_path).manifest["estimators"] == ["kalman", "bb-r", "bb"]


def test_a_terminated_simulation_is_called_unfinished_and_leaves_no_scratch_files(tmp_path):
    words = ["simulate", "-o", "run", "-e", "bb", "-r", "2", "-n", "1000000", "-j", "2"]
    with subprocess.Popen([*COMMAND, *words], cwd=tmp_path, stderr=subprocess.PIPE) as process:
        try:
            wait_for((tmp_path / "run" / "manifest.json").exists, process)
        finally:
            process.terminate()
        assert b"unfinished" in process.communicate()[1]
    assert process.returncode == 130
    assert [file.name for file in tmp_path.iterdir()] == ["run"]
    assert "not finished" in pabtool("report", tmp_path / "run").stdout


def test_a_foreign_log_replays_like_the_run_that_it_came_from(tmp_path):
    run, log = tmp_path / "run", tmp_path / "log.csv"
    pabtool("simulate", "-o", run, "--set", "offset=0", *QUICK)
    columns = ["seq", "time", "src", "dst", "rate_in", "z"]
    pd.read_parquet(run / "observations")[columns].to_csv(log, index=False, sep=";")
    words = ("--topology", run / "topology.json", "-e", "bb", "-j", 1)
    assert "log loss" in pabtool("replay", log, "-o", tmp_path / "again", *words).stdout
    medians = [Run(tmp_path / name).table("estimates")["median"] for name in ("run", "again")]
    assert medians[0].equals(medians[1])
    assert sorted(file.name for file in tmp_path.iterdir()) == ["again", "log.csv", "run"]


def test_plugins_lists_a_file_and_fails_on_a_clash(tmp_path):
    (tmp_path / "mine.py").write_text(plugin_source("bb"))
    done = pabtool("plugins", "--plugin", tmp_path / "mine.py", code=1)
    assert "level=1.0" in done.stdout
    assert "mine.py" in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulate", "-e", "bp-gird"], "did you mean 'bp-grid'"),
        (["simulate", "--sweep", "gamma=0.5,2"], "gamma = 2"),
        (["simulate", "--set", "scenario.drfit=1"], "did you mean 'drift'"),
        (["simulate", "--config", "missing.toml"], "missing.toml"),
        (["replay", "missing.csv"], "missing.csv"),
        (["track", "--resume"], "-o"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(tmp_path, words, message):
    (line,) = pabtool(*words, code=1, cwd=tmp_path).stderr.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_a_run_replays_without_the_plugin_that_made_it(tmp_path):
    (tmp_path / "mine.py").write_text(plugin_source("mine"))
    words = ("--plugin", "mine.py", "-e", "mine", "--set", "mine.level=2", "-n", 10)
    pabtool("simulate", "-o", "run", *words, cwd=tmp_path)
    assert "steered by mine" in pabtool("replay", "run", "-e", "bb", cwd=tmp_path).stdout
