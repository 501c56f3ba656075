"""The likelihood of output rates, from how a FIFO link spreads a probe's packets apart.

A window's *strain* is rate_in / rate_out - 1. With capacity C and spare rate A, smooth cross
traffic gives the strain max(0, (rate_in - A) / C). Random cross traffic adds noise and rounds the
knee, and a token bucket hides the first packets of the excess. What a link does depends on its
*kind*, which is learned along with its PAB.
"""

from statistics import NormalDist

import numpy as np

from pab_plugins.estimators.bp_grid.links import Visit, normalised
from pabtool import Floats, Ints, Measurement, Settings

# A kind is the noise in the log-strain of a window of _WINDOW gaps, the spare share A/C, and the
# packets that a token bucket lets through at once. Cross traffic always makes some noise, and a
# bucket is lost in a lot of it. On an idle link, a bucket taken for twice its depth would pass for
# cross traffic, so there a finer one is told apart. Deep ones are left to calibration trains.
_BUCKETS = np.array([0.0, 2.2, 1.1])
_KINDS = [
    (noise, share, bucket)
    for noise in (0.01, 0.03, 0.065, 0.11, 0.17, 0.26, 0.42)
    for share in (1.0, 0.87, 0.7, 0.48, 0.26)
    for bucket in (0, 1)
    if (share == 1 or noise > 0.01) and (not bucket or (noise < 0.15 and share > 0.4))
] + [(0.01, 1.0, 2), (0.03, 1.0, 2)]
_NOISE, _SHARE, _BUCKET = np.transpose(_KINDS)
_WINDOW = 15
# The open state stands for these multiples of the highest rate.
_BEYOND = np.array([1.04, 1.1, 1.18, 1.3, 1.5, 2.0, 3.0, 10.0])

_MOST_GROUPS = 8
# The part of the noise that is the timestamps', which neighbouring windows do not share.
_JITTER = 0.1
# What even an idle link's strain may be off by, and the degrees of freedom of the noise.
_MODEL_ERROR = 0.012
_DEGREES = 10.0
# One rate does not show the slope of the strain, so the further above the PAB, the less it tells.
_SLOPE_ERROR = 0.2
# However well a probe fits a new PAB, a second must confirm it before a firm belief gives way.
_FREAKS = 2e-4
_OUTLIERS = 1e-3
_MOST_LOG_STRAIN = 3.0
# Kinds are judged as if the PAB were known no better than this. Otherwise a wrong kind and a wrong
# PAB that fit each other would keep confirming each other.
_SLACK = 0.1
# The share of a link's kind that each measurement returns to the mesh's, and the reverse.
_RELAX = 0.01
_POOL = 0.02
# Strain per unit of log rate: the least of a queue, and what is assumed before any evidence.
_LEAST_RISE = 0.03
_CHECK_PRIOR = (1.0, 2.0)
_CHECK_MEMORY = 0.995


class QueueCheck:
    """Whether output rates behave as a queue's: in windows that fail, strain rises with the rate.

    It does not under random loss, nor in a log whose output rates were made up to match `z`.
    """

    def __init__(self) -> None:
        self._sums = np.zeros(2)

    def observe(self, measurement: Measurement) -> None:
        failed = ~measurement.z
        if failed.sum() > 2:
            rates = np.log(measurement.rate_in[failed])
            rates -= rates.mean()
            strains = np.minimum(_log_strain(measurement)[failed], 1)
            self._sums = _CHECK_MEMORY * self._sums + [rates @ strains, rates @ rates]

    @property
    def passed(self) -> bool:
        rise, spread = self._sums + _CHECK_PRIOR
        return bool(rise > _LEAST_RISE * spread)


