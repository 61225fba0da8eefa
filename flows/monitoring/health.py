"""Whether the sequencer's process is well, as its loop writes it and the HTTP probes read it."""

import time
from dataclasses import dataclass

from flows.monitoring.metrics import ACTIVE, HALTED, LOG_UP

STALLED_S = 120.0


@dataclass
class Health:
    role: str = "starting"
    ticked_at: float = 0.0
    patience_s: float = STALLED_S
    """A log that hangs raises no error for a long time, but it stops the ticks."""

    def tick(self, role: str) -> None:
        self.role, self.ticked_at = role, time.monotonic()
        ACTIVE.set(role in ("active", "halted"))
        HALTED.set(role == "halted")
        LOG_UP.set_function(lambda: self.status() in ("active", "standby", "halted"))

    def status(self) -> str:
        """Its role, or `log_unavailable` while the loop waits for the log."""
        is_silent = self.role != "starting" and time.monotonic() - self.ticked_at > self.patience_s
        return "log_unavailable" if is_silent else self.role

    def is_alive(self) -> bool:
        return self.role == "starting" or time.monotonic() - self.ticked_at < STALLED_S

    def is_ready(self) -> bool:
        return self.status() in ("active", "standby") and self.is_alive()
