"""Records as columns of the run's tables, and back again without loss."""

from typing import Any

import numpy as np

from pabtool.records import Measurement, PacketTimes, Reading
from pabtool.store.schema import READING_COLUMNS

Columns = dict[str, np.ndarray]

STORED_PACKET_ROWS = 32
"""A spare-rate probe's packets are stored in this many rows at most: enough to plot its queue."""


def observation_columns(m: Measurement) -> dict[str, Any]:
    """The columns of `observations`, but for `repeat`, `steered_by`, `src` and `dst`."""
    reading = {} if m.reading is None else vars(m.reading)
    return {
        **{name: getattr(m, name) for name in _AS_THEY_ARE},
        "has_reading": m.reading is not None,
        **{READING_COLUMNS[name]: float(value) for name, value in reading.items()},
    }


_AS_THEY_ARE = (
    *("seq", "time", "kind", "packets", "size", "window", "seconds", "loss", "overlapped"),
    *("sender_limit", "receiver_limit", "position", "rate_in", "rate_out", "z"),
)


def measurement_from(rows: Columns, path: int) -> Measurement:
    """The inverse of `observation_columns`, for the rows of one `seq`."""

    def known(name: str) -> float | None:
        return None if np.isnan(value := rows[name][0]) else float(value)

    reading = None
    if rows["has_reading"][0]:
        values = {name: known(column) for name, column in READING_COLUMNS.items()}
        # Records with the one object `np.nan` in the same fields compare equal.
        reading = Reading(**{name: np.nan if v is None else v for name, v in values.items()})
    return Measurement(
        path=path,
        time=float(rows["time"][0]),
        rate_in=rows["rate_in"].copy(),
        z=rows["z"].copy(),
        position=rows["position"].astype(np.int64),
        rate_out=None if np.isnan(rows["rate_out"]).all() else rows["rate_out"].copy(),
        kind=rows["kind"][0],
        packets=int(rows["packets"][0]),
        size=int(rows["size"][0]),
        window=int(rows["window"][0]),
        loss=float(rows["loss"][0]),
        sender_limit=known("sender_limit"),
        seconds=float(rows["seconds"][0]),
        seq=int(rows["seq"][0]),
        receiver_limit=known("receiver_limit"),
        reading=reading,
        overlapped=bool(rows["overlapped"][0]),
    )


def packet_columns(m: Measurement) -> dict[str, Any]:
    """The columns of `packets`, but for `repeat` and `steered_by`. `m` must have its times."""
    assert m.times is not None
    # The paper's probes keep every packet, as a replay may cut them into other windows.
    times = pooled(m.times, STORED_PACKET_ROWS) if m.kind in ("primed", "sustained") else m.times
    sizes, _ = times.counts()
    return {"seq": m.seq, "packet": np.cumsum(sizes) - sizes, **vars(times)}


def packet_times_from(rows: Columns) -> PacketTimes:
    """The inverse of `packet_columns`, for the rows of one `seq`."""
    times = rows["planned"], rows["sent"], rows["received"], rows["suspect"]
    if np.isnan(rows["count"][0]):
        return PacketTimes(*times)
    return PacketTimes(*times, rows["count"].astype(np.int64), rows["delivered"].astype(np.int64))


def pooled(times: PacketTimes, most: int) -> PacketTimes:
    """`times` with neighbouring rows joined, so that there are `most` at most."""
    if (rows := len(times.sent)) <= most:
        return times
    first = np.arange(most) * rows // most
    last = np.append(first[1:], rows) - 1
    count, delivered = times.counts()
    return PacketTimes(
        planned=times.planned[last],
        sent=times.sent[last],
        received=np.fmax.reduceat(times.received, first),
        suspect=np.logical_or.reduceat(times.suspect, first),
        count=np.add.reduceat(count, first),
        delivered=np.add.reduceat(delivered, first),
    )
