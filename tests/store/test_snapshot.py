from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pabtool.records import InferredLink, Traits, Vitals
from pabtool.settings import Settings
from pabtool.store.curves import Curves
from pabtool.store.snapshot import Snapshot
from tests.query.sample import make_snapshot, own_links


def test_every_field_survives_the_file():
    pair = np.array([1.5, np.nan])
    before = replace(
        make_snapshot(own_links("abc"), {}, question="spare", budget=np.inf, budget_share=0.005),
        traits=Traits(pair, pair + 1, pair + 2, pair + 3, np.array(["", "sender"]), pair > 0),
        vitals=Vitals(pair, pair * 2, pair * 3, pair * 4),
        inferred=(InferredLink("é|x", ("a",), ("b", "c"), np.full(100, 0.01)),),
        held=np.array([0, 4]),
        retired=np.array([5]),
        notes=("Look here.",),
        settings=Settings(epsilon="auto", gamma=0.9, budget="0.5%"),
        crossed=np.arange(9.0),
    )
    after = Snapshot.from_bytes(before.to_bytes())
    for name in ("progress", "topology", "nodes", "notes", "settings"):
        assert getattr(after, name) == getattr(before, name)
    for name in ("held", "retired", "crossed", "link_beliefs"):
        np.testing.assert_equal(getattr(after, name), getattr(before, name))
    for name in ("traits", "vitals", "estimates"):
        np.testing.assert_equal(vars(getattr(after, name)), vars(getattr(before, name)))
    np.testing.assert_equal(vars(after.inferred[0]), vars(before.inferred[0]))


def test_a_snapshot_of_format_1_loads():
    snapshot = Snapshot.load(Path(__file__).parent / "formats" / "1")
    assert snapshot.success.shape == (len(snapshot.topology.paths), len(snapshot.rates))
    assert (snapshot.progress.question, snapshot.traits, snapshot.held) == ("paper", None, None)


def test_packed_curves_are_close_and_never_promise_more():
    rng = np.random.default_rng(1)
    middle, width = rng.uniform(-50, 770, (2100, 1)), rng.uniform(2, 100, (2100, 1))
    curves = 1 / (1 + np.exp((np.arange(720) - middle) / width))
    curves[0, 100] = 0  # Nothing above a dip counts.
    packed = Curves.of(curves)
    lost = curves[1::7] - packed[1::7]
    assert lost.min() > -1e-8 and lost.max() <= 0.05
    assert not packed[0][100:].any()


def test_a_fine_grid_does_not_make_the_file_large():
    snapshot = make_snapshot(own_links([f"h{i}" for i in range(30)]), {})
    beliefs = np.random.default_rng(1).dirichlet(np.ones(720), 150)
    success = np.tile(np.linspace(1, 0, 720), (870, 1))
    rates = np.geomspace(0.1, 1e5, 720)
    data = replace(snapshot, rates=rates, success=success, link_beliefs=beliefs).to_bytes()
    assert len(data) < 450_000
    loaded = Snapshot.from_bytes(data)
    assert loaded.success[869] == pytest.approx(success[869], abs=0.05)
    assert loaded.link_beliefs == pytest.approx(beliefs, abs=1e-5)
