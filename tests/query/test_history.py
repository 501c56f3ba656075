import numpy as np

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
