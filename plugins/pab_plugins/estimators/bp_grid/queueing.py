"""The likelihood of output rates, from how a FIFO link spreads a probe's packets apart.

A window's *strain* is rate_in / rate_out - 1. With capacity C and spare rate A, smooth cross
traffic gives the strain max(0, (rate_in - A) / C). Random cross traffic adds noise and rounds the
knee, and a token bucket hides the first packets of the excess. How much depends on a link's *kind*.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from pab_plugins.estimators.bp_grid.beliefs import normalised
from pabtool import Floats, Ints, Measurement, Settings

WINDOW = 15
"""Noise is stated for a window of so many gaps, the paper's. It falls as 1 / √gaps."""
# The packets that a token bucket lets through at once: none, and what the lab's usual 3,200 bytes
# come to with small and with large packets. Deep buckets are left to calibration trains.
_BUCKETS = np.array([0.0, 2.2, 1.1])
# A kind is the noise in the log-strain, the spare share A/C, and a bucket. The first two are grids
# from an idle link to one that is three quarters full. Cross traffic always makes some noise, and a
# bucket is lost in a lot of it. On an idle link, a bucket taken for twice its depth would pass for
# cross traffic, so there the finer one is told apart.
_KINDS = [
    (noise, share, bucket)
    for noise in (0.01, 0.03, 0.065, 0.11, 0.17, 0.26, 0.42)
    for share in (1.0, 0.87, 0.7, 0.48, 0.26)
    for bucket in (0, 1)
    if (share == 1 or noise > 0.01) and (not bucket or (noise < 0.15 and share > 0.4))
] + [(0.01, 1.0, 2), (0.03, 1.0, 2)]
_NOISE, _SHARE, _BUCKET = np.transpose(_KINDS)
# The open state stands for these multiples of the highest rate, closest where chirps can reach.
_BEYOND = np.array([1.04, 1.1, 1.18, 1.3, 1.5, 2.0, 3.0, 10.0])

# Windows a third of their length apart say nearly the same, so they are averaged in groups. The
# number of groups, and of stretches in which a backlog is added up, bound the time for a probe.
_GROUPS_IN_A_WINDOW, _MOST_GROUPS, _STRETCHES = 3, 8, 24
# Tuned in the lab: the part of the noise that is the timestamps', which neighbouring windows do
# not share; what even an idle link's strain may be off by; the noise's degrees of freedom; and the
# density of a probe that a stall has ruined.
_JITTER = 0.1
_MODEL_ERROR = 0.012
_DEGREES = 10.0
_OUTLIERS = 1e-3
# One rate does not show the slope of the strain, so the further above the PAB, the less it tells.
# This is the slope's error, and the log distance at which that stops growing. Tuned.
_SLOPE_ERROR, _FURTHEST_ABOVE = 0.2, 0.4
# A window that was lost whole counts as one that came out at a twentieth of its rate.
_MOST_LOG_STRAIN = 3.0

SPREADS = np.hypot(_NOISE, _MODEL_ERROR) / _SHARE
"""(kinds,): the relative error of a PAB that is read from one window."""
KIND_PRIOR = normalised(np.exp(-np.abs(np.log(_NOISE / (0.015 + 0.3 * (1 - _SHARE))))))
"""(kinds,): noise mostly comes from cross traffic. It is likeliest at 0.015 on an idle link, and at
0.3 times the load more on a busy one. Both are tuned."""


@dataclass(frozen=True)
class Hypotheses:
    """Every kind at every PAB, of which the first `size` are the grid's and the rest open.

    `resolution` (PABs,) is the least error of a strain. `capacity` (kinds, PABs) is C, and
    `backlogs` the place of that bucket and spare rate in the flattened `_extra_backlog`.
    """

    size: int
    pabs: Floats
    resolution: Floats
    capacity: Floats
    backlogs: Ints

    @classmethod
    def of(cls, rates: Floats, settings: Settings) -> "Hypotheses":
        pabs = np.append(rates, _BEYOND * rates[-1])
        capacity, count = _capacities(pabs, settings), len(pabs)
        # Rounding to the grid has a standard deviation of about a third of a step.
        resolution = np.hypot(_MODEL_ERROR, np.gradient(np.log(pabs)).clip(0, 0.1) / 3)
        nearest = np.interp(_SHARE[:, None] * capacity, pabs, np.arange(count)).round()
        backlogs = (nearest + count * _BUCKET[:, None]).astype(np.int64)
        return cls(len(rates), pabs, resolution, capacity, backlogs)


def log_strain(measurement: Measurement) -> Floats:
    """log(rate_in / rate_out) of each window."""
    assert measurement.rate_out is not None
    ratio = measurement.rate_out / measurement.rate_in
    return -np.log(np.clip(ratio, np.exp(-_MOST_LOG_STRAIN), np.e))


