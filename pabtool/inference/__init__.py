"""The mathematics that estimators and samplers share. These names are public."""

from pabtool.inference.grid import rate_grid
from pabtool.inference.intervals import SELECTORS, Estimates, highest_rate, interval, summarise
from pabtool.inference.likelihood import gamma_offset, log_likelihood, pass_probability
from pabtool.inference.minfactor import LOG_FLOOR, from_log, min_messages, survival, to_log
from pabtool.inference.propagation import FactorGraph, has_moved, uniform_priors
from pabtool.inference.sampling import interval_probe, packet_shape, steady_flow
from pabtool.inference.senders import SenderLimits
from pabtool.inference.steering import (
    USUAL_RUN_LENGTH,
    Calibratable,
    FlowOutlook,
    Outlook,
    Steerable,
    correlation_factor,
    outcome_variance,
)

__all__ = [
    "LOG_FLOOR",
    "SELECTORS",
    "USUAL_RUN_LENGTH",
    "Calibratable",
    "Estimates",
    "FactorGraph",
    "FlowOutlook",
    "Outlook",
    "SenderLimits",
    "Steerable",
    "correlation_factor",
    "from_log",
    "gamma_offset",
    "has_moved",
    "highest_rate",
    "interval",
    "interval_probe",
    "log_likelihood",
    "min_messages",
    "outcome_variance",
    "packet_shape",
    "pass_probability",
    "rate_grid",
    "steady_flow",
    "summarise",
    "survival",
    "to_log",
    "uniform_priors",
]
