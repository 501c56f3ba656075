"""The package as users get it: in a clean environment, away from the checkout, not on PATH."""

import json
import re
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from urllib.request import urlopen

import pytest

from tests.conftest import ROOT
from tests.deployment.site import free_port

pytestmark = pytest.mark.timeout(900)
CURRENT = [pytest.param(source, marks=pytest.mark.installed) for source in ("wheel", "git")]
LOWEST = pytest.param("lowest", marks=pytest.mark.lowest)


def lowest_versions():
    """Pins for the floors in pyproject.toml. Every dependency must declare one."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return ["==".join(re.match(r"(.+)>=([\d.]+)", d).groups()) for d in project["dependencies"]]


class Installation:
    def __init__(self, folder):
        self.bin, self.home = folder / "an env" / "bin", folder / "home"
        self.home.mkdir()
        subprocess.run([sys.executable, "-m", "venv", self.bin.parent], check=True)

    def install(self, *words):
        command = [self.bin / "python", "-m", "pip", "install", "-q"]
        subprocess.run([*command, *words], check=True, cwd=self.home)

    def pabtool(self, *words):
        done = subprocess.run(
            [self.bin / "pabtool", *map(str, words)],
            cwd=self.home,
            env={"HOME": str(self.home), "PATH": "/usr/bin:/bin", "LANG": "C.UTF-8"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    @contextmanager
    def serving(self, run):
        command = [self.bin / "pabtool", "serve", run, "127.0.0.1:0"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(command, cwd=self.home, **pipes) as server:
            try:
                found = (re.search(r"http://127.0.0.1:\d+", line) for line in server.stdout)
                yield next(filter(None, found))[0]
            finally:
                server.terminate()


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("installed"))


@pytest.fixture(scope="module", params=[*CURRENT, LOWEST])
def pabtool(request, installation, tmp_path_factory):
    subprocess.run([installation.bin / "pip", "uninstall", "-qqy", "pabtool"], check=True)
    versions = lowest_versions() if request.param == "lowest" else ["-c", ROOT / "constraints.txt"]
    if request.param != "git":
        dist = tmp_path_factory.mktemp("dist")
        # Through the source archive, so that it too is shown to be complete.
        subprocess.run([sys.executable, "-m", "build", "-no", dist, ROOT], check=True)
        installation.install(*versions, *dist.glob("*.whl"))
    elif (ROOT / ".git").exists():
        installation.install(*versions, f"git+{ROOT.as_uri()}")
    else:
        pytest.skip("this is not a git checkout")
    return installation.pabtool


def test_deploy_track_report_undeploy(pabtool, installation, tmp_path):
    hosts = {h: {"pab_control_port": free_port(), "pab_probe_port": free_port()} for h in "ab"}
    local = {"ansible_connection": "local", "pab_probe_address": "127.0.0.1"}
    inventory = tmp_path / "hosts.yml"
    inventory.write_text(
        json.dumps({"probers": {"hosts": hosts, "vars": local | {"pab_service": "process"}}})
    )
    try:
        pabtool("deploy", "-i", inventory)
        words = ("-i", inventory, "-o", tmp_path / "run", "-n", 20, "--set", "budget=50")
        assert len(json.loads(pabtool("track", *words, "--json"))["paths"]) == 2
    finally:
        pabtool("undeploy", "-i", inventory)
    pabtool("report", tmp_path / "run", "-o", tmp_path / "report.html")
    assert "<img" in (tmp_path / "report.html").read_text()
    assert json.loads(pabtool("query", tmp_path / "run", "--json"))
    with installation.serving(tmp_path / "run") as url:
        assert b'src="a"' in urlopen(f"{url}/metrics", timeout=30).read()
    for command in ("", "track", "monitor"):
        assert "--help" in pabtool(*command.split(), "--help")
    assert not [*installation.home.rglob("*.key"), *tmp_path.rglob("*.key")]


@pytest.mark.lab
def test_demo(pabtool, tmp_path):
    result = json.loads(pabtool("demo", "--quick", "--json", "-o", tmp_path / "run"))
    assert result["clock"] == "live"
    assert len(result["after"]) == 12
    assert (tmp_path / "run" / "report.html").stat().st_size
