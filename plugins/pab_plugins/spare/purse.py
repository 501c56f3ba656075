"""How the budget is shared out, and how much any one link is asked to carry. Amounts are Mbit."""

from collections import deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Account = Literal["cheap", "dear", "checks"]
Pace = Literal["even", "check", "urgent"]

CHECK_SHARE = 1 / 3
# Of the rest, what cheap probes get while dear ones wait.
_CHEAP_SHARE = 2 / 3
# A probe is cheap if the budget pays for it in this many seconds, or if it is this small anyway.
_CHEAP_SECONDS, _ALWAYS_CHEAP = 2.0, 0.5
MINUTE = 60.0
# Capacities are read within a few percent, and echoes take a little too.
_MARGIN = 0.92


class Purse:
    """Three accounts, so that neither a fast path nor a long check starves the others.

    Cheap probes may go one probe into debt. Dear ones and checks are saved up for. What an account
    does not need goes to the others, but checks never get more than their share.
    """

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.cheap = max(_CHEAP_SECONDS * rate, _ALWAYS_CHEAP)
        self.balances: dict[Account, float] = {"cheap": 0.0, "dear": 0.0, "checks": 0.0}
        self.wants: dict[Account, float] = {"cheap": self.cheap / 4, "dear": 0.0, "checks": 0.0}
        self._time: float | None = None
        self._overdraft = 0.0

    def earn(self, time: float) -> None:
        elapsed, self._time = 0.0 if self._time is None else time - self._time, time
        if self.rate == np.inf:
            return
        income = self.rate * elapsed
        income -= self._pay_in("checks", CHECK_SHARE * income)
        income -= self._pay_in("dear", (1 - _CHEAP_SHARE) * income)
        income -= self._pay_in("cheap", income)
        self._pay_in("dear", income)

    def _pay_in(self, account: Account, most: float) -> float:
        paid = min(most, max(self.wants[account] - self.balances[account], 0))
        self.balances[account] += paid
        return paid

    def affords(self, account: Account, bits: float) -> bool:
        """Saying no to a dear probe or a check starts the saving for it."""
        if self.rate == np.inf:
            return True
        if account == "cheap":
            return self.balances[account] >= -self._overdraft
        self.wants[account] = bits
        return self.balances[account] >= bits * (1 - 1e-9)

    def may_afford(self) -> bool:
        """Whether it is worth looking for a probe at all."""
        saved = (0 < self.wants[a] <= self.balances[a] * (1 + 1e-9) for a in ("dear", "checks"))
        return self.affords("cheap", 0) or any(saved)

    def advance(self) -> None:
        """Let the next cheap probe go at once, though the last is not paid off."""
        self._overdraft = 1.5 * self.cheap

    def release(self, account: Account) -> None:
        """Nothing is waiting for this account. It keeps what it has."""
        if account != "cheap":
            self.wants[account] = 0.0

    def spend(self, account: Account, bits: float) -> None:
        if self.rate < np.inf:
            self.balances[account] -= bits
        if account == "cheap":
            self._overdraft = 0.0


@dataclass
class _Ledger:
    """A link's last minute: (time, seconds of the link, the capacity of the probe's path)."""

    entries: deque[tuple[float, float, float]] = field(default_factory=deque)
    total: float = 0.0
    capacity: float = 0.0
    paid_until: float = -np.inf
    checked_until: float = -np.inf

    def expire(self, time: float) -> None:
        count = len(self.entries)
        while self.entries and self.entries[0][0] < time - MINUTE:
            self.total -= self.entries.popleft()[1]
        if len(self.entries) < count:
            self.capacity = max((entry[2] for entry in self.entries), default=0.0)


class Courtesy:
    """Keeps probes to `share` of every link in any minute, and spreads them over that minute.

    A link is taken to be as wide as the widest path that has lately been probed through it. Probes
    may be `ahead` of an even pace by that many seconds.
    """

    def __init__(self, share: float, ahead: float) -> None:
        self.share, self._ahead = _MARGIN * share, ahead
        self._ledgers: dict[Hashable, _Ledger] = {}
        self._swept = -np.inf

    def allowance(self, capacity: float) -> float:
        return self.share * MINUTE * capacity

    def allows(
        self, links: Iterable[Hashable], bits: float, capacity: float, pace: Pace, time: float
    ) -> bool:
        """The first of `links` stands for the path itself, which has just its present capacity."""
        for place, link in enumerate(links):
            if (ledger := self._ledgers.get(link)) is None:
                continue
            ledger.expire(time)
            seconds = bits / max(capacity, ledger.capacity * (place > 0))
            due = ledger.checked_until if pace == "check" else ledger.paid_until - self._ahead
            # A bucket that holds more than a minute's allowance can only be emptied in one go.
            over = ledger.total + seconds > self.share * MINUTE and ledger.entries
            if over or (due > time and pace != "urgent"):
                return False
        return True

    def spend(
        self, links: Iterable[Hashable], bits: float, capacity: float, check: bool, time: float
    ) -> None:
        for place, link in enumerate(links):
            ledger = self._ledgers.setdefault(link, _Ledger())
            ledger.capacity = max(capacity, ledger.capacity * (place > 0))
            ledger.entries.append((time, bits / ledger.capacity, capacity))
            ledger.total += bits / ledger.capacity
            seconds = bits / (self.share * ledger.capacity)
            if check:
                ledger.checked_until = time + seconds / CHECK_SHARE
            else:
                ledger.paid_until = max(ledger.paid_until, time) + seconds / (1 - CHECK_SHARE)
        if time > self._swept + MINUTE:
            self._swept = time
            self._ledgers = {
                link: ledger
                for link, ledger in self._ledgers.items()
                if max(ledger.paid_until, ledger.checked_until) + MINUTE > time
            }
