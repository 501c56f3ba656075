"""What links are built to carry, and the commands that make them. No packet is sent."""

import math
import shutil

import numpy as np
import pytest

from pabtool.cli.commands.lab import LayoutKind
from pabtool.errors import PabError
from pabtool.lab import Shape, balanced, flat, shapers, sites, wire
from pabtool.lab.layouts import LAYOUTS
from pabtool.lab.specfile import describe, load_spec
from pabtool.lab.traces import mean_rate, pattern, read_chances


@pytest.mark.parametrize(
    ("shape", "spare"),
    [
        (Shape(), math.inf),
        (Shape(80, 30, delay=40, loss=0.03, slot=2), 50),
        (Shape(300, 5, bucket=200_000, fill=30, policed=True), 25),
        (Shape(100, 20, udp_limit=30), 30),
        (Shape(40, traffic="tcp"), 0),
    ],
)
def test_a_shape_knows_its_spare_rate(shape, spare):
    assert shape.spare == spare


def test_a_path_s_spare_rate_is_that_of_the_tightest_link_that_it_may_cross():
    assert (flat().spare("h1", "h2"), flat().spare("h4", "h1")) == (80, 25)
    assert balanced().with_link("west", "slow", rate=70).spare("h1", "h3") == 60
    assert sites().spare("h1", "h3") == 50
    assert sites().with_link("r1", "core", cut=True).spare("h3", "h1") == 0
    blocked = sites(blocked=(("h1", "h2"),))
    assert (blocked.spare("h1", "h2"), blocked.spare("h2", "h1")) == (0, 85)


@pytest.mark.parametrize("hosts", [2, 5, 100])
def test_every_layout_can_be_chosen_at_every_size(hosts):
    assert list(LayoutKind) == list(LAYOUTS)
    for layout in LAYOUTS.keys() - ({"ring"} if hosts < 3 else set()):
        assert 25 <= LAYOUTS[layout](hosts).spare("h1", f"h{hosts}") <= 85


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loss": 3}, "loss must be 0 to 1"),
        ({"delay": math.nan}, "delay must be"),
        ({"bucket": 10_000}, "bucket and fill go together"),
        ({"rate": None, "queue": 10}, "queue needs a rate"),
        ({"bucket": 10_000, "fill": 5, "cross": 6}, "below the link's rate of 5"),
        ({"every": 3, "dark": 3}, "dark seconds"),
        ({"traffic": "burst"}, "traffic is poisson, bursty, tcp or a file"),
        ({"dealy": 3}, "did you mean 'delay'"),
    ],
)
def test_an_impossible_shape_is_refused(keys, message):
    with pytest.raises(PabError, match=message):
        sites().with_link("r2", "core", **keys)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_finds_its_trace_beside_itself(tmp_path, encoding):
    (tmp_path / "lte.txt").write_text("ms\n1\n\n2\n2\n4\n", encoding, newline="\r\n")
    (tmp_path / "lab.toml").write_text(
        'hosts = ["a", "b"]\n'
        'links = [{a = "a", b = "r"}, {a = "r", b = "b", forward = {trace = "lte.txt", delay = 9}}]'
    )
    spec = load_spec(tmp_path / "lab.toml")
    assert spec.spare("a", "b") == pytest.approx(12)
    assert mean_rate(spec.shape("r", "b").trace, 0.0405, 0.0425) == pytest.approx(18)
    assert "delay 9 ms, trace" in describe(spec)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\nx\n", "line 3: expected a time in ms"),
        ("1\nnan\n", "line 2: expected"),
        ("5\n4\n", "line 2: the time goes back"),
        ("0\n0\n", "two or more times"),
        ("", "empty|two or more times"),
    ],
)
def test_a_bad_trace_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "trace").write_text(text)
    with pytest.raises(PabError, match=f"trace.*({message})"):
        read_chances(str(tmp_path / "trace"))


def test_cross_traffic_has_exactly_its_mean_and_the_burstiness_of_its_kind(tmp_path):
    def dispersion(kind):
        sizes, gaps = np.array(pattern(kind)).T
        assert gaps.sum() == pytest.approx(sizes.sum())
        counts = np.histogram(gaps.cumsum(), bins=200)[0]
        return counts.var() / counts.mean()

    assert dispersion("poisson") == pytest.approx(1, abs=0.3)
    assert dispersion("bursty") > 10
    (tmp_path / "packets").write_text("0.0 100\n0.1 1518\n0.4 64\n")
    assert np.ravel(pattern(str(tmp_path / "packets"))) == pytest.approx([100, 400, 1500, 1200])


def test_netem_delays_and_loses_before_the_token_bucket():
    shape = Shape(8, delay=40, loss=0.015, queue=20)
    assert shapers.netem_suffices(shape) and not shapers.tbf_suffices(shape)
    assert shapers.commands(
        "eth1", shapers.qdiscs(Shape(8), 1500), shapers.qdiscs(shape, 1500)
    ) == [
        "qdisc delete dev eth1 root",
        "qdisc replace dev eth1 root handle 1: stab overhead -14 "
        "netem limit 1000000 delay 40ms 0ms loss 1.5%",
        "qdisc replace dev eth1 parent 1:1 handle 2: tbf rate 1000000bps burst 3200 limit 30000",
    ]


def test_netem_makes_jitter_and_slots_only_where_no_queue_follows():
    (netem,) = shapers.qdiscs(Shape(delay=10, jitter=3, slot=4), 1500)
    assert netem.endswith("delay 11.5ms 1.5ms loss 0% slot 4ms 4ms")
    assert not any(map(shapers.netem_suffices, [Shape(50, jitter=3), Shape(cold=5)]))


def test_a_new_rate_keeps_the_queue_and_an_ideal_link_has_none():
    slow, fast = (shapers.qdiscs(Shape(rate), 1500) for rate in (10, 20))
    assert [line.split()[1] for line in shapers.commands("eth0", slow, fast)] == ["replace"]
    assert shapers.commands("eth0", slow, []) == ["qdisc delete dev eth0 root"]
    assert shapers.commands("eth0", slow, slow) == []


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_wire_is_compiled_once_and_a_missing_compiler_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    built = wire.build(tmp_path).read_bytes()
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    assert wire.build(tmp_path).read_bytes() == built
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "other"))
    with pytest.raises(PabError, match=r"need a C compiler.*apt-get install gcc"):
        wire.build(tmp_path)
