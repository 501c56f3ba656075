"""From the send and receive times of a probe to what it says about the spare rate."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from pabtool.arrays import Bools, Floats, Ints
from pabtool.probing.chirp import megabits
from pabtool.probing.queueing import STAMP_NOISE, Passage
from pabtool.records import Failure, Measurement, PacketTimes, Probe, Reading

# A burst gives the capacity once it overflows the queue or takes this long to arrive, and if
# it takes this much longer to arrive than to send.
_LEAST_BURST, _LEAST_STRETCH = 1e-3, 1.1
# A shaper lets packets out like a clock: the delay that it adds is this many times their scatter.
_REGULARITY = 8.0
# The log-likelihood ratio for a step in the loss. Even loss gets there in under 1% of probes.
_STEP_PROOF, _LEAST_STEP = 8.0, 0.2
# Random loss never takes this share of a probe, once more than this many packets are lost.
_HEAVY_LOSS, _FEWEST_LOST = 0.55, 5
# A queue is full above this share of its depth, and shallow if it holds fewer seconds than this.
_FULL, _SHALLOW = 0.75, 2e-3
# The scatter of a train is taken from this many blocks.
_BLOCKS = 6
# A test flow that the sender interrupted for longer let queues drain and buckets fill.
_MOST_PAUSE = 0.2
# A flow holds unless its delay ends up by this share of its duration, within these bounds.
_STANDING_SHARE, _STANDING = 0.02, (0.5e-3, 10e-3)
# A flow that holds may also lose this share more than the path does by itself.
_ADDED_LOSS = 0.01


def read(probe: Probe, times: PacketTimes, time: float) -> Measurement | Failure:
    """A measurement with one window and a `Reading`. Some packet must have arrived."""
    count, delivered = times.counts()
    # What follows an overflow of the receiver's socket says nothing about the path.
    end = int(times.suspect.argmax()) if times.suspect.any() else len(count)
    rows = np.flatnonzero(~np.isnan(times.received[:end]))
    sent_bytes = int(count.sum()) * probe.size
    if not rows.size or len(count) < 2:
        return Failure("void", "the receiver's socket dropped the packets", bytes=sent_bytes)
    passage = Passage.of(probe, times, rows)
    reading = _reading(probe, times, passage, end)

    gaps, planned = np.diff(times.sent), np.diff(times.planned)
    stalled = gaps > 2 * planned + 3 * STAMP_NOISE
    if probe.kind == "test" and (gaps - planned)[stalled].sum() > _MOST_PAUSE * planned.sum():
        reason = f"the sender stalled for {(gaps - planned)[stalled].sum() * 1e3:.1f} ms"
        return Failure("void", reason, bytes=sent_bytes)
    steady = ~stalled if probe.kind == "test" else np.ones(len(gaps), bool)
    rate_in = count[1:][steady].sum() * megabits(probe.size) / max(gaps[steady].sum(), 1e-9)
    loss = float(1 - delivered[rows[0] : end].sum() / count[rows[0] : end].sum())
    stretch = max(reading.seconds, 1e-9) / max(times.sent[end - 1] - times.sent[rows[0]], 1e-9)
    return Measurement(
        path=probe.path,
        time=time,
        rate_in=np.array([rate_in]),
        z=np.array([_held(probe, passage, reading, loss, int(count.sum()))]),
        position=np.zeros(1, np.int64),
        rate_out=np.array([rate_in * (1 - loss) / stretch]),
        kind=probe.kind,
        packets=int(count.sum()),
        size=probe.size,
        window=int(count.sum()) - 1,
        loss=loss,
        seconds=float(times.sent[-1] - times.sent[0]),
        times=times,
        reading=reading,
    )


def _reading(probe: Probe, times: PacketTimes, passage: Passage, end: int) -> Reading:
    count, delivered = (column[:end] for column in times.counts())
    leading = int(np.searchsorted(np.cumsum(count), probe.lead, side="right"))
    first = passage.rows[0]  # A tunnel that has been idle drops the first packets.
    reading = Reading(
        bits=float(passage.bits[-1]),
        seconds=float(max(np.ptp(passage.out), times.sent[end - 1] - times.sent[first])),
        lead_bits=float(count[1:leading].sum() * megabits(probe.size)),
        lead_seconds=float(times.sent[max(leading - 1, 0)] - times.sent[0]),
        send_bits=megabits(probe.size * probe.batch),
        queue=float(passage.queue.max()),
        blur=passage.blur,
    )
    missing = 1 - delivered[first:] / count[first:]
    step = _loss_step(missing)
    # A bucket of a few packets is gone too soon to prove a step, but no random loss is this heavy.
    heavy = probe.loss + _LEAST_STEP if probe.depth == 0 else _HEAVY_LOSS
    if step is None and missing.sum() > max(_FEWEST_LOST, heavy * len(missing)):
        step = max(int((missing > 0).argmax()), 1)
    if step is not None and (policed := _policed(reading, passage, times, first + step, end)):
        return policed
    # Each packet met the queue that the one delivered before it had left.
    met = passage.queue[np.searchsorted(passage.rows, np.arange(first + 1, end)) - 1]
    full = (met > _FULL * reading.queue) & (reading.queue > 2 * STAMP_NOISE)
    sent, lost = count[first + 1 :], (count - delivered)[first + 1 :]
    reading = replace(
        reading,
        calm_sent=float(sent[~full].sum()),
        calm_lost=float(lost[~full].sum()),
        full_sent=float(sent[full].sum()),
        full_lost=float(lost[full].sum()),
    )
    if reading.queue < 2 * STAMP_NOISE + passage.reorder:
        return reading
    in_lead = passage.rows[passage.edges[1:]] < leading
    by_chance = max(probe.loss, reading.calm_lost / (reading.calm_sent + 1)) * reading.full_sent
    if reading.full_lost > probe.batch * 1.5 + by_chance + 3 * np.sqrt(by_chance * probe.batch):
        reading, probe = replace(reading, overflowed=1.0), replace(probe, depth=reading.queue)
    return _queued(reading, probe, passage, in_lead, flooded=step is not None)


def _queued(
    reading: Reading, probe: Probe, passage: Passage, in_lead: Bools, flooded: bool
) -> Reading:
    """Add the sums over the busy steps, from where a shaper's bucket ran out if one did.

    A probe has `flooded` the queue if its loss stepped up.
    """
    steps, busy = passage.steps(), passage.busy()
    fast, bucket = in_lead.copy(), 0.0
    # A flow that comes out at half its rate was a burst to the link, wherever it began to queue.
    fast |= probe.kind == "sustained" and steps[2, busy].sum() > 2 * steps[1, busy].sum()
    for part in (np.flatnonzero(~in_lead), np.flatnonzero(in_lead)):
        if (knee := _knee(steps[:, part], passage.blur)) is not None:
            busy[: part[knee]] = False
            fast[part] = True
            bucket = _bucket(passage, steps, part[knee:], flooded)
            break
    bits, sending, arriving = steps[:, busy & fast].sum(axis=1)
    least = 0.0 if flooded else _LEAST_BURST
    if arriving >= max(least, _LEAST_STRETCH * sending) and (busy & fast).sum() > (
        0 if passage.slot else 1
    ):
        bucket = bucket or _bucket(passage, steps, np.flatnonzero(busy & fast), flooded)
        reading = replace(reading, burst_bits=bits, burst_in=sending, burst_out=arriving)
    elif flooded and (late := np.flatnonzero(in_lead & (steps[2] > _SHALLOW + steps[1]))).size:
        # The queue had room for only a batch or two, but their delay shows a much slower link.
        bits, sending, arriving = steps[:, late].sum(axis=1)
        reading = replace(reading, burst_bits=bits, burst_in=sending, burst_out=arriving)
        bucket = _bucket(passage, steps, late, flooded)
    # A full queue drops cross traffic unseen. Only a very shallow one must be read all the same.
    if probe.depth and probe.depth > _SHALLOW:
        busy &= passage.queue[passage.edges[:-1]] < _FULL * probe.depth
    slow = steps[:, busy & ~fast]
    capacity = reading.burst_bits / reading.burst_out if reading.burst_out else probe.capacity
    return replace(
        reading,
        bucket=bucket,
        **dict(zip(("busy_bits", "busy_in", "busy_out"), slow.sum(axis=1).tolist(), strict=True)),
        noise=_noise(slow, capacity) if capacity else np.nan,
    )


def _knee(steps: Floats, blur: float) -> int | None:
    """The step from which packets that were sent at one rate come out at a lower, steady one."""
    if steps.shape[1] < 5:
        return None
    bits, sent, out = np.cumsum(steps, axis=1)
    knee = int((bits - bits[-1] * out / out[-1]).argmax()) + 1
    if knee > len(bits) - 4:
        return None
    after = [column[knee:] - column[knee - 1] for column in (bits, sent, out)]
    rate = after[0][-1] / after[2][-1]
    scatter = max(np.abs(after[2] - after[0] / rate).max(), STAMP_NOISE, blur / 4)
    # Against the pace before the knee, as a lead queues even while the bucket has tokens.
    added = after[2][-1] - max(after[1][-1], after[0][-1] * out[knee - 1] / bits[knee - 1])
    return knee if added > max(_REGULARITY * scatter, 0.1 * after[2][-1]) else None


def _bucket(passage: Passage, steps: Floats, limited: Ints, flooded: bool) -> float:
    """The bits that arrived before the `limited` steps, beyond what their rate allows."""
    edge, rate = passage.edges[limited[0]], steps[0, limited].sum() / steps[2, limited].sum()
    bits, _, out = np.cumsum(steps[:, limited], axis=1)
    if not flooded and np.abs(out - bits / rate).max() > out[-1] / _REGULARITY + STAMP_NOISE:
        return 0.0  # The link has faltered, which no shaper does.
    return max(0.0, float(passage.bits[edge] - rate * (passage.out[edge] - passage.out[0])))


def _noise(steps: Floats, capacity: float) -> float:
    """From blocks of steps, since errors of neighbouring steps cancel."""
    blocks = min(_BLOCKS, steps.shape[1] // 2)
    if blocks < 2:
        return np.nan
    starts = np.arange(blocks) * steps.shape[1] // blocks
    bits, sending, arriving = np.add.reduceat(steps, starts, axis=1)
    spare = bits - capacity * (arriving - sending)
    residuals = spare - sending * spare.sum() / sending.sum()
    return float((residuals**2 / np.maximum(sending, 1e-9)).sum() / (blocks - 1))


def _loss_step(lost: Floats) -> int | None:
    """The row from which the share `lost` (rows,) is clearly higher than before."""
    if len(lost) < 4 or not lost.any():
        return None

    def fit(losses: Floats, rows: Floats) -> Floats:
        kept = np.maximum(rows - losses, 0)
        return xlogy(losses, losses / rows) + xlogy(kept, kept / rows)

    rows, losses = np.arange(1.0, len(lost) + 1), np.cumsum(lost)
    before, after = (losses[:-1], rows[:-1]), (losses[-1] - losses[:-1], rows[-1] - rows[:-1])
    proof = fit(*before) + fit(np.maximum(after[0], 0), after[1]) - fit(losses[-1], rows[-1])
    proof *= after[0] / after[1] - before[0] / before[1] > _LEAST_STEP
    return int(proof.argmax()) + 1 if proof.max() > _STEP_PROOF else None


def _policed(
    reading: Reading, passage: Passage, times: PacketTimes, step: int, end: int
) -> Reading | None:
    """A policer drops the excess and delays nothing, where a queue fills before it drops."""
    if times.counts()[0][step:end].sum() <= _FEWEST_LOST:
        return None  # So few packets give no rate.
    last = int(np.searchsorted(passage.rows, step)) - 1
    bits = float(passage.bits[-1] - passage.bits[last])
    seconds = max(times.sent[end - 1] - passage.sent[last], passage.out[-1] - passage.out[last])
    spacing = seconds / max(len(passage.rows) - 1 - last, 1)
    if np.median(passage.queue[last:]) > min(2 * spacing, 0.02) + passage.blur + STAMP_NOISE:
        return None
    # Where arrivals bunch, a shallow queue overflows without showing its delay.
    early, spread = passage.sent[last] - passage.sent[0], passage.out[last] - passage.out[0]
    if spread < early / 2 or passage.bits[last] < 2 * passage.blur * bits / seconds:
        return None
    bucket = passage.bits[last] - bits / seconds * early
    return replace(
        reading, policed_bits=bits, policed_seconds=float(seconds), bucket=max(float(bucket), 0.0)
    )


def _held(probe: Probe, passage: Passage, reading: Reading, loss: float, packets: int) -> bool:
    """Whether the flow built no standing queue, and added nothing to the background loss."""
    standing = passage.queue[len(passage.queue) * 4 // 5 :].min()
    allowed = np.clip(_STANDING_SHARE * reading.seconds, *_STANDING)
    allowed += reading.blur + 3 * megabits(probe.size * probe.batch) / probe.low
    usual = probe.loss + _ADDED_LOSS
    lossy = loss > usual + 3 * np.sqrt(usual / packets)
    return bool(standing <= allowed and not lossy and not reading.policed_seconds)
