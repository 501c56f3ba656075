import json

import numpy as np

import pabtool
from pabtool.query.history import MOST_POINTS, History
from pabtool.store.reader import Run
from pabtool.store.writer import RunWriter
from tests.query.sample import make_snapshot, own_links, write_estimates


def test_follows_a_growing_run_and_thins_it_evenly(tmp_path):
    snapshot = make_snapshot(own_links("ab"), {"a-b": 20})
    with RunWriter.create(tmp_path, snapshot.topology, {}) as writer:
        history = History(Run(tmp_path), "bp-grid", 0, "a", "b")
        assert history.points() == []
        write_estimates(writer, snapshot, 1)
        write_estimates(writer, snapshot, 1, estimator="shadow")
        write_estimates(writer, snapshot, 1, repeat=1)
        write_estimates(writer, snapshot, 2, reachable=False)
        writer.flush()
        states = [(point["state"], point["median"]) for point in history.points()]
        assert states == [("ok", 20), ("unreachable", None)]
        for seq in range(3, 1204):
            write_estimates(writer, snapshot, seq)
    seqs = [point["seq"] for point in history.points()]
    assert MOST_POINTS / 2 <= len(seqs) <= MOST_POINTS
    assert (seqs[0], seqs[-1]) == (1, 1203)
    assert set(np.diff(seqs[:-1])) == {4}
    assert history.points() == History(Run(tmp_path), "bp-grid", 0, "a", "b").points()


def test_a_range_has_its_own_points_and_the_changes_of_its_path(tmp_path):
    snapshot = make_snapshot(own_links("ab"), {"a-b": 20}, time=100.0, clock="simulated")
    with RunWriter.create(tmp_path, snapshot.topology, {}) as writer:
        for seq, (src, dst) in enumerate(["ab", "ba", "ab", "ab"]):
            write_estimates(writer, snapshot, seq)
            paths = [{"src": src, "dst": dst, "before": 40, "after": 20}]
            data = json.dumps({"link": "up a", "direction": "down", "paths": paths})
            event = {"time": 100.0 + seq, "kind": "rate_change", "reason": "fell", "data": data}
            writer.write("events", {"repeat": 0, **event})
        writer.save_snapshot(snapshot)
    mesh = pabtool.connect(tmp_path)
    assert [point["seq"] for point in mesh.history("a", "b", 101, 102)] == [1, 2]
    assert [event["time"] for event in mesh.events(since=101)] == [101, 102, 103]
    (event,) = mesh.ask("path", src="a", dst="b", since=101, until=102)["events"]
    assert (event["time"], event["link"], event["paths"][0]["after"]) == (102, "up a", 20)
