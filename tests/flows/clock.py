"""Moving the clocks of the test's own process, and with them the embedded log's."""

import time

from schemas.envelope import from_ms


class Clock:
    def __init__(self, monkeypatch):
        self._error_ns = self._passed_ns = 0
        wall, steady = time.time_ns, time.clock_gettime_ns
        monkeypatch.setattr(time, "time_ns", lambda: wall() + self._passed_ns + self._error_ns)
        monkeypatch.setattr(time, "clock_gettime_ns", lambda which: steady(which) + self._passed_ns)

    def now(self):
        return from_ms(time.time_ns() // 1_000_000)

    def jump(self, seconds):
        """The clock is set, and no time passes."""
        self._error_ns += round(seconds * 10**9)

    def wait(self, seconds):
        self._passed_ns += round(seconds * 10**9)

    def wait_until(self, moment):
        self.wait((moment - self.now()).total_seconds())
