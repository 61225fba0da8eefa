"""Where the search looks for its first balanced point. A poor guess costs only trials."""

from dataclasses import dataclass

import numpy as np

from clearing.numerics.arrays import Flags

_SHARE_MIN, _SHARE_MAX = 0.5, 0.95


@dataclass(frozen=True)
class Secant:
    """The stretch of the last `trial`, and the one that would `balance` if its prices held.

    Prices move against the change in demand, so the balance lies only a `share` of the way there.
    """

    trial: int = 0
    balance: int = 0
    share: float = 0.8

    def after(self, trial: int, balance: int) -> "Secant":
        """The next guess. The secant through the last two trials gives its `share`."""
        closed = (self.balance - self.trial) - (balance - trial)
        if self.trial == self.balance or not closed:
            return Secant(trial, balance, self.share)
        return Secant(
            trial, balance, min(max((trial - self.trial) / closed, _SHARE_MIN), _SHARE_MAX)
        )

    def choice(self, is_open: Flags) -> int | None:
        """The open stretch to try next, or None if none lies between `trial` and `balance`."""
        start = max(min(self.trial, self.balance) - 1, 0)
        choices = start + np.flatnonzero(is_open[start : max(self.trial, self.balance) + 1])
        if not len(choices):
            return None
        outwards = choices if self.balance > self.trial else choices[::-1]
        return int(outwards[int(self.share * len(choices))])
