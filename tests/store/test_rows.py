"""Records come back from a run as they went in."""

from dataclasses import fields, replace

import numpy as np
import pytest

from pabtool import Measurement, PabError, Run, Settings
from pabtool.records import PacketTimes, Reading
from pabtool.store.rows import STORED_PACKET_ROWS, observation_columns, packet_columns
from pabtool.store.writer import RunWriter
from pabtool.tracking.batch import replay_batch
from pabtool.tracking.plan import Plan
from tests.tracking.fakes import star

LOG = {"repeat": 0, "steered_by": "e"}
PRIMED = Measurement(1, 5.0, np.array([1 / 3]), np.array([True]), np.array([0]), kind="primed")


def stored(folder, measurements, settings=None):
    manifest = {"steered_by": ["e"], "settings": settings or {}}
    with RunWriter.create(folder, star("ab"), manifest) as writer:
        for m in measurements:
            writer.write("observations", LOG | {"src": "b", "dst": "a"} | observation_columns(m))
            if m.times is not None:
                writer.write("packets", LOG | packet_columns(m))
    return Run(folder)


def test_every_field_of_a_measurement_comes_back(tmp_path):
    reading = Reading(*np.arange(len(fields(Reading))) / 7)
    changes = [
        {},
        {"reading": Reading()},
        {"reading": reading, "receiver_limit": 0.1, "sender_limit": 0.2, "overlapped": True},
        {"rate_out": np.array([0.3]), "packets": 9, "size": 8, "window": 7, "loss": 0.6},
        {"seconds": 0.5, "z": np.array([False])},
    ]
    sent = [replace(PRIMED, seq=seq, **change) for seq, change in enumerate(changes, 1)]
    for before, after in zip(sent, stored(tmp_path, sent).measurements(), strict=True):
        np.testing.assert_equal(
            *(vars(m) | {"reading": m.reading and vars(m.reading)} for m in (after, before))
        )


def test_a_long_flow_is_stored_in_few_rows_that_count_every_packet(tmp_path):
    sent = np.arange(10_000) / 1000
    received = np.where((np.arange(10_000) % 10 == 0) | (sent > 9), np.nan, sent + 0.01)
    times = PacketTimes(sent, sent, received, sent == 0.005)
    both = [replace(PRIMED, seq=1, times=times), replace(PRIMED, seq=2, times=times, kind="train")]
    (_, pooled), (_, whole) = stored(tmp_path, both).packet_times()
    assert len(pooled.sent) == STORED_PACKET_ROWS
    assert (pooled.count.sum(), pooled.delivered.sum()) == (10_000, np.isfinite(received).sum())
    assert (pooled.sent[-1], np.nanmax(pooled.received)) == (sent[-1], np.nanmax(received))
    assert np.isnan(pooled.received).tolist() == (pooled.delivered == 0).tolist()
    assert np.flatnonzero(pooled.suspect).tolist() == [0]
    np.testing.assert_equal(vars(whole), vars(times))


@pytest.mark.parametrize(
    ("was", "asked", "message"),
    [
        ({"epsilon": "auto"}, {"epsilon": 5}, "cannot answer for a fixed epsilon"),
        ({"epsilon": 5}, {"epsilon": "auto"}, "cannot tell the spare rate"),
    ],
)
def test_a_replay_cannot_change_the_question(tmp_path, was, asked, message):
    run = stored(tmp_path, [replace(PRIMED, seq=1)], was)
    with pytest.raises(PabError, match=message):
        replay_batch(run, Plan(Settings(**asked)))
