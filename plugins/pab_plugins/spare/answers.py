"""From beliefs about spare rates to what people are told."""

from collections.abc import Sequence

import numpy as np

from pab_plugins.spare.beliefs import blurred, quantiles
from pab_plugins.spare.character import Character
from pabtool import Bools, Estimates, Floats, Settings, Traits
from pabtool.inference import highest_rate, survival

# What more probes do not average away: on a plain link, and more on one that bunches.
_MODEL_ERROR, _BLUR_ERROR = 0.004, 0.012
# A flow keeps clear of the spare rate by this much. On a loaded link a queue stands earlier.
_HEADROOM, _LOAD_HEADROOM, _USUAL_LOAD = 0.035, 0.1, 0.5
# The same again for this share of the doubt about the rate, as one or two samples can read high.
_CAUTION, _MOST_DOUBT = 0.6, 0.25
# A path with no sample of its own is held to a higher standard: at γ = 0.8, to 95%.
_HEARSAY = 4
# The share of the scatter between probes that is still there over a flow of a few seconds.
_LASTING_SCATTER = 0.8
# A path whose interval spans this ratio, and lies above all that was seen, has only a bound.
_OPEN_ENDED = 3.0


def load(character: Character) -> float:
    if not len(character.history):
        return _USUAL_LOAD * (not character.bucket)
    return min(character.cross / character.capacity, 1)


def model_error(character: Character) -> float:
    """As a share of the spare rate."""
    return _MODEL_ERROR + _BLUR_ERROR * (character.blur > 5e-4)


def success(beliefs: Floats, characters: Sequence[Character], rates: Floats) -> Floats:
    """(paths, grid): Pr(a flow holds) = Pr(spare rate · scatter · (1 - headroom) ≥ its rate)."""
    step, (low, high) = np.log(rates[1] / rates[0]), quantiles(beliefs, rates, 0.16, 0.84)
    caution = _CAUTION * np.minimum(np.log(high / low) / 2, _MOST_DOUBT)
    scatter = _LASTING_SCATTER * np.array([c.scatter for c in characters])
    if (restless := scatter > step / 2).any():
        beliefs = beliefs.copy()
        beliefs[restless] = blurred(beliefs[restless], scatter[restless], step)
    headroom = _HEADROOM + _LOAD_HEADROOM * np.array([load(c) for c in characters])
    shift = np.rint((caution + scatter**2 / 2 - np.log1p(-headroom)) / step).astype(np.int64)
    size = beliefs.shape[1]
    places = np.minimum(np.arange(size) + shift[:, None], size - 1)
    holds = np.minimum(np.take_along_axis(survival(beliefs), places, axis=1), 1)
    hearsay = np.array([not (len(c.history) or c.bucket) for c in characters], bool)
    holds[hearsay] **= _HEARSAY
    # One sighting of a limiter may not overturn a belief, but it does end what is vouched for.
    limits = np.array([c.capacity * (not c.unread) if c.bucket else np.inf for c in characters])
    return holds * (rates <= limits[:, None])


def estimates(
    beliefs: Floats,
    success: Floats,
    ceilings: Floats,
    full: Bools,
    rates: Floats,
    settings: Settings,
) -> Estimates:
    """Intervals have equal tails: on a grid of ratios, the shortest would lean to slow rates.

    `ceilings` are the highest rates that were seen to pass, and `full` marks the paths whose latest
    probe filled a link.
    """
    tail = (1 - settings.eta) / 2
    lower, p10, p25, median, upper = quantiles(beliefs, rates, tail, 0.1, 0.25, 0.5, 1 - tail)
    beyond = (upper > _OPEN_ENDED * p25) & (median > ceilings) & ~full
    at_least = (beyond | (median >= rates[-2])) & (ceilings > 0)
    lower = np.where(at_least, np.clip(ceilings, rates[0], p10), lower)
    safe_rate = highest_rate(success, rates, settings.gamma)
    return Estimates(lower, p25, median, upper, safe_rate, at_least)


def traits(characters: Sequence[Character], found: Estimates, rates: Floats) -> Traits:
    """What the paths' own probes show."""

    def column(values: list[float]) -> Floats:
        return np.array(values, float)

    def bound(character: Character, lower: float) -> str:
        if lower >= 0.7 * rates[-1]:
            return "range"
        return (
            "receiver"
            if character.receiver_limit
            else "sender"
            if character.sender_bound
            else "budget"
        )

    capacity = column([c.capacity or np.nan for c in characters])
    bounds = zip(characters, found.lower.tolist(), found.at_least.tolist(), strict=True)
    return Traits(
        capacity=np.where(found.at_least, np.nan, np.maximum(capacity, found.median)),
        loss=column([c.loss if c.sent else np.nan for c in characters]),
        verified_bytes=np.full(len(characters), np.nan),
        bucket_bytes=column([c.bucket * 125_000 or np.nan for c in characters]),
        bound=np.array([bound(c, lower) if only else "" for c, lower, only in bounds], "U8"),
        unseen=np.zeros(len(characters), bool),
    )
