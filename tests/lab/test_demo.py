import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from pabtool import Run
from pabtool.cli.demonstration import Demo
from pabtool.cli.planning import Choices
from pabtool.lab import machine
from pabtool.store.snapshot import SNAPSHOT_FILE
from tests.conftest import ROOT
from tests.lab.support import PABTOOL, processes_naming, wait_until

NOBODY = 65534


@pytest.fixture
def scratch():
    """A folder that other users can reach, with a name short enough to hold a lab."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        os.chmod(name, 0o755)
        yield Path(name)


def link_or_copy(source, target):
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)


def installed_for_everyone(folder):
    """Root's Python and checkout may be closed to others: this is a copy on the system's Python."""
    system = Path(f"/usr/bin/python3.{sys.version_info.minor}")
    if not system.exists():
        pytest.skip(f"an unprivileged user needs {system}")
    subprocess.run([system, "-m", "venv", "--without-pip", folder], check=True)
    (packages,) = folder.glob("lib/*/site-packages")
    copy = {"copy_function": link_or_copy, "dirs_exist_ok": True}
    editable = shutil.ignore_patterns("*.pth")
    shutil.copytree(sysconfig.get_path("purelib"), packages, ignore=editable, **copy)
    for source in ("pabtool", "plugins/pab_plugins", "analysis/pab_analysis"):
        shutil.copytree(ROOT / source, packages / Path(source).name, dirs_exist_ok=True)
    shutil.copytree(ROOT / "playbooks", packages / "pabtool/playbooks", dirs_exist_ok=True)
    return folder / "bin" / "python"


@pytest.mark.lab
def test_an_unprivileged_user_gets_the_whole_demo(scratch):
    home = scratch / "my home"
    home.mkdir()
    python, identity = sys.executable, {}
    if os.geteuid() == 0:
        python = installed_for_everyone(scratch / "venv")
        identity = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        os.chown(home, NOBODY, NOBODY)
    done = subprocess.run(
        [python, "-m", "pabtool", "demo", "--quick", "--json"],
        cwd=home,
        env={"HOME": str(home), "PATH": "/usr/bin:/bin", "LANG": "C.UTF-8"},
        capture_output=True,
        text=True,
        **identity,
    )
    assert done.returncode == 0, done.stderr
    if "refuses to make namespaces" in done.stderr and not os.environ.get("CI"):
        pytest.skip("this kernel allows no unprivileged user namespaces")
    result = json.loads(done.stdout)
    assert result["clock"] == "live", done.stderr
    assert "Online test" in (home / result["report"]).read_text()
    assert {row["truth"] for row in result["after"]} == {2, 20, 30, 80, 250, 400}
    # A quick demo may have no time to find the limiter, or to climb to the fastest links.
    for phase, truth in [("before", 2), ("before", 60), ("after", 30), ("after", 80)]:
        found = [row["median"] for row in result[phase] if row["truth"] == truth]
        assert found == pytest.approx([truth] * len(found), rel=0.2), (phase, truth)


@pytest.mark.lab
@pytest.mark.parametrize(
    ("send", "number", "moment"),
    [
        (os.kill, signal.SIGTERM, "pablab*/cp/*"),
        (os.killpg, signal.SIGINT, f"run/{SNAPSHOT_FILE}"),
    ],
)
def test_an_interrupted_demo_leaves_nothing_running(scratch, send, number, moment):
    with subprocess.Popen(
        [*PABTOOL, "demo", "--quick", "-o", scratch / "run"],
        env=os.environ | {"TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        wait_until(lambda: list(scratch.glob(moment)), moment, seconds=120)
        send(demo.pid, number)
        said = demo.communicate(timeout=30)[1]
    assert demo.returncode == 128 + number
    assert "Traceback" not in said
    assert not processes_naming(scratch)
    assert not list(scratch.glob("pablab*"))


def test_without_a_lab_the_demo_says_so_and_simulates(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(machine, "search_path", lambda: str(tmp_path))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    Demo(Choices(), tmp_path / "run", quick=True, as_json=False).run(simulate=False)
    printed, said = capsys.readouterr()
    assert "no lab can be made here" in said and "falls back to a simulation" in said
    assert sys.platform != "linux" or "apt-get install iproute2 openssh-client" in said
    assert "(simulated)" in printed and printed.count("changed") == 2
    assert "flows at the safe rate got through" in printed and printed.endswith("report.html\n")
    assert Run(tmp_path / "run").manifest["clock"] == "simulated"


def test_an_estimator_of_the_paper_gets_the_paper_s_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    Demo(Choices(["bp-pf"]), tmp_path / "run", quick=True, as_json=False).run(simulate=True)
    printed, said = capsys.readouterr()
    assert said.count("needs the paper's question") == 1
    assert printed.count("changed") == 4 and "Pr(z=1)" in printed


def test_the_demo_never_overwrites_a_run(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    done = subprocess.run([*PABTOOL, "demo", "-o", tmp_path], capture_output=True, text=True)
    assert done.returncode == 1 and "never overwritten" in done.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]
