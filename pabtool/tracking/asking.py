"""One answer for one path: probe until it is good enough, and check it with a long flow."""

import numpy as np

from pabtool.inference.sampling import steady_flow
from pabtool.settings import Settings
from pabtool.tracking.loop import Tracker

TIGHT = 0.2
"""An interval no wider than this share of the median is an answer, once it has held twice."""

# A path that is too noisy for that gets this many probes, or seconds.
_MOST_PROBES, _MOST_SECONDS = 20, 20.0
# A first flow may only find a rate limiter, and a second meet a stall.
_FLOWS = 3
# An echo takes a few round trips to its hosts, or 1.4 s more if packets are missing.
_ECHO_SECONDS, _ECHO_POLL = 2.0, 0.01


def for_one_answer(settings: Settings) -> Settings:
    """A few probes need no pacing and no long checks, unless the user has asked for them."""
    usual = {"budget": settings.top_rate, "verify_bytes": 0.0}
    unset = {key: value for key, value in usual.items() if key not in settings.model_fields_set}
    sampler = {"pace": False} | settings.plugins.get("information", {})
    return settings.model_copy(
        update=unset | {"plugins": settings.plugins | {"information": sampler}}
    )


def ask(tracker: Tracker, path: int) -> None:
    """Probe until the interval is tight, or a bound is all that the hosts can show."""
    paths, judged, tight = np.array([path]), tracker.seq, 0

    def answered() -> bool:
        nonlocal judged, tight
        if tracker.seq == judged:
            return False
        judged, found = tracker.seq, tracker.estimate(paths=paths)
        if found.at_least[0]:
            traits = tracker.estimators[tracker.panel.lead].traits(paths, tracker.now())
            return traits is not None and traits.bound[0] != "budget"
        tight = (tight + 1) * (found.upper[0] - found.lower[0] <= TIGHT * found.median[0])
        return bool(tight > 1)

    tracker.run(tracker.seq + _MOST_PROBES, _MOST_SECONDS, answered)


def echo_first(tracker: Tracker, path: int) -> None:
    """Time the idle path. Probes that go back to back would hold up an echo, or queue it."""
    paths, end = np.array([path]), tracker.now() + _ECHO_SECONDS
    while tracker.echoed and tracker.now() < end and not tracker.stop.is_set():
        if tracker.evidence.misses(path) or np.isfinite(tracker.evidence.vitals(paths).heard[0]):
            break
        tracker.pause(_ECHO_POLL)


def sustain(tracker: Tracker, path: int, seconds: float) -> bool:
    """Whether a flow at the safe rate holds for `seconds`. One that fails lowers that rate."""
    paths = np.array([path])
    for _ in range(_FLOWS):
        rate = float(tracker.estimate(paths=paths).safe_rate[0])
        if not rate or tracker.stop.is_set():
            break
        traits = tracker.estimators[tracker.panel.lead].traits(paths, tracker.now())
        capacity, loss = np.nan_to_num([*traits.capacity, *traits.loss] if traits else [0, 0])
        # Lost packets verify nothing, so the flow is that much longer.
        longer = seconds * 1.02 / (1 - loss)
        flow = tracker.send(steady_flow(path, rate, longer, "sustained", capacity or None, loss))
        if flow is not None and flow.z[0]:
            return flow.seconds >= seconds
        ask(tracker, path)
    return False
