"""How often a mesh's links can be moving, given how well readings agree with earlier ones."""

import numpy as np

from pabtool import Floats

_HAZARDS = 1 / np.geomspace(20_000, 5, 25)
# The record is that of the last few thousand probes.
_MEMORY = 0.9995
# A hazard is ruled out once it is this much less likely than the best, as a logarithm.
_RULED_OUT = 3.0
# Part of a move is put down to other links. In `wan` the record is about this much too calm.
_UNSEEN = 2.5


def no_record() -> Floats:
    """The log-likelihood of each hazard."""
    return np.zeros(len(_HAZARDS))


def recorded(record: Floats, ages: Floats, ratios: Floats, weights: Floats) -> Floats:
    """After a reading that is `ratios` times as likely if each link has moved in its `ages`.

    L = q + (1 - q)·ratio, where q = exp(-hazard·age) is Pr(the link has not moved).
    """
    still = np.exp(-_HAZARDS[:, None] * ages)
    record = _MEMORY * record + np.log(still + (1 - still) * ratios) @ weights
    return record - record.max()


def highest_hazard(record: Floats) -> float:
    """The most moves per second that the record allows."""
    return _UNSEEN * float(_HAZARDS[record > -_RULED_OUT][-1])
