from dataclasses import replace

import numpy as np
import pytest

from pabtool import PabError, Probe, Settings, Topology
from pabtool.simulation.loads import read_loads
from pabtool.simulation.scenarios import load_scenario
from pabtool.topology.files import save_topology

TOPOLOGY = Topology.of([("a", "b", ["up"]), ("a", "c", ["up", "down"])])


@pytest.fixture
def loads(tmp_path):
    save_topology(TOPOLOGY, tmp_path / "topology.json")
    file = tmp_path / "loads.csv"
    file.write_text("time,down,up\n0,100,0\n300,100,200\n")
    return file


def truths(scenario, count, **options):
    network = scenario.network(Settings(plugins={"scenario": options}), 0, 0)
    return np.array([(network.measure(Probe(0, 1, 9)), network.truth())[1] for _ in range(count)])


def test_a_trace_is_interpolated_and_turns_round_at_its_ends(loads):
    scenario = load_scenario("trace", loads.with_name("topology.json"))
    alone, shared = truths(scenario, 8, capacity=200, steps_per_row=2).T
    idle, half = 1 + 99 * 0.9, 1 + 99 * 0.45
    assert sorted(alone[:4]) == pytest.approx([1, half, half, idle])
    assert abs(np.diff(alone)) == pytest.approx(idle - half)
    assert shared == pytest.approx(np.minimum(alone, half))


def test_one_of_several_files_is_not_guessed(loads):
    loads.with_name("other.CSV").touch()
    with pytest.raises(PabError, match=r"2 CSV files.*--loads"):
        load_scenario("trace", loads.with_name("topology.json"))


def test_a_spreadsheets_file_reads_like_a_clean_one(loads):
    loads.write_text("Link loads\r\n\r\nTime;Down;UP\r\n0;1,5;0\r\n300;2;3\r\n;;\r\n", "utf-16")
    assert read_loads(loads, TOPOLOGY).tolist() == [[0, 1.5], [3, 2]]


def test_a_logical_link_has_the_load_of_its_busiest_part(loads):
    merged = replace(Topology.of([("a", "c", ["both"])]), members={"both": ("up", "down")})
    assert read_loads(loads, merged).tolist() == [[100], [200]]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("time,up\n0,1\n1,2\n", "line 1: no column .* 'down'"),
        ("up,down\n1,2\n3,\n", "line 3: down: the value is missing"),
        ("up,down\n1,2\n-1,4\n", "line 3: up: a load cannot be negative"),
        ("up,down\n1,2\n", "at least 2 rows"),
        ("up,down\n0,0\n0,0\n", "every load is 0"),
    ],
)
def test_bad_loads_are_refused(loads, text, reason):
    loads.write_text(text)
    with pytest.raises(PabError, match=reason):
        read_loads(loads, TOPOLOGY)


def test_abilenes_bottlenecks_move_within_the_rate_range(shared_data):
    pab = truths(load_scenario("trace", shared_data / "abilene" / "topology.json"), 1000)
    assert np.mean((pab > 1) & (pab < 100)) > 0.9
    assert np.median(np.ptp(pab, axis=0)) > 20
