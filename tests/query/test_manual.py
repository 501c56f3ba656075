"""The manual's examples run, and it names every field and metric."""

import os
import re
import subprocess
import sys
import textwrap
from dataclasses import fields
from pathlib import Path

from pabtool.query import answers
from pabtool.query.folder import RunFolder
from pabtool.query.view import View
from pabtool.service.app import create_app
from pabtool.service.metrics import render_metrics
from tests.needs import find_tool
from tests.query.sample import every_state, write_run

DOCS = Path(__file__).parents[2] / "docs"
QUERY, SERVICE = ((DOCS / name).read_text("utf-8") for name in ("query.md", "service.md"))


def examples(language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", QUERY, re.DOTALL))


def test_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    shell = subprocess.run(["sh", "-ec", examples("sh")], capture_output=True, text=True)
    assert shell.returncode == 0, shell.stderr
    assert "simulated run, finished" in shell.stdout

    exec(examples("python"), {})
    printed = capsys.readouterr().out
    safe_rate = float(re.search(r"safe rate: (.*)", printed)[1])
    assert shell.stdout.split()[-1] == ("high" if safe_rate >= 10 else "low")
    assert re.search(r"bottleneck: (\S+)", printed)[1] in shell.stdout


def test_every_field_and_metric_is_named():
    kinds = (answers.Status, answers.PathEstimate, answers.Bottleneck, answers.Relay)
    names = [field.name for kind in kinds for field in fields(kind)]
    names += re.findall(r"# TYPE (\w+)", render_metrics(View(every_state())).decode())
    assert [name for name in names if f"`{name}`" not in QUERY + SERVICE] == []


def test_prometheus_accepts_the_set_up_of_alerts(tmp_path):
    page = (DOCS / "alerts.md").read_text("utf-8")
    client = create_app(RunFolder(write_run(tmp_path / "run", every_state())), None).test_client()
    file, route = re.search(r"curl -fo (\S+) http://[^/]+(\S+)", page).groups()
    rules = client.get(route).text
    (tmp_path / file).write_text(rules)
    config = tmp_path / "prometheus.yml"
    config.write_text(textwrap.dedent(re.search(r"```yaml\n(.*?) *```", page, re.DOTALL)[1]))
    checked = subprocess.check_output([find_tool("promtool"), "check", "config", config], text=True)
    names = re.findall(r"alert: (\w+)", rules)
    assert f"{len(names)} rules found" in checked
    assert re.findall(r"`(Pabtool\w+)`", page) == names
