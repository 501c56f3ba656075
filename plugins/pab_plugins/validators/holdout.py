"""Scores what estimators predict for measurements that they have not seen. Works on any log."""

import copy
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from pabtool import (
    Bools,
    Context,
    Estimator,
    Floats,
    Measurement,
    Options,
    Session,
    Validator,
    hookimpl,
)

_LOG = logging.getLogger(__name__)

# A wrong certainty costs 13.8 nats, not infinity.
_LEAST_PROBABILITY = 1e-6
# `predict` speaks of windows, and a calibration train is a whole flow.
_SCORED_KINDS = ("chirp", "train", "sustained")
_COUNTS = ("windows", "passed")
_SUMS = ("predicted", "log_loss", "brier")


class HoldoutOptions(Options):
    split: float = Field(0.7, gt=0, le=1, description="Share of the log to train on; 1: no split")
    split_at: int | None = Field(
        None, ge=1, description="Measurements to train on, in place of a share"
    )
    bins: int = Field(10, ge=1, le=100, description="Bins of predicted probability")


class Holdout(Validator):
    """Log loss, Brier score and calibration of each estimator on measurements it has yet to see.

    Under the scheme `next`, an estimator predicts each measurement and then learns from it. Under
    `split`, a copy that stopped learning at the split predicts all later ones. The `predictions`
    table has sums for each slice and each bin of predicted probability.

    For the paper's question the outcomes are those of chirp windows. For the spare rate they are
    those of sustained flows, since the other probes are built to fill a queue.
    """

    name = "holdout"
    questions = ("paper", "spare")
    Options = HoldoutOptions
    tables: ClassVar[Mapping[str, Sequence[tuple[str, str]]]] = {
        "predictions": [
            ("seq", "int64"),
            ("estimator", "string"),
            ("scheme", "string"),
            ("bin", "int32"),
            *((name, "int64") for name in _COUNTS),
            *((name, "float64") for name in _SUMS),
        ]
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._frozen: dict[str, Estimator] = {}
        self._totals: dict[tuple[str, str], Floats] = {}
        self._seq = 0
        self._scored = False

    def before_update(
        self, session: Session, measurement: Measurement, truth: Floats | None
    ) -> None:
        # A replay with a longer window skips measurements, perhaps the one at the split.
        if self._split(session) in range(session.seq, measurement.seq):
            self._freeze(session.estimators)
        if measurement.kind not in _SCORED_KINDS:
            return
        self._scored = True
        if not self._totals:
            self._seq = session.published_seq
        frozen = {name: self._frozen[name] for name in self._frozen if name in session.estimators}
        for scheme, estimators in (("next", session.estimators), ("split", frozen)):
            for name, estimator in estimators.items():
                p = _prediction(estimator, measurement)
                score = _score(p, measurement.z, self.options.bins)
                self._totals[name, scheme] = self._totals.get((name, scheme), 0.0) + score

    def after_slice(self, session: Session) -> None:
        for (name, scheme), totals in self._totals.items():
            bins = np.flatnonzero(totals[0])
            counts, sums = totals[: len(_COUNTS), bins], totals[len(_COUNTS) :, bins]
            columns = dict(zip(_COUNTS + _SUMS, [*counts.astype(np.int64), *sums], strict=True))
            session.write(
                "predictions", seq=self._seq, estimator=name, scheme=scheme, bin=bins, **columns
            )
        self._totals = {}

    def finish(self, session: Session) -> None:
        self.after_slice(session)
        if self.settings.question == "spare" and not self._scored:
            _LOG.warning("holdout: nothing to score, as no sustained flow was sent")

    def _freeze(self, estimators: Mapping[str, Estimator]) -> None:
        for name, estimator in estimators.items():
            try:
                # The topology can be large and never changes in place, so the copy shares it.
                self._frozen[name] = copy.deepcopy(estimator, {id(self.topology): self.topology})
            except TypeError as error:
                _LOG.warning("holdout: no split for %s, which cannot be copied (%s)", name, error)

    def _split(self, session: Session) -> int | None:
        if self.options.split_at is not None or session.planned is None:
            return self.options.split_at
        return max(1, round(self.options.split * session.planned))


def _prediction(estimator: Estimator, measurement: Measurement) -> Floats:
    """Pr(z = 1) for each of the measurement's outcomes."""
    if measurement.kind != "sustained":
        return estimator.predict(measurement.path, measurement.rate_in, measurement.time)
    path = np.array([measurement.path])
    success = estimator.flow_success(path, estimator.beliefs(path, measurement.time))[0]
    return np.interp(measurement.rate_in, estimator.rates, success)


def _score(p: Floats, z: Bools, bins: int) -> Floats:
    """(columns, bins): sums over the windows, whose outcomes `z` were given probabilities `p`."""
    # An answer that is no number is as wrong as can be.
    p = np.clip(np.where(np.isnan(p), ~z, p), _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    log_loss = -np.log(np.where(z, p, 1 - p))
    position = (p * bins).astype(np.int64)
    terms = (np.ones(len(p)), z, p, log_loss, (p - z) ** 2)
    return np.array([np.bincount(position, term, bins) for term in terms])


@hookimpl
def pabtool_validators() -> Iterable[type[Validator]]:
    return [Holdout]
