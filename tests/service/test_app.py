import subprocess
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pabtool.query.folder import RunFolder
from pabtool.service.app import create_app
from tests.needs import find_tool
from tests.query.sample import MARKUP, every_state, write_run

ROUTES = ["/health", "/metrics", "/api/path?src=a&dst=b", "/api/relay?src=a&dst=b"]
ROUTES += [f"/api/{name}" for name in ("status", "paths", "links", "nodes", "map", "events")]


@pytest.fixture
def folder(tmp_path):
    return write_run(tmp_path / "run", every_state())


@pytest.fixture
def client(folder):
    return create_app(RunFolder(folder), None).test_client()


def test_every_route_only_reads(client):
    for route in ["/", *ROUTES]:
        response = client.get(route)
        assert response.status_code == 200
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert {client.open(route, method=m).status_code for m in ("POST", "DELETE")} == {405}


def test_a_path_comes_with_its_history(client):
    history = client.get("/api/path?src=a&dst=b").json["history"]
    assert [(point["seq"], point["median"]) for point in history] == [(10, 20), (20, 20), (30, 20)]


@pytest.mark.parametrize(
    ("route", "status", "message"),
    [
        ("/api/path?src=a", 400, "both src and dst"),
        ("/api/paths?scr=a", 400, "did you mean 'src'"),
        ("/api/paths?max_age=old", 400, "must be a number"),
        ("/api/paths?limit=0", 400, "whole number from 1"),
        ("/api/map?rows=all", 400, "span of a group"),
        ("/api/events?since=soon", 400, "is not a time"),
        ("/api/paths?src=x", 404, "unknown host"),
        ("/api/node", 404, "did you mean 'nodes'"),
        ("/static/..%2fapp.py", 404, "not found"),
    ],
)
def test_errors_are_json(client, route, status, message):
    response = client.get(route)
    assert response.status_code == status
    assert message in response.json["error"]


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("[::1]:1", 200), ("example.test", 403), ("127.0.0.1.test:1", 403)],
)
def test_without_a_token_only_loopback_names_are_served(client, host, status):
    assert client.get("/api/paths", headers={"Host": host}).status_code == status


def test_a_token_guards_all_data(folder):
    client = create_app(RunFolder(folder), "secret").test_client()
    for route in ROUTES:
        for wrong in ("", "Bearer", "Bearer secre", "Bearer sécret", "Basic secret"):
            assert client.get(route, headers={"Authorization": wrong}).status_code == 401
        right = {"Authorization": "Bearer secret", "Host": "example.test"}
        assert client.get(route, headers=right).status_code == 200
    assert client.get("/").status_code == client.get("/static/app.js").status_code == 200


def test_health_follows_the_tracker(folder, client):
    every_state(written=time.time() - 60).save(folder)
    response = client.get("/health")
    assert (response.status_code, response.json["status"]["state"]) == (503, "stalled")
    every_state(written=time.time() - 60, running=False).save(folder)
    response = client.get("/health")
    assert (response.status_code, response.json["status"]["state"]) == (200, "finished")


def test_waits_for_a_missing_or_damaged_snapshot(folder, client):
    (folder / "latest.npz").unlink()
    assert "no estimates yet" in client.get("/api/paths").json["error"]
    (folder / "latest.npz").write_bytes(b"PK")
    assert client.get("/health").status_code == 503
    every_state().save(folder)
    assert client.get("/health").status_code == 200


def test_metrics_keep_bounds_and_lost_paths_apart_from_estimates(folder, client):
    every_state([MARKUP + "\n", "b", "c", "d"]).save(folder)
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]

    def values(name, **labels):
        wanted = [s for s in samples if s.name == f"pabtool_{name}"]
        return [s.value for s in wanted if labels.items() <= s.labels.items()]

    src = MARKUP + "\n"
    assert values("path_bandwidth_bytes_per_second", src=src, statistic="median") == [2.5e6]
    assert values("path_at_least_bytes_per_second", src=src) == [12.5e6]
    assert values("path_safe_rate_bytes_per_second", dst="d") == []
    assert values("path_state", dst="d", state="unreachable") == [1, 1, 1]
    assert values("path_estimate_age_seconds", src="b", dst=src) == [pytest.approx(1000, abs=30)]
    assert values("node_up") == [1, 1, 1, 0]
    assert values("probe_bytes_total") == [3e6]


def test_promtool_accepts_the_metrics(folder, client):
    every_state([MARKUP + "\n", "東京", "c", "d"]).save(folder)
    result = subprocess.run(
        [find_tool("promtool"), "check", "metrics"],
        input=client.get("/metrics").data,
        capture_output=True,
    )
    assert (result.returncode, result.stdout + result.stderr) == (0, b"")
