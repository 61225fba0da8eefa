"""Which `orders.*` topics the sequencer reads. One that cannot serve is set aside, and no other."""

import structlog

from flows.log import ORDERS, RESULTS, Log
from flows.sequencer.desk import Desk

DISCOVER_EVERY_S = 2.0
RECHECK_EVERY_S = 10.0

logger = structlog.get_logger()


class Senders:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._followed: set[str] = set()
        self._resting: set[str] = set()  # set aside until the next check
        self._reported: set[tuple[str, bool]] = set()
        self._discover_at = self._recheck_at = 0.0

    def new_topics(self, desk: Desk, now: float) -> list[str]:
        """Those of the registered, and now and then those of senders who need to be told no."""
        if now >= self._recheck_at:
            self._resting, self._recheck_at = set(), now + RECHECK_EVERY_S
        names = set(desk.state.participants)
        if now >= self._discover_at:
            self._discover_at = now + DISCOVER_EVERY_S
            names |= {t.removeprefix(ORDERS) for t in self._log.topics() if t.startswith(ORDERS)}
        names -= self._followed | self._resting
        # Orders first, so that another program's topic gets no `results.*` made beside it.
        for family in (ORDERS, RESULTS):
            faults = self._log.prepare([family + name for name in sorted(names)]) if names else {}
            for topic, cause in faults.items():
                names.remove(name := topic.removeprefix(family))
                self._set_aside(desk, name, cause)
        self._followed |= names
        return [ORDERS + name for name in sorted(names)]

    def _set_aside(self, desk: Desk, name: str, cause: str) -> None:
        self._resting.add(name)
        is_registered = name in desk.state.participants
        if (name, is_registered) in self._reported:
            return
        self._reported.add((name, is_registered))
        if is_registered:
            desk.outbox.alert("topic_misconfigured", f"{name!r} cannot trade: {cause}")
        else:
            logger.info("foreign topic left alone", cause=cause)
