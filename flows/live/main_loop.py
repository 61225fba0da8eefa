"""The live market's main loop: stand by, take over when nobody is active, and sequence.

Safety comes from fencing alone. The heartbeat only keeps two healthy processes from taking turns.
"""

import math
import threading
import time
import uuid
from collections import Counter

import structlog

from flows.log import Log, LogError, Record
from flows.market.history import Witness
from flows.market.journal import HEARTBEATS, Follower, prepare_readers
from flows.market.state import State
from flows.monitoring.health import Health
from flows.monitoring.metrics import AUCTIONS
from flows.orchestration.children import collect_seldom
from flows.orchestration.dispatcher import Dispatcher, wanted_runs
from flows.sequencer import Sequencer
from flows.sequencer.clocks import Clocks
from flows.sequencer.watch import RELEASED, Beat
from schemas.market import Market

BEATS_PER_TAKEOVER = 5
_STEP_S = 0.2
_RETRY_S = 1.0
_LAST_BEATS = 8

logger = structlog.get_logger()


class LiveMarket:
    def __init__(
        self, log: Log, market: Market, takeover_s: float, health: Health, witness: Witness
    ) -> None:
        self._log, self._market, self._takeover_s = log, market, takeover_s
        self._health, self._witness = health, witness
        self._clocks = Clocks(market.limits.clock_skew_s)
        health.patience_s = market.limits.outage_s / 2
        self._name, self._yield_until = uuid.uuid4().hex, 0.0

    def run(self, dispatcher: Dispatcher, stop: threading.Event) -> None:
        prepare_readers()
        collect_seldom()
        while not stop.is_set():
            took_over_at = started_at = math.inf
            try:
                with Follower(self._log) as follower:
                    if not self._stand_by(follower, stop):
                        return
                    took_over_at = time.monotonic()
                    sequencer = Sequencer(
                        self._log, self._market, False, follower, self._clocks, self._witness
                    )
                started_at = time.monotonic()
                with sequencer:
                    self._sequence(sequencer, dispatcher, stop)
            except LogError as error:
                # What the last commit did is unknown, so the state is folded anew.
                now = time.monotonic()
                if error.code == "fenced" and now - started_at < self._takeover_s:
                    # Two have started together. Each would fence the other before its first beat,
                    # again and again, unless this one leaves it the time that a start takes.
                    self._yield_until = now + 2 * (min(started_at, now) - took_over_at)
                    logger.info("sequencer stepped down", cause="another has started as well")
                else:
                    logger.warning("sequencer stepped down", code=error.code, cause=error.message)
                self._health.tick("standby" if error.code == "fenced" else "log_unavailable")
                stop.wait(_RETRY_S)
            finally:
                dispatcher.want(None)

    def _stand_by(self, follower: Follower, stop: threading.Event) -> bool:
        """Keep up with the journal until the active sequencer, if there is one, falls silent."""
        end = self._log.end_offsets([HEARTBEATS])[HEARTBEATS]
        if end == 0 and not self._yield_until:
            return True
        logger.info("standing by")
        silent_at = time.monotonic() + self._takeover_s
        with self._log.reader({HEARTBEATS: max(0, end - _LAST_BEATS)}) as beats:
            while not stop.is_set():
                is_behind = bool(follower.poll(0))
                if records := beats.poll(0 if is_behind else _STEP_S):
                    silent_at = time.monotonic() + self._silence_left_s(records[-1], end)
                elif time.monotonic() >= max(silent_at, self._yield_until) and not is_behind:
                    return True
                self._health.tick("standby")
        return False

    def _silence_left_s(self, beat: Record, end_at_start: int) -> float:
        if Beat.of(beat).holder in (RELEASED, self._name):
            return _STEP_S
        age_s = max(0.0, time.time() - beat.time_ms / 1000) if beat.offset < end_at_start else 0
        return max(_STEP_S, self._takeover_s - age_s)

    def _sequence(
        self, sequencer: Sequencer, dispatcher: Dispatcher, stop: threading.Event
    ) -> None:
        logger.info("sequencer active")
        beat_due = survey_due = 0.0
        version = -1
        while not stop.is_set():
            if time.monotonic() >= beat_due:
                sequencer.beat(self._name)
                beat_due = time.monotonic() + self._takeover_s / BEATS_PER_TAKEOVER
            sequencer.step(_STEP_S)
            self._health.tick("halted" if sequencer.state.halt else "active")
            if sequencer.version != version or time.monotonic() >= survey_due:
                version, survey_due = sequencer.version, time.monotonic() + _STEP_S
                state = sequencer.state
                dispatcher.want(wanted_runs(state, sequencer.now_ms(), sequencer.journal_offset))
                _count_auctions(state)
        sequencer.beat(RELEASED)


def _count_auctions(state: State) -> None:
    live = state.live.values()
    counts = Counter("delayed" if a.delayed and not a.failure else a.status for a in live)
    for status in ("open", "closed", "delayed", "failed"):
        AUCTIONS.labels(status).set(counts[status])
