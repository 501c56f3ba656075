"""Small made-up files as people keep them, each with its right value, and two oversize ones."""

import json
import tracemalloc
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pabtool import PabError, Settings, Topology
from pabtool.cli.app import build_app
from pabtool.config import load_settings
from pabtool.inventory.files import read_hosts
from pabtool.simulation.loads import read_loads
from pabtool.store.logs import ForeignLog
from pabtool.store.reader import Run
from pabtool.topology.files import load_topology
from pabtool.topology.importing import import_traces

FILES = Path(__file__).parent / "files"
A, B, C, D = (f"{letter}.example" for letter in "abcd")
R1, R3, END = "192.0.2.1", "198.51.100.1", "203.0.113.9"
NINE = 1_710_320_400  # 2024-03-13T09:00Z
ME = {"ansible_user": "me"}

HOSTS = {
    "nodes-site-first.csv": {A: {}, B: {}},
    "nodes-site-with-space.csv": {A: {}, B: {}},
    "nodes-table.md": {A: {}, B: {}},
    "nodes-rule.txt": {A: {}, B: {}, C: {}},
    "nodes-sections.txt": {A: {}, B: {}, C: {}},
    "nodes-two-a-line.txt": {A: {}, B: {}, C: {}, D: {}},
    "nodes-ssh-commands.txt": {A: ME, B: ME | {"ansible_port": 2222}},
    "nodes-ssh-config.txt": {"alpha": ME | {"ansible_host": A}, "beta": ME | {"ansible_host": B}},
    "nodes-port-user.csv": {
        A: {"ansible_user": "alice", "ansible_port": 2222},
        B: {"ansible_user": "bob", "ansible_port": 2200},
    },
}
ROUTES = {
    "trace-msec.txt": (END, (R1, None, R3, END)),
    "trace-no-space.txt": (END, (R1, None, END)),
    "mtr-report.txt": (END, (R1, None, END)),
    "tracert.txt": (B, (R1, END)),
}
TIMES = {
    "log-clean.csv": ([0, 60, 120, 180], ""),
    "log-excel-epoch.csv": ([1.71e9] * 4, "all 4 measurements have one time"),
    "log-excel-days.csv": ([NINE + 900 * i for i in range(4)], "spreadsheet's days"),
    "log-hour.csv": ([NINE], ""),
    "log-slashes.csv": ([NINE], ""),
    "log-dotted.csv": ([NINE], "day/month/year"),
    "log-header-units.csv": ([0], "rate_in (Mbit/s)"),
    "log-cp1252-title.csv": ([0], ""),
}


@pytest.mark.parametrize("name", HOSTS)
def test_node_lists(name):
    assert read_hosts(FILES / name).hosts == HOSTS[name]


def test_an_inventory_without_a_group():
    with pytest.raises(PabError, match="an Ansible inventory already"):
        read_hosts(FILES / "nodes-ini-no-group.txt")


@pytest.mark.parametrize("name", ROUTES)
def test_traces(name):
    topology = import_traces([FILES / name], source=A)
    assert [(path.dst, path.hops) for path in topology.paths] == [ROUTES[name]]
    assert not any("skipped" in note or "not reached" in note for note in topology.notes)


@pytest.mark.parametrize("name", TIMES)
def test_logs(name):
    times, note = TIMES[name]
    log = ForeignLog(FILES / name)
    measurements = list(log.measurements(Settings()))
    assert [m.time for m in measurements] == pytest.approx(times, abs=0.05, rel=0)
    assert (measurements[0].rate_in[0], measurements[0].rate_out[0]) == (20, 19.8)
    assert note in " ".join(log.notes)


def replay(log, folder, *words):
    return CliRunner().invoke(build_app(), ["replay", str(log), "-o", str(folder), "-j1", *words])


@pytest.mark.parametrize(
    ("name", "message", "header"),
    [
        ("log-gbit.csv", "0.08 Mbit/s at most", "rate_in (Gbit/s),rate_out (Gbit/s)"),
        ("log-out-kbit.csv", "606 to 990 times rate_in", "rate_in,rate_out (kbit/s)"),
    ],
)
def test_a_wrong_unit_is_refused_and_the_remedy_works(tmp_path, name, message, header):
    assert message in str(replay(FILES / name, tmp_path / "run").exception)
    (tmp_path / name).write_text((FILES / name).read_text().replace("rate_in,rate_out", header))
    mended, clean = (
        [
            rate
            for m in ForeignLog(file).measurements(Settings())
            for rate in (*m.rate_in, *m.rate_out)
        ]
        for file in (tmp_path / name, FILES / "log-clean.csv")
    )
    assert mended == pytest.approx(clean)


def test_prefixed_names_fit_the_log(tmp_path):
    words = ["topology", str(FILES / "prefixed"), "-o", str(tmp_path / "t.json"), "--json"]
    assert json.loads(CliRunner().invoke(build_app(), words).stdout)["hosts"] == 2
    done = replay(FILES / "log-clean.csv", tmp_path / "run", "--topology", str(tmp_path / "t.json"))
    assert done.exit_code == 0
    assert Run(tmp_path / "run").topology.hosts == (A, B)


READERS = {
    "hosts": read_hosts,
    "traces": lambda file: import_traces([file], source="a"),
    "topology": load_topology,
    "log": ForeignLog,
    "loads": lambda file: read_loads(file, Topology.of([("a", "b", ["l"])])),
    "settings": load_settings,
}


@pytest.fixture(
    scope="module", params=[("a", 15_000_000), ("\n", 60_000_000)], ids=["line", "blank"]
)
def oversize(request, tmp_path_factory):
    character, count = request.param
    file = tmp_path_factory.mktemp("oversize") / "input.txt"
    with file.open("w") as stream:
        stream.writelines(character * 10**6 for _ in range(count // 10**6))
    yield file
    file.unlink()


@pytest.mark.parametrize("reader", READERS)
def test_oversize_input_is_refused_in_little_memory(oversize, reader):
    tracemalloc.start()
    try:
        with pytest.raises(PabError, match=r"over the limit|holds no route"):
            READERS[reader](oversize)
        assert tracemalloc.get_traced_memory()[1] < 80e6
    finally:
        tracemalloc.stop()
