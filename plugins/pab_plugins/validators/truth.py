"""Judges published estimates against the true rate, where a simulation or the lab knows it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from pabtool import Context, Floats, Ints, Measurement, Session, Validator, hookimpl
from pabtool.inference import SELECTORS, Estimates, gamma_offset, pass_probability

# Truths are scored in blocks: one numpy call for many measurements, in bounded memory.
_BLOCK = 16
# An estimate within this share of the truth counts as close, as in the links benchmark.
_CLOSE = 0.1
_COUNTS = ("cases", "feasible", "covered", "close")
_SUMS = (
    *("rate_cost", "probability_cost", "error", "width", "estimate", "pab"),
    *("relative_error", "relative_width", "relative_estimate"),
)


class Truth(Validator):
    """The paper's PS, CR and CP, with error, coverage and width, against the known truth.

    A case is one path during one measurement. The `accuracy` table has sums over the cases that
    each published slice of estimates had to predict, so that any span can be averaged exactly.

    The `relative_` sums are of shares of the truth, so a slow path counts as much as a fast one.
    CP rests on the paper's likelihood, so it is NaN for the spare rate.
    """

    name = "truth"
    questions = ("paper", "spare")
    tables: ClassVar[Mapping[str, Sequence[tuple[str, str]]]] = {
        "accuracy": [
            ("seq", "int64"),
            ("estimator", "string"),
            ("selector", "string"),
            *((name, "int64") for name in _COUNTS),
            *((name, "float64") for name in _SUMS),
        ]
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # CP is zero at the PAB itself, whatever offset the estimators give to chirp windows.
        offset = gamma_offset(self.settings.gamma, self.settings.alpha)
        self._flow_settings = self.settings.model_copy(update={"offset": offset})
        self._seq = 0
        self._judged: Mapping[str, Estimates] = {}
        self._truths: list[tuple[Ints, Floats]] = []
        self._totals: dict[str, Floats] = {}

    def before_update(
        self, session: Session, measurement: Measurement, truth: Floats | None
    ) -> None:
        if truth is None:
            return
        if not self._judged:
            self._seq, self._judged = session.published_seq, dict(session.published)
        if self._judged:
            known = np.flatnonzero(np.isfinite(truth))
            self._truths.append((known, truth[known]))
        if len(self._truths) == _BLOCK:
            self._score_block()

    def after_slice(self, session: Session) -> None:
        self._score_block()
        for name, totals in self._totals.items():
            counts, sums = totals[: len(_COUNTS)].astype(np.int64), totals[len(_COUNTS) :]
            if counts.any():
                columns = dict(zip(_COUNTS + _SUMS, [*counts, *sums], strict=True))
                session.write(
                    "accuracy", seq=self._seq, estimator=name, selector=list(SELECTORS), **columns
                )
        self._judged, self._totals = {}, {}

    def finish(self, session: Session) -> None:
        self.after_slice(session)

    def _score_block(self) -> None:
        if not self._truths:
            return
        paths, truths = (np.concatenate(column) for column in zip(*self._truths, strict=True))
        self._truths = []
        for name, estimates in self._judged.items():
            # A large mesh publishes only some of its paths.
            held = ~np.isnan(estimates.median[paths])
            score = self._score(estimates, paths[held], truths[held])
            self._totals[name] = self._totals.get(name, 0.0) + score

    def _score(self, estimates: Estimates, path: Ints, truths: Floats) -> Floats:
        """(columns, selectors): sums over the cases, each of which is a `path` and its truth."""
        lower, upper = estimates.lower[path], estimates.upper[path]
        # "At least X" is right however far the truth lies above the range.
        pab = np.minimum(truths, np.where(estimates.at_least[path], upper, np.inf))
        chosen = np.array([getattr(estimates, selector)[path] for selector in SELECTORS])
        excess = chosen - pab
        feasible = excess <= 1e-9
        shortfall = pass_probability(chosen, pab, self._flow_settings) - self.settings.gamma
        if self.settings.question == "spare":
            shortfall[:] = np.nan
        # A full link has a truth of zero, which no rate on the grid can match.
        scale = np.maximum(pab, self.rates[0])
        relative_error = np.abs(np.maximum(chosen, self.rates[0]) - scale) / scale
        columns = {
            "cases": len(pab),
            "feasible": feasible.sum(axis=1),
            "covered": ((lower - 1e-9 <= pab) & (pab <= upper + 1e-9)).sum(),
            "rate_cost": (excess * feasible).sum(axis=1),
            "probability_cost": (shortfall * ~feasible).sum(axis=1),
            "error": np.abs(excess).sum(axis=1),
            "width": (upper - lower).sum(),
            "estimate": chosen.sum(axis=1),
            "pab": pab.sum(),
            "close": (relative_error <= _CLOSE + 1e-9).sum(axis=1),
            "relative_error": relative_error.sum(axis=1),
            "relative_width": ((upper - lower) / scale).sum(),
            "relative_estimate": (chosen / scale).sum(axis=1),
        }
        totals = np.empty((len(columns), len(SELECTORS)))
        for row, name in zip(totals, _COUNTS + _SUMS, strict=True):
            row[:] = columns[name]
        return totals


@hookimpl
def pabtool_validators() -> Iterable[type[Validator]]:
    return [Truth]
