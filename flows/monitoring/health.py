"""Whether the sequencer's process is well, as its loop writes it and the HTTP probes read it."""

import time
from dataclasses import dataclass

from flows.monitoring.metrics import ACTIVE, LOG_UP

STALLED_S = 120.0


@dataclass
class Health:
    role: str = "starting"
    ticked_at: float = 0.0

    def tick(self, role: str) -> None:
        self.role, self.ticked_at = role, time.monotonic()
        ACTIVE.set(role == "active")
        LOG_UP.set(role in ("active", "standby"))

    def is_alive(self) -> bool:
        return self.role == "starting" or time.monotonic() - self.ticked_at < STALLED_S

    def is_ready(self) -> bool:
        return self.role in ("active", "standby") and self.is_alive()
