"""The simulated links do what their habits say."""

from pathlib import Path

import numpy as np
import pytest

from pabtool import PabError, Settings
from pabtool.simulation.scenarios import load_scenario
from pabtool.simulation.wan import Habits
from pabtool.simulation.wan.wire import Wire


def carry(link, rate, seconds=1.0):
    sent = np.arange(0, seconds, 0.008 / rate)
    return sent, Wire(Habits.parse(link)).carry(sent, 1000, np.random.default_rng(0))


def out_rate(left):
    left = left[~np.isnan(left)]
    return (len(left) - 1) * 0.008 / np.ptp(left)


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("rate=20 queue=9999", 20),
        ("rate=20 queue=5", 20),
        ("rate=50 cross=30 queue=9999", 40 * 50 / 70),
        ("bucket=2000 fill=10 queue=50", 10),
        ("bucket=500000 fill=10 police=1", 14),
        ("loss=0.1", 36),
    ],
)
def test_the_output_rate(link, expected):
    assert out_rate(carry(link, 40)[1]) == pytest.approx(expected, rel=0.03)


def test_a_queue_holds_its_packets_and_a_policer_none():
    sent, left = carry("rate=20 queue=10 delay=7", 40)
    assert np.nanmax(left - sent) == pytest.approx(0.007 + 11 * 0.0004, rel=0.03)
    sent, left = carry("bucket=9000 fill=10 police=1", 40)
    assert np.nanmax(left - sent) < 1e-5


def test_a_shared_bucket_refills_only_at_its_spare_rate():
    wire = Wire(Habits.parse("rate=1000 bucket=500000 fill=10 cross=4 police=1"))
    rng, burst = np.random.default_rng(0), np.arange(1000) * 1e-5
    wire.carry(burst, 1000, rng)
    passed = [np.isfinite(wire.carry(burst + 0.1 * n, 1000, rng)).sum() for n in range(1, 21)]
    assert 0.008 * np.mean(passed) / 0.1 == pytest.approx(6, rel=0.15)


def test_a_trace_sets_the_rate(tmp_path):
    (trace := tmp_path / "link.down").write_text("\n".join(str(2 * n) for n in range(1, 501)))
    assert out_rate(carry(f"trace={trace} queue=20", 40)[1]) == pytest.approx(6, rel=0.02)
    assert Habits(trace=str(trace)).spare(30.0) == pytest.approx(6)


def test_hidden_links_leave_the_topology_but_not_the_truth():
    def network(hidden):
        settings = Settings(epsilon="auto", plugins={"scenario": {"hidden": hidden, "narrow": 1}})
        return load_scenario("wan", Path("sites-3x2")).network(settings, 0, 0)

    seen, hidden = network(0), network(1)
    assert len(seen.topology.links) == 18 and len(hidden.topology.links) == 12
    assert np.array_equal(seen.truth(), hidden.truth())
    assert hidden.topology.seen(np.arange(30)).sum() == 6


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("jumps", {}, "--scenario wan"),
        ("wan", {"link": "rat=5"}, "did you mean 'rate'"),
        ("wan", {"link": "rate=5 cross=6"}, "needs a rate above it"),
    ],
)
def test_what_cannot_be_simulated_is_refused(name, options, words):
    with pytest.raises(PabError, match=words):
        load_scenario(name).network(Settings(epsilon="auto", plugins={"scenario": options}), 0, 0)
