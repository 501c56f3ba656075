import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool import Probe, Settings
from pabtool.prober import fields
from pabtool.prober.config import Caps
from pabtool.probing import chirp, host_limits
from pabtool.probing.carrying import Carried
from pabtool.probing.fitting import Limits, fit
from pabtool.records import PacketTimes

SPARE = Settings(epsilon="auto", max_rate="auto")
PRIMED = Probe(0, 1000, 2000, 8000, 1400, "primed", lead=800, batch=8)


def test_a_probe_within_the_limits_keeps_its_schedule():
    order = fit(PRIMED, Limits(Caps()), SPARE)
    count, planned = order.rows(PRIMED.packets)
    assert order.probe == PRIMED and set(count) == {8}
    assert planned == pytest.approx(chirp.schedule(PRIMED, 15), abs=1e-6)


@pytest.mark.parametrize(
    "limits", [{"batches": False}, {"mtu": 900}, {"mtu": 576, "batches": False}]
)
def test_single_or_smaller_packets_carry_the_same_bytes_in_the_same_time(limits):
    order = fit(PRIMED, Limits(Caps(), **limits), SPARE)
    assert order.probe.bytes == pytest.approx(PRIMED.bytes, rel=0.002)
    assert order.probe.lead * order.probe.size == pytest.approx(800 * 1400, rel=0.01)
    assert order.seconds == pytest.approx(chirp.schedule(PRIMED, 15)[-1], rel=0.002)
    assert len(order.rows(order.probe.packets)[0]) <= 2000


def test_under_a_cap_on_its_rate_a_flow_lasts_no_longer():
    order = fit(PRIMED, Limits(Caps(max_rate=50)), SPARE)
    assert (order.cap, order.probe.low, order.probe.batch) == (50, 50, 1)
    assert order.seconds == pytest.approx(chirp.schedule(PRIMED, 15)[-1], rel=0.02)


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    caps=st.builds(Caps, st.floats(1, 2e5), st.integers(2, 10**9), st.floats(0.1, 600)),
    low=st.floats(0.5, 1e5),
    sends=st.tuples(st.integers(0, 500), st.integers(2, 10**6)),
    batch=st.integers(1, 100),
    mtu=st.sampled_from([None, 900, 256]),
    old=st.booleans(),
)
def test_a_prober_takes_every_flow_that_was_fitted_to_its_caps(caps, low, sends, batch, mtu, old):
    probe = Probe(0, low, 3 * low, sum(sends) * batch, 1400, "sustained", sends[0] * batch, batch)
    order = fit(probe, Limits(caps, mtu, not old, old), SPARE)
    flow = fields.flow({"token": "00" * 16, **order.for_sender()}, caps)
    assert flow.packets == order.probe.packets == order.rows(flow.packets)[0].sum()


def sender_limit(sent, out=None, pushed_back=False):
    """Of `PRIMED`, whose rows after the lead leave `sent` and arrive `out` times as far apart."""
    order = fit(PRIMED, Limits(Caps()), SPARE)
    count, planned = order.rows(PRIMED.packets)

    def stretched(factor):
        return np.append(0, np.cumsum(np.diff(planned) * np.append(np.full(99, 2), factor)))

    sent = np.broadcast_to(sent, 900)
    received = stretched(sent if out is None else np.full(900, out))
    times = PacketTimes(planned, stretched(sent), received, count < 0, count, count)
    return host_limits.sender_limit(order, Carried(times, True, pushed_back, False))


def test_a_sender_is_the_limit_only_if_it_was_slow_throughout_and_the_path_kept_up():
    assert sender_limit(1.25) == pytest.approx(800)
    assert sender_limit(1) is None  # Only its lead was slow.
    assert sender_limit(np.append(np.ones(899), 500)) is None  # One stall.
    assert sender_limit(1.25, out=2) is None
    assert sender_limit(1.25, pushed_back=True) is None
