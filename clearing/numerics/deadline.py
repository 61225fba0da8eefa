"""An auction's `time_limit_s`."""

import time
from dataclasses import dataclass
from math import inf
from typing import Self

from schemas import ClearingError


@dataclass(frozen=True)
class Deadline:
    """The only clock in clearing. It can stop a solve, but changes none that finishes."""

    at_s: float = inf

    @classmethod
    def after(cls, seconds: float | None) -> Self:
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.at_s

    def seconds_to_go(self) -> float:
        return max(self.at_s - time.monotonic(), 0.0)

    def seconds_left(self) -> float:
        """As `seconds_to_go`, for a solve that has nothing to show if there are none."""
        if not (left_s := self.seconds_to_go()):
            raise ClearingError("time_limit", "the solve ran out of time")
        return left_s