class DispersionModel:
    """Holds a belief about each link's kind."""

    def __init__(self, rates: Floats, links: int, settings: Settings) -> None:
        self._size = len(rates)
        self._pabs = np.append(rates, _BEYOND * rates[-1])
        self._resolution = np.hypot(_MODEL_ERROR, np.gradient(np.log(self._pabs)).clip(0, 0.1) / 3)
        self._capacity = _capacities(self._pabs, settings)
        # Backlogs are worked out once for each rate, taken as a spare rate, and then looked up.
        count = len(self._pabs)
        nearest = np.interp(_SHARE[:, None] * self._capacity, self._pabs, np.arange(count)).round()
        self._backlog_place = (nearest + count * _BUCKET[:, None]).astype(np.int64)
        logs = np.log(self._pabs[: self._size + 1])
        self._loosen = normalised(
            np.exp(-np.minimum(((logs[:, None] - logs) / _SLACK) ** 2, 99) / 2)
        )
        self._usual = self._start = _kind_prior()
        self._kinds = np.zeros((links, len(self._start)))

    def kinds(self, links: Ints) -> Floats:
        """(links, kinds): what each link's own measurements say, filled up with the mesh's."""
        own = self._kinds[links]
        return own + np.maximum(1 - own.sum(axis=1, keepdims=True), 0) * self._usual

    def densities(self, measurement: Measurement) -> Floats:
        """(kinds, states): the density of the measurement, up to a constant."""
        order = np.argsort(measurement.position, kind="stable")
        position, rate_in = measurement.position[order], measurement.rate_in[order]
        observed = _log_strain(measurement)[order]
        groups, whiten = _groups(position, measurement.window)
        strain = self._strain(groups, position, rate_in, measurement.window)
        expected = np.minimum(np.log1p(strain), _MOST_LOG_STRAIN)
        noise = _NOISE * np.sqrt(_WINDOW / measurement.window)
        # The mean of a logarithm is below the logarithm of the mean.
        expected -= noise[:, None] ** 2 / 2
        residuals = whiten @ ((groups @ observed)[:, None] - expected.reshape(len(groups), -1))
        squares = np.einsum("gk,gk->k", residuals, residuals).reshape(expected.shape[1:])
        variance = noise[:, None] ** 2 + self._resolution**2
        if len(groups) == 1:
            variance = variance + (_SLOPE_ERROR * np.log(rate_in[0] / self._pabs).clip(0, 0.4)) ** 2
        # Student's t in len(groups) dimensions.
        log = np.log1p(squares / (_DEGREES * variance)) * -(_DEGREES + len(groups)) / 2
        log -= np.log(variance) * len(groups) / 2
        density = np.exp(log) + _OUTLIERS
        return np.column_stack([density[:, : self._size], density[:, self._size :].mean(axis=1)])

    def likelihood(self, densities: Floats, visit: Visit) -> Floats:
        """(states,): over the kinds of whichever link would be the bottleneck in each state."""
        likelihood = (visit.shares * (self.kinds(visit.links) @ densities)).sum(axis=0)
        return likelihood / likelihood.max() + _FREAKS

    def learn(self, densities: Floats, visit: Visit) -> None:
        """Each link's kind follows the evidence as far as it may be the bottleneck."""
        kinds = self.kinds(visit.links)
        joint = kinds * ((visit.shares * visit.belief) @ self._loosen @ densities.T)
        joint /= joint.sum()
        unmoved = 1 - joint.sum(axis=1)
        keep = 1 - _RELAX * (1 - unmoved)
        self._kinds[visit.links] = keep[:, None] * (
            unmoved[:, None] * self._kinds[visit.links] + joint
        )
        # A share of the first prior stays, so that no kind dies out.
        pooled = 0.8 * joint.sum(axis=0) + 0.2 * self._start
        self._usual = self._usual + _POOL * (pooled - self._usual)

    def spread(self, links: Ints) -> Floats:
        """The relative error of a PAB read from _WINDOW gaps, behind each of these bottlenecks."""
        return self.kinds(links) @ (np.hypot(_NOISE, _MODEL_ERROR) / _SHARE)

    def variance(self, links: Ints, pabs: Floats, packets: Ints) -> Floats:
        """(links, packets): how precisely probes would measure `pabs`, behind these bottlenecks."""
        return (self.spread(links) * pabs)[:, None] ** 2 * _WINDOW / packets

    def carry(self, origins: Ints) -> None:
        """Give each new link the kind of an old one; -1 stands for none."""
        self._kinds = np.where(origins[:, None] >= 0, self._kinds[origins], 0)

    def _strain(self, groups: Floats, position: Ints, rate_in: Floats, window: int) -> Floats:
        """(groups, kinds, PABs): the mean strain of each group's middle window."""
        load = (groups @ rate_in)[:, None, None] / self._capacity
        excess = load - _SHARE[:, None]
        rounding = 2 * _NOISE[:, None] ** 2 * _WINDOW / (position[-1] + window)
        strain = (excess + np.sqrt(excess**2 + rounding)) / 2
        packets = _extra_backlog(groups @ position, position, rate_in, window, self._pabs)
        extra = packets.reshape(len(groups), -1)[:, self._backlog_place]
        return np.maximum(strain + extra * load / window, 0)


