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

    def seconds_left(self) -> float:
        left_s = self.at_s - time.monotonic()
        if left_s <= 0:
            raise ClearingError("time_limit", "the solve ran out of time")
        return left_s
