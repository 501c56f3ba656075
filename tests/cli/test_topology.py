import json

import pytest
from typer.testing import CliRunner

from pabtool.cli.app import build_app
from pabtool.topology.files import load_topology


@pytest.fixture
def topology(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "routes.csv").write_text("src,dst,hops\na,b,192.0.2.1 * 192.0.2.2\n")
    return lambda *words: CliRunner().invoke(build_app(), ["topology", "routes.csv", *words])


def test_the_topology_goes_to_stdout_and_assumptions_to_stderr(topology):
    result = topology()
    assert json.loads(result.stdout)["paths"][0]["hops"] == ["192.0.2.1", None, "192.0.2.2"]
    assert result.stderr.startswith("note: silent hops")


def test_a_file_is_replaced_only_on_request_and_an_input_never(topology, tmp_path):
    assert json.loads(topology("-o", "new/t.json", "--json").stdout)["paths"] == 1
    assert "--force" in str(topology("-o", "new/t.json", "--source", "c").exception)
    assert load_topology(tmp_path / "new/t.json").hosts == ("a", "b")
    topology("-o", "new/t.json", "--source", "c", "--force")
    assert load_topology(tmp_path / "new/t.json").hosts == ("c", "b")
    assert "also an input" in str(topology("-o", "routes.csv", "--force").exception)
