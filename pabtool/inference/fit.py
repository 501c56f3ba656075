"""Learning the likelihood's slope α from a log, jointly with the PABs, by least squares."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.special import expit

from pabtool.arrays import Floats, Ints
from pabtool.errors import PabError
from pabtool.records import Measurement

# Windows of one PAB whose rates are within 0.2% share a cell, so a long log needs little memory.
_RESOLUTION = 0.002
_RATE_BINS = 2**16
_PENDING = 2000
MOST_CELLS = 5_000_000
# α must be so many standard errors below 0.
_SIGNIFICANCE = 3
_CURVE_BINS = 40
_CURVE_LOGITS = 8


@dataclass(frozen=True)
class Fit:
    """Pr(z = 1) = logsig(α (rate - PAB - offset)), and the data that it was fitted to.

    `mse` is over `windows` outcomes. `pab` is (paths,): the mean of a path's fitted PABs, or NaN if
    its windows all passed or all failed; those take no part. The last three are bins of the
    windows: the mean of rate - PAB, the share that passed, and their number.
    """

    alpha: float
    offset: float
    mse: float
    windows: int
    pab: Floats
    excess: Floats
    share: Floats
    counts: Ints

    def curve(self, excess: Floats) -> Floats:
        """The fitted Pr(z = 1) at these values of rate - PAB."""
        return expit(self.alpha * (excess - self.offset))


@dataclass(frozen=True)
class _Cells:
    """Arrays (cells,). A group is the windows that share a PAB, and `paths` is (groups,)."""

    group: Ints
    rate: Floats
    count: Floats
    share: Floats
    paths: Ints

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """(groups,): the weighted mean of each group."""
        total = np.maximum(np.bincount(self.group, weights), np.finfo(float).tiny)
        return np.bincount(self.group, values * weights) / total


def fit_likelihood(
    logs: Iterable[Iterable[Measurement]], paths: int, offset: float = 0.0, span: int | None = None
) -> Fit:
    """Fit one α, and a PAB for each path in each log; with `span`, in each `span` measurements.

    A log shows only where half of a path's windows pass. The PAB is taken to be `offset` below.
    """
    cells = _collect(logs, span)
    alpha, midpoints = _solve(cells)
    excess = cells.rate - midpoints[cells.group]
    fitted = expit(alpha * excess)
    errors = cells.share * (1 - fitted) ** 2 + (1 - cells.share) * fitted**2
    groups = np.bincount(cells.paths, minlength=paths)
    pab = np.bincount(cells.paths, midpoints - offset, paths) / np.where(groups, groups, np.nan)

    def binned(weights: Floats) -> Floats:
        reach = _CURVE_LOGITS / abs(alpha)
        return np.histogram(excess, _CURVE_BINS, (-reach, reach), weights=weights * cells.count)[0]

    counts = binned(np.ones_like(excess))
    filled = counts > 0
    return Fit(
        alpha=alpha,
        offset=offset,
        mse=float(np.average(errors, weights=cells.count)),
        windows=int(cells.count.sum()),
        pab=pab,
        excess=binned(excess)[filled] / counts[filled] + offset,
        share=binned(cells.share)[filled] / counts[filled],
        counts=counts[filled].astype(np.int64),
    )


def _collect(logs: Iterable[Iterable[Measurement]], span: int | None) -> _Cells:
    groups: dict[tuple[int, int, int], int] = {}
    keys, sums = [np.empty(0, dtype=np.int64)], [np.empty((3, 0))]
    for number, log in enumerate(logs):
        for index, m in enumerate(log):
            # A long flow has a steeper curve than a window.
            if m.kind in ("calibration", "test"):
                continue
            group = groups.setdefault((m.path, number, index // span if span else 0), len(groups))
            bins = np.log(np.maximum(m.rate_in, 1e-3) * 1e3) / _RESOLUTION
            keys.append(group * _RATE_BINS + np.minimum(bins, _RATE_BINS - 1).astype(np.int64))
            sums.append(np.array([np.ones(len(m.z)), m.z, m.rate_in]))
            if len(keys) > _PENDING:
                _merge(keys, sums)
    _merge(keys, sums)
    return _mixed_cells(keys[0] // _RATE_BINS, sums[0], np.array([key[0] for key in groups]))


def _merge(keys: list[Ints], sums: list[Floats]) -> None:
    """Reduce both lists to one entry, with each cell once."""
    unique, place = np.unique(np.concatenate(keys), return_inverse=True)
    if len(unique) > MOST_CELLS:
        raise PabError(
            f"the log has over {MOST_CELLS:,} combinations of PAB and rate; "
            "raise --span, or fit a shorter log"
        )
    keys[:] = [unique]
    sums[:] = [np.array([np.bincount(place, row) for row in np.concatenate(sums, axis=1)])]


def _mixed_cells(group: Ints, sums: Floats, paths: Ints) -> _Cells:
    """Leave out the groups with one outcome only, which a PAB far enough away fits exactly."""
    count, passes, rates = sums
    mixed = (np.bincount(group, passes) > 0) & (np.bincount(group, count - passes) > 0)
    if not mixed.any():
        raise PabError(
            "cannot fit α: no path has both passes and failures; "
            "use a log with rates on both sides of some path's PAB"
        )
    keep = mixed[group]
    renumbered = (np.cumsum(mixed) - 1)[group[keep]]
    count = count[keep]
    return _Cells(renumbered, rates[keep] / count, count, passes[keep] / count, paths[mixed])


def _solve(cells: _Cells) -> tuple[float, Floats]:
    """α, and the rate at which half of each group's windows pass."""
    # As logit = α·(rate - the group's mean rate) + a constant, the unknowns barely interact.
    centres = cells.mean(cells.rate, cells.count)
    centred = cells.rate - centres[cells.group]
    members = (np.ones(len(centred)), (np.arange(len(centred)), cells.group))
    design = sparse.hstack([centred[:, None], sparse.csr_array(members)], format="csr")
    weights = np.sqrt(cells.count)

    def residuals(unknowns: Floats) -> Floats:
        return weights * (expit(design @ unknowns) - cells.share)

    def jacobian(unknowns: Floats) -> sparse.csr_array:
        fitted = expit(design @ unknowns)
        return sparse.diags_array(weights * fitted * (1 - fitted)) @ design

    start = np.zeros(len(centres) + 1)
    unknowns = least_squares(residuals, start, jacobian, x_scale="jac", max_nfev=100).x
    alpha = float(unknowns[0])
    _check_identified(alpha, expit(design @ unknowns), cells)
    return alpha, centres - unknowns[1:] / alpha


def _check_identified(alpha: float, fitted: Floats, cells: _Cells) -> None:
    # The Fisher information about α that is left once each group's PAB is accounted for.
    weights = cells.count * fitted * (1 - fitted)
    information = weights @ (cells.rate - cells.mean(cells.rate, weights)[cells.group]) ** 2
    if -alpha * np.sqrt(information) < _SIGNIFICANCE:
        raise PabError(
            "cannot fit α: the log does not show passes giving way gradually to failures as the "
            "rate rises; use a longer one, with many different rates near each path's PAB"
        )
