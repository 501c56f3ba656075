"""Damaged files give a result or a `PabError` from every reader: no crash, no hang."""

import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool import PabError, Settings
from pabtool.store.logs import ForeignLog
from pabtool.topology.files import load_topology, save_topology
from pabtool.topology.importing import import_traces

CAPTURED = Path(__file__).parent.parent / "topology" / "captured"
INPUTS = Path(__file__).parent.parent / "inputs" / "files"
LOG = "seq,time,src,dst,rate_in,rate_out,z\n1,0,a,b,10,9,1\n1,0,a,b,20,9,0\n2,1,b,a,5,5,1\n"
TOPOLOGY = {
    "paths": [{"src": "a", "dst": "b", "links": ["l"], "hops": ["r", None]}],
    "members": {"l": ["r"]},
    "notes": ["n"],
}
SCAMPER = {"type": "trace", "src": "a", "dst": "b", "hops": [{"addr": "b", "probe_ttl": 2}]}
ATLAS = {"prb_id": 1, "dst_addr": "b", "result": [{"hop": 1, "result": [{"from": "b"}]}]}
MTR = {"report": {"mtr": {"src": "a", "dst": "b"}, "hubs": [{"count": 1, "host": "b"}]}}

SPLINTERS = st.binary(max_size=3) | st.sampled_from(
    [
        *(bytes([byte]) for byte in b'\n\r\0",;*()[]{}:-.# \x1b\x0c'),
        *(b"\xff\xfe", b"9" * 5000, b"1e999", b"nan", b"\\ud800", b" 999 ", b" ms", b"sep=\n"),
        "٣²\u2028".encode(),
    ]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "b", "\ud800"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("src"), inner),
    max_leaves=3,
)
quick = settings(derandomize=True, deadline=None, max_examples=80, database=None)


def read_log(file):
    log = ForeignLog(file)
    for measurement in log.measurements(Settings(), *log.logs()[0]):
        assert len(measurement.z) == len(measurement.rate_in) > 0
        assert (measurement.rate_in > 0).all()
    return log.topology


def read_trace(file):
    return import_traces([file], source="a")


def survives(reader, content, folder):
    (folder / "input").write_bytes(content)
    try:
        topology = reader(folder / "input")
    except PabError as error:
        assert str(folder / "input") in str(error)
        assert "\n" not in str(error)
    else:
        save_topology(topology, folder / "saved.json")
        assert load_topology(folder / "saved.json").paths == topology.paths


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("malformed")


SAMPLES = {
    "traceroute": (read_trace, (CAPTURED / "linux.txt").read_bytes()),
    "tracepath": (read_trace, (CAPTURED / "tracepath-both.txt").read_bytes()),
    "tracert": (read_trace, (INPUTS / "tracert.txt").read_bytes()),
    "mtr": (read_trace, (INPUTS / "mtr-report.txt").read_bytes()),
    "scamper": (read_trace, json.dumps(SCAMPER).encode()),
    "routes": (load_topology, b"src,dst,hops\na,b,10.0.0.1 * 10.0.0.2\nb,a,10.0.0.1 a\n"),
    "topology": (load_topology, json.dumps(TOPOLOGY).encode()),
    "log": (read_log, LOG.encode()),
    "parquet": (
        read_log,
        pd.DataFrame(
            {"seq": [1], "time": [0.0], "src": ["a"], "dst": ["b"], "rate_in": [5.0], "z": [True]}
        ).to_parquet(),
    ),
}


@pytest.mark.parametrize("name", SAMPLES)
@quick
@given(edits=st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 9), SPLINTERS), max_size=4))
def test_damaged_bytes(folder, name, edits):
    reader, content = SAMPLES[name]
    for place, cut, splinter in edits:
        start = place % (len(content) + 1)
        content = content[:start] + splinter + content[start + cut :]
    survives(reader, content, folder)


def with_one_part_replaced(value, data):
    keys = (
        list(value) if isinstance(value, dict) else range(len(value)) if type(value) is list else []
    )
    if not keys or data.draw(st.integers(0, 5)) == 5:
        return data.draw(JSON)
    key, copy = data.draw(st.sampled_from(keys)), value.copy()
    copy[key] = with_one_part_replaced(value[key], data)
    return copy


@pytest.mark.parametrize(
    ("reader", "document"),
    [(load_topology, TOPOLOGY), (read_trace, SCAMPER), (read_trace, ATLAS), (read_trace, MTR)],
)
@quick
@given(data=st.data())
def test_json_of_the_wrong_shape(folder, reader, document, data):
    survives(reader, json.dumps(with_one_part_replaced(document, data)).encode(), folder)


@pytest.mark.parametrize("reader", [read_trace, read_log, load_topology])
@pytest.mark.parametrize("piece", [" ", "1", "(", "1 ms ", "* ", "a:", '"', ",", "\n", "1."])
def test_long_runs_of_one_thing(folder, reader, piece):
    for start in ("traceroute to ", " 1  ", " 1:  ", "src,dst,hops\na,b,", LOG):
        survives(reader, (start + piece * 30_000).encode(), folder)