def densities(measurement: Measurement, hypotheses: Hypotheses) -> Floats:
    """(kinds, states): the density of the measurement's log-strains, up to a constant.

    With G groups, whitened residuals e and variance v, that is Student's t of n degrees:
    v^(-G/2)·(1 + Σ e² / (n·v))^(-(n + G)/2).
    """
    order, window = np.argsort(measurement.position, kind="stable"), measurement.window
    position, rate_in = measurement.position[order], measurement.rate_in[order]
    groups, whiten = _groups(position, window)
    strain = _mean_strain(groups, position, rate_in, window, hypotheses)
    noise = _NOISE[:, None] * np.sqrt(WINDOW / window)
    # The mean of a logarithm is below the logarithm of the mean.
    expected = np.minimum(np.log1p(strain), _MOST_LOG_STRAIN) - noise**2 / 2
    observed = groups @ log_strain(measurement)[order]
    residuals = whiten @ (observed[:, None] - expected.reshape(len(groups), -1))
    squares = np.einsum("gk,gk->k", residuals, residuals).reshape(expected.shape[1:])
    variance = noise**2 + hypotheses.resolution**2
    if len(groups) == 1:
        above = np.log(rate_in[0] / hypotheses.pabs).clip(0, _FURTHEST_ABOVE)
        variance = variance + (_SLOPE_ERROR * above) ** 2
    log = np.log1p(squares / (_DEGREES * variance)) * -(_DEGREES + len(groups)) / 2
    density = np.exp(log - np.log(variance) * len(groups) / 2) + _OUTLIERS
    size = hypotheses.size
    return np.column_stack([density[:, :size], density[:, size:].mean(axis=1)])


def _mean_strain(
    groups: Floats, position: Ints, rate_in: Floats, window: int, hypotheses: Hypotheses
) -> Floats:
    """(groups, kinds, PABs): the mean strain of each group's middle window.

    With x = (rate_in - A) / C, and noise σ over the whole probe, that is (x + √(x² + 2σ²)) / 2,
    and the time to send the window's extra backlog.
    """
    load = (groups @ rate_in)[:, None, None] / hypotheses.capacity
    excess = load - _SHARE[:, None]
    rounding = 2 * _NOISE[:, None] ** 2 * WINDOW / (position[-1] + window)
    strain = (excess + np.sqrt(excess**2 + rounding)) / 2
    packets = _extra_backlog(groups @ position, position, rate_in, window, hypotheses.pabs)
    extra = packets.reshape(len(groups), -1)[:, hypotheses.backlogs]
    return np.maximum(strain + extra * load / window, 0)


def _extra_backlog(
    starts: Floats, position: Ints, rate_in: Floats, window: int, spare_rates: Floats
) -> Floats:
    """(windows, buckets, spare rates): packets that a window queues beyond its mean rate's.

    A gap at rate r adds max(0, 1 - A / r) packets to the backlog. So a window queues more if its
    fastest gaps are past the knee, and fewer while a bucket has tokens.
    """
    edges = np.linspace(0, position[-1] + window, _STRETCHES + 1)
    middles = (edges[1:] + edges[:-1]) / 2 - window / 2
    span = position[-1] - position[0]
    growth = np.log(rate_in[-1] / rate_in[0]) / span if span >= 3 else 0.0
    gap_rates = np.exp(np.log(rate_in).mean() + growth * (middles - position.mean()))
    excess = 1 - spare_rates / gap_rates[:, None]
    # How many gaps of each stretch of the probe lie before a window's start, and before its end.
    gaps = np.clip(np.stack([starts, starts + window])[..., None] - edges[:-1], 0, edges[1])
    backlog = np.maximum((gaps @ np.maximum(excess, 0))[:, :, None] - _BUCKETS[:, None], 0)
    return backlog[1] - backlog[0] - np.maximum((gaps[1] - gaps[0]) @ excess, 0)[:, None]


def _capacities(pabs: Floats, settings: Settings) -> Floats:
    """(kinds, PABs): the C at which a share γ of flows at the PAB y stay within ε.

    A flow may strain by a = y / (y - ε) - 1. Its noise σ strains it even below the knee, and the
    γ-quantile q lies above the mean, so (y - A) / C = a - σ² / 2a - q·σ·(1 + a). The two floors
    keep C finite for a PAB below ε, and for noise that leaves no room at all.
    """
    allowed = pabs / np.maximum(pabs - settings.tolerance(pabs), 0.02 * pabs) - 1
    noise = _NOISE[:, None] * np.sqrt(WINDOW / settings.train_packets)
    quantile = NormalDist().inv_cdf(settings.gamma)
    excess = allowed - noise**2 / (2 * allowed) - quantile * noise * (1 + allowed)
    shares = _SHARE[:, None]
    return pabs / np.maximum(excess + shares, shares / 3)


def _groups(position: Ints, window: int) -> tuple[Floats, Floats]:
    """A matrix that averages neighbouring windows, and one that makes the averages independent.

    Two windows are correlated by the share of gaps that they have in common.
    """
    span = position[-1] - position[0] + 1
    count = int(np.clip(round(_GROUPS_IN_A_WINDOW * span / window), 1, _MOST_GROUPS))
    labels = (position - position[0]) * count // span
    groups = normalised((labels == np.unique(labels)[:, None]).astype(float))
    overlap = np.maximum(0, 1 - np.abs(position[:, None] - position) / window)
    covariance = (1 - _JITTER) * groups @ overlap @ groups.T + _JITTER * np.eye(len(groups))
    return groups, np.linalg.inv(np.linalg.cholesky(covariance))
