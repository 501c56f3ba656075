"""When a receiver stops a long flow, in virtual time."""

import random

import pytest

from pabtool.prober.guard import Guard
from pabtool.prober.listeners import Reception
from pabtool.prober.port import Arrival
from pabtool.prober.protocol import CLOCK_WRAP, DATA

GAP, PACKETS, STEP = 200, 6000, 2000  # microseconds; packets; the packet at which things change


def delivered_after_step(arrive, loss=0.0, sender_stall=0, dropped=range(0)):
    """How many packets from `STEP` on had arrived when the guard tripped; None if it never did.

    `arrive(number, sent)` is a packet's arrival time, or None. The socket drops `dropped`.
    """
    sent = [number * GAP + sender_stall * (number >= STEP) for number in range(PACKETS)]
    times = [(arrive(number, moment), number) for number, moment in enumerate(sent)]
    reception, after = Reception(b"", PACKETS, 100, guard=Guard(loss, 1)), 0
    for moment, number in sorted(pair for pair in times if pair[0] is not None):
        if number in dropped:
            continue
        # The sender's clock is far from the receiver's, and wraps during the flow.
        clock = (sent[number] - 100_000) % CLOCK_WRAP
        drops = len(dropped) * (number > max(dropped, default=0))
        reception.note(Arrival(b"", DATA, number, clock, 1, 100, int(moment * 1e3), 64, drops, ""))
        after += number >= STEP
        if reception.guard.tripped:
            return after
    return None


def queue(service, pauses=()):
    """A link that takes `service(number)` for a packet, and nothing during the `pauses`."""
    free = 0

    def arrive(number, sent):
        nonlocal free
        start = max(free, sent)
        free = next((b for a, b in pauses if a <= start < b), start) + service(number)
        return free

    return arrive


def lossy(share, start=0):
    rng = random.Random(1)
    return lambda number, sent: None if number >= start and rng.random() < share else sent


@pytest.mark.parametrize(("slower", "most"), [(1.2, 600), (3, 80), (100, 30)])
def test_a_shaper_stops_the_flow_soon_but_with_enough_to_read_its_rate(slower, most):
    link = queue(lambda number: 10 if number < STEP else slower * GAP)
    assert 15 <= delivered_after_step(link) <= most


@pytest.mark.parametrize(("share", "most"), [(0.15, 250), (0.9, 30)])
def test_a_policer_stops_the_flow(share, most):
    assert 15 <= delivered_after_step(lossy(share, STEP)) <= most


def test_background_loss_stops_the_flow_only_if_it_is_not_expected():
    assert delivered_after_step(lossy(0.1), loss=0.1) is None
    assert delivered_after_step(lossy(0.1)) is not None


def test_a_stalled_sender_stops_nothing():
    assert delivered_after_step(lambda _, sent: sent, sender_stall=300_000) is None


@pytest.mark.parametrize("service", [5, 0.9 * GAP])
def test_stalls_further_on_stop_nothing(service):
    pauses = [(start, start + 60_000) for start in (200_000, 400_000, 480_000)]
    assert delivered_after_step(queue(lambda _: service, pauses)) is None


def test_one_burst_of_losses_or_of_the_sockets_drops_stops_nothing():
    burst = range(STEP, STEP + 500)
    assert delivered_after_step(lambda number, sent: None if number in burst else sent) is None
    assert delivered_after_step(lambda _, sent: sent, dropped=burst) is None


def test_slots_and_reordering_stop_nothing():
    rng = random.Random(2)
    assert delivered_after_step(lambda _, sent: sent - sent % 4000 + rng.uniform(0, 8000)) is None