def _extra_backlog(
    starts: Floats, position: Ints, rate_in: Floats, window: int, spare_rates: Floats
) -> Floats:
    """(windows, buckets, spare rates): packets that a window queues beyond its mean rate's.

    It queues more if its fastest gaps are past the knee, and fewer while a bucket has tokens.
    """
    edges = np.linspace(0, position[-1] + window, 25)
    middles = (edges[1:] + edges[:-1]) / 2 - window / 2
    span = position[-1] - position[0]
    growth = np.log(rate_in[-1] / rate_in[0]) / span if span >= 3 else 0.0
    gap_rates = np.exp(np.log(rate_in).mean() + growth * (middles - position.mean()))
    excess = 1 - spare_rates / gap_rates[:, None]
    # How many gaps of each stretch of the probe lie before a window's start, and before its end.
    gaps = np.clip(np.stack([starts, starts + window])[..., None] - edges[:-1], 0, edges[1])
    backlog = np.maximum((gaps @ np.maximum(excess, 0))[:, :, None] - _BUCKETS[:, None], 0)
    return backlog[1] - backlog[0] - np.maximum((gaps[1] - gaps[0]) @ excess, 0)[:, None]


def _log_strain(measurement: Measurement) -> Floats:
    assert measurement.rate_out is not None
    ratio = measurement.rate_out / measurement.rate_in
    return -np.log(np.clip(ratio, np.exp(-_MOST_LOG_STRAIN), np.e))


def _capacities(pabs: Floats, settings: Settings) -> Floats:
    """(kinds, PABs): the C at which a share γ of flows at the PAB stay within ε."""
    allowed = pabs / np.maximum(pabs - settings.tolerance(pabs), 0.02 * pabs) - 1
    noise = _NOISE[:, None] * np.sqrt(_WINDOW / settings.train_packets)
    quantile = NormalDist().inv_cdf(settings.gamma)
    # Noise strains a flow even below the knee, and the quantile lies above the mean.
    excess = allowed - noise**2 / (2 * allowed) - quantile * noise * (1 + allowed)
    shares = _SHARE[:, None]
    return pabs / np.maximum(excess + shares, shares / 3)


def _kind_prior() -> Floats:
    """Noise mostly comes from cross traffic, so a quiet link is most likely an idle one."""
    return normalised(np.exp(-np.abs(np.log(_NOISE / (0.015 + 0.3 * (1 - _SHARE))))))


def _groups(position: Ints, window: int) -> tuple[Floats, Floats]:
    """A matrix that averages neighbouring windows, and one that makes the averages independent."""
    span = position[-1] - position[0] + 1
    count = int(np.clip(round(3 * span / window), 1, _MOST_GROUPS))
    labels = (position - position[0]) * count // span
    groups = normalised((labels == np.unique(labels)[:, None]).astype(float))
    overlap = np.maximum(0, 1 - np.abs(position[:, None] - position) / window)
    covariance = (1 - _JITTER) * groups @ overlap @ groups.T + _JITTER * np.eye(len(groups))
    return groups, np.linalg.inv(np.linalg.cholesky(covariance))
