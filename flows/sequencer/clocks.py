"""The log's clock, held against this machine's.

Gates go by the log's clock, so one that is wrong would close them early. This machine's time is
counted on from a first reading by a clock that cannot be set. A jump therefore shows even where
the log takes its time from the same machine.
"""

import time
from datetime import timedelta

from schemas.envelope import from_ms

# Both go on counting while the machine sleeps: the first on Linux, the second on macOS.
_STEADY = getattr(time, "CLOCK_BOOTTIME", getattr(time, "CLOCK_MONOTONIC", None))


class Clocks:
    """A process keeps one for as long as it runs, whether it is active or stands by."""

    def __init__(self, tolerance_s: float) -> None:
        self._tolerance_ms = tolerance_s * 1000
        self._origin_ms = _origin_ms()
        self._lead_ms = 0
        """How far the log's clock was ahead when they were last compared."""

    def own_ms(self) -> int:
        return self._origin_ms + _steady_ms()

    def now_ms(self) -> int:
        """The log's time, as far as it can be believed. It only says when to look."""
        return self.own_ms() + (self._lead_ms if self.agree() else 0)

    def is_in_future(self, time_ms: int) -> bool:
        return time_ms > self.own_ms() + self._tolerance_ms

    def agree(self) -> bool:
        return abs(self._lead_ms) <= self._tolerance_ms

    def compare(self, log_ms: int, asked_ms: int) -> None:
        """The log gave this date to a write that began at `asked_ms` and has just returned."""
        self._lead_ms = log_ms - min(max(log_ms, asked_ms), self.own_ms())
        if abs(_origin_ms() - self._origin_ms) <= self._tolerance_ms:
            self._follow_machine()  # A small step is a correction, and corrections must not add up.

    def trust_machine(self, said_ms: int) -> None:
        """Accept a jump on the operator's word, unless the word is dated from before that jump."""
        if abs(_origin_ms() + _steady_ms() - said_ms) <= self._tolerance_ms:
            self._follow_machine()

    def _follow_machine(self) -> None:
        before, self._origin_ms = self._origin_ms, _origin_ms()
        self._lead_ms -= self._origin_ms - before

    def disagreement(self) -> str:
        jump_ms = _origin_ms() - self._origin_ms
        log, machine = (
            f"{from_ms(self.own_ms() + lead_ms):%Y-%m-%d %H:%M:%S} UTC"
            for lead_ms in (self._lead_ms, jump_ms)
        )
        found = f"the clocks disagree: the log's says {log}, and this machine's {machine}"
        if abs(jump_ms) <= self._tolerance_ms:
            return found
        jump = timedelta(seconds=round(abs(jump_ms) / 1000))
        return f"{found}, after a jump {'ahead' if jump_ms > 0 else 'back'} of {jump}"


def _steady_ms() -> int:
    steady_ns = time.monotonic_ns() if _STEADY is None else time.clock_gettime_ns(_STEADY)
    return steady_ns // 1_000_000


def _origin_ms() -> int:
    """When the steady clock stood at zero, by this machine's clock."""
    return time.time_ns() // 1_000_000 - _steady_ms()
