"""The alert rules and the dashboard, against promtool and against what the service really says."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from pabtool.query.folder import RunFolder
from pabtool.service.app import create_app
from tests.needs import find_tool
from tests.query.sample import every_state, with_traits, write_run


def promtool_test(file):
    command = [find_tool("promtool"), "test", "rules", file]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def client(tmp_path):
    run = write_run(tmp_path / "run", with_traits(every_state()), certificates_end=86_400)
    return create_app(RunFolder(run), None).test_client()


def counts_on_served_metrics(client, tmp_path, counts):
    """Assert how many series each expression has, after a few scrapes of the service."""
    series = []
    for line in client.get("/metrics").text.splitlines():
        if found := re.fullmatch(r"(\w+)(?:\{(.*)\})? (\S+)", line):
            labels = ",".join(filter(None, [found[2], 'job="pabtool",instance="x"']))
            series.append({"series": f"{found[1]}{{{labels}}}", "values": f"{float(found[3])}x3"})
    series.append({"series": 'up{job="pabtool",instance="x"}', "values": "1x3"})
    checks = [
        {
            "expr": f"(count({expression}) or vector(0)) {comparison}",
            "eval_time": "3m",
            "exp_samples": [{"labels": "{}", "value": 1}],
        }
        for expression, comparison in counts.items()
    ]
    test = {"interval": "1m", "input_series": series, "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [test]}))
    promtool_test(tmp_path / "test.yml")


def test_the_rules():
    promtool_test(Path(__file__).with_name("alerts_test.yml"))


def test_the_rules_see_the_faults_of_a_real_run(client, tmp_path):
    rules = yaml.safe_load(client.get("/static/alerts.yml").text.replace("< 10", "< 25"))
    expected = {"RateBelowFloor": 1, "HostDown": 1, "NoData": 1, "CertificateEnding": 1}
    counts = {
        rule["expr"]: f"== bool {expected.get(rule['alert'].removeprefix('Pabtool'), 0)}"
        for rule in rules["groups"][0]["rules"]
    }
    counts_on_served_metrics(client, tmp_path, counts)


def test_every_panel_of_the_dashboard_has_data(client, tmp_path):
    text = client.get("/static/grafana.json").text.replace("$__rate_interval", "5m")
    panels = json.loads(re.sub(r"\$(instance|src|dst)", ".*", text))["panels"]
    counts = {target["expr"]: "> bool 0" for panel in panels for target in panel["targets"]}
    assert len(counts) > 10
    counts_on_served_metrics(client, tmp_path, counts)
