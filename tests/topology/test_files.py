import json

import pytest

from pabtool.errors import PabError
from pabtool.topology.build import build_topology
from pabtool.topology.files import load_topology, save_topology
from pabtool.topology.model import Topology

PATH = {"src": "a", "dst": "b", "links": ["l1"]}


def test_a_saved_topology_loads_unchanged_also_from_its_folder(tmp_path):
    topology = build_topology({("zürich", "<b>"): ["r", None, "B"], ("c", "<b>"): ["r", None]})
    save_topology(topology, tmp_path / "topology.json")
    assert load_topology(tmp_path / "topology.json") == load_topology(tmp_path) == topology


def test_keys_in_any_case_and_numbers_as_names(tmp_path):
    text = json.dumps({"Paths": [{"SRC": 1, "Dst": " b", "links": [7], "capacity": 5}]})
    (tmp_path / "t").write_text(text, "utf-16")
    assert load_topology(tmp_path / "t") == Topology.of([("1", "b", ["7"])])


def test_a_routes_csv_is_a_topology_too(tmp_path):
    (tmp_path / "routes.csv").write_text("src;dst;hops\na;b;10.0.0.1 * 10.0.0.2\n")
    assert load_topology(tmp_path / "routes.csv").paths[0].hops == ("10.0.0.1", None, "10.0.0.2")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([PATH], "no paths"),
        ({"paths": []}, "no paths"),
        ({"paths": [PATH, PATH]}, "entry 2 of paths: a to b is there twice"),
        ({"paths": [{"src": "a", "dst": "b", "link": ["l"]}]}, "entry 1 of paths: no links"),
        ({"paths": [PATH | {"links": "l1"}]}, "links must be a list"),
        ({"paths": [PATH | {"links": []}]}, "a to b has no links"),
        ({"paths": [PATH | {"links": [None]}]}, "a link must be a name"),
        ({"paths": [PATH | {"dst": "a"}]}, "to itself"),
        ({"paths": [PATH], "members": []}, "members must map"),
    ],
)
def test_faults_name_the_entry(tmp_path, data, message):
    (tmp_path / "t.json").write_text(json.dumps(data))
    with pytest.raises(PabError, match=rf"t\.json: .*{message}"):
        load_topology(tmp_path / "t.json")
