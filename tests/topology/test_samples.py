"""Real output: public samples, and `captured/` from the tools in a chain of four namespaces."""

import csv
import json
from pathlib import Path

import pytest

from pabtool import Settings
from pabtool.simulation.scenarios import load_scenario
from pabtool.topology.formats.detect import read_traces
from pabtool.topology.importing import import_traces
from pabtool.topology.notes import Notes
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

CAPTURED = Path(__file__).parent / "captured"
R1, R2, B = "10.0.1.2", "10.0.2.2", "10.0.3.2"


def only_path(file):
    (path,) = import_traces([file], source="a").paths
    return path


@pytest.mark.parametrize(
    ("name", "dst", "hops"),
    [
        ("linux.txt", "b", (R1, R2, B)),
        ("linux-mtu.txt", B, (R1, R2, B)),
        ("linux-ipv6.txt", "fd00:3::2", ("fd00:1::2", "fd00:2::2", "fd00:3::2")),
        ("linux-unreachable.txt", "10.0.9.1", (R1, R2)),
        ("linux-loop.txt", "10.0.8.1", (R1, R2) * 3),
        ("busybox.txt", "b", (R1, R2, B)),
        ("busybox-numeric.txt", B, (R1, R2, B)),
        ("tracepath-both.txt", B, (R1, R2, B)),
        ("tracepath-small-mtu.txt", B, (R1, R2, B)),
        ("mtr.json", B, (R1, R2, B)),
        ("mtr-both.json", "b", (R1, R2, B)),
    ],
)
def test_captured_output(name, dst, hops):
    path = only_path(CAPTURED / name)
    assert (path.dst, path.hops) == (dst, hops)
    assert path.links[-1].endswith("downlink") == (hops[-1] == R2)


def test_traceroute_samples_have_their_expected_parse(shared_data):
    files = sorted((shared_data / "traceroutes/text").glob("*traceroute*.out"))
    assert len(files) == 14
    for file in files:
        expected = json.loads(file.with_suffix(".expected.json").read_text())
        responders = {h["hop"]: {p["ip"] for p in h["probes"]} - {None} for h in expected["hops"]}
        (trace,) = read_traces(file, Notes())
        assert {ttl: set(names) for ttl, names in trace.answers.items()} == responders, file
        path = only_path(file)
        assert (path.dst, len(path.hops)) == (expected["destination_name"], len(responders))
        assert all(hop in (responders[ttl] or {None}) for ttl, hop in enumerate(path.hops, 1))


def test_tracepath_samples(shared_data):
    folder = shared_data / "traceroutes/text"
    names = ("dsldevice.attlocal.net", "76-220-24-1.lightspeed.sntcca.sbcglobal.net")
    hops = (*names, "71.148.149.0", "12.242.117.16", *[None] * 26)
    assert only_path(folder / "jc-centos-7.7-tracepath.out").hops == hops
    hops = ("dust.inr.ac.ru", "3ffe:2400:0:109::2")
    assert only_path(folder / "jc-centos-7.7-tracepath6.out").hops == hops


def test_scamper_samples(shared_data):
    files = sorted((shared_data / "traceroutes/scamper").iterdir())
    assert len(files) == 4
    for file in files:
        lines = file.read_text().splitlines()
        records = (record.get("Trace", record) for record in map(json.loads, lines))
        (trace,) = (record for record in records if record.get("type") == "trace")
        shown = {hop["probe_ttl"]: hop["addr"].strip("*") or None for hop in trace["hops"]}
        (path,) = import_traces([file]).paths
        assert (path.src, path.dst) == (trace["src"], trace["dst"])
        assert path.hops == tuple(shown.get(ttl + 1) for ttl in range(trace["hop_count"]))


def test_atlas_sample(shared_data):
    file = shared_data / "traceroutes/atlas/anchors.ndjson"
    results = [json.loads(line) for line in file.read_text().splitlines()]
    for result, path in zip(results, import_traces([file]).paths, strict=True):
        assert (path.src, path.dst) == (result["from"], result["dst_addr"])
        for hop, shown in zip(path.hops, result["result"], strict=True):
            assert hop in (
                {reply["from"] for reply in shown["result"] if "from" in reply} or {None}
            )


def test_confine_mesh(shared_data):
    file = shared_data / "confine/routes.csv"
    paths = import_traces([file]).paths
    assert (len(paths), len({path.src for path in paths})) == (1189, 36)
    assert sum(None in path.hops for path in paths) == 25
    rows = [[p.src, p.dst, " ".join(hop or "*" for hop in p.hops)] for p in paths]
    assert rows == list(csv.reader(file.read_text().splitlines()))[1:]


def test_confine_mesh_can_be_simulated(shared_data):
    scenario = load_scenario("static", shared_data / "confine/routes.csv")
    settings = scenario.adjust(Settings())
    network = scenario.network(settings, seed=1000, repeat=0)
    tracker = Tracker(network, Plan(settings=settings))

    def error_after(measurements):
        tracker.run(measurements)
        return abs(tracker.estimate().median - network.truth()).mean()

    assert error_after(1) > 1.5 * error_after(150)
