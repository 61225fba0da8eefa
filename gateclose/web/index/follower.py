"""The thread that keeps the index up with the log."""

import asyncio
import json
import sqlite3
import threading
import time
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import structlog

from flows.log import RESULTS, Log, LogError, Reader, Record
from flows.market.journal import Seen
from flows.market.state import Fleet, State
from gateclose.web.index.entries import states
from gateclose.web.index.store import Store
from gateclose.web.index.writing import Writer
from schemas import GatecloseError
from schemas.events import AUDIT, GATES, JOURNAL, PRICES

_TOPICS = (JOURNAL, GATES, PRICES, AUDIT)
_REST_S = 0.2
_POLL_S = 0.05
_RETRY_S = 1.0
_CHECKPOINT_EVERY_S = 10.0
_CHECK_EVERY_S = 5.0
_FRESH_WAIT_S = 3.0
_SILENT_S = 15.0
_STOP_WAIT_S = 3.0

logger = structlog.get_logger()


@dataclass(frozen=True)
class Present:
    """The market as last read. It never changes, so any thread may hold it. It has no books."""

    state: State = field(default_factory=State)

    @cached_property
    def holders(self) -> dict[str, str]:
        """By the hash of its token: a participant's name."""
        admitted = self.state.participants.values()
        return {each.token_sha256: each.name for each in admitted if each.token_sha256}

    @cached_property
    def next_in_line(self) -> frozenset[str]:
        return frozenset(self.state.next_in_line())


class Index:
    def __init__(self, log: Log, folder: Path) -> None:
        self.store = Store(folder)
        self.present = Present()
        self.offsets: dict[str, int] = {}
        """By topic: the first offset not yet in the index."""
        self.is_ready = False
        """Whether it has reached the log's end. Before that, a revoked token would still pass."""
        self._log, self._fault = log, ""
        self._writer = Writer(self.store, State())
        self._latest: dict[str, Record] = {}
        """By topic: the last record read, for the checkpoint to name."""
        self._seen: list[Seen] = []
        self._saved: tuple[dict[str, int], int] = ({}, 0)
        self._shown_version = self._discovered_at = -1
        self._caught_up_to = self._saved_at = self._heard_at = self._checked_at = time.monotonic()
        self._wake, self._stop = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="index", daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str:
        """Why what is shown may be out of date, or nothing."""
        is_silent = time.monotonic() - self._heard_at > _SILENT_S
        return self._fault or ("the log does not answer" if is_silent else "")

    async def catch_up(self) -> None:
        """Wait until all that the log holds now is in the index, or until that has taken long."""
        asked_at = time.monotonic()
        self._wake.set()
        while self._caught_up_to < asked_at and not self.fault:
            if time.monotonic() - asked_at > _FRESH_WAIT_S:
                return
            await asyncio.sleep(0.003)

    def close(self) -> None:
        self._stop.set()
        self._wake.set()
        self._thread.join(_STOP_WAIT_S)
        self.store.close()

    def _run(self) -> None:
        is_damaged = False
        while not self._stop.is_set():
            try:
                self._resume(is_damaged)
                is_damaged = False
                self._follow()
            except Exception as error:  # a dead thread would leave a console that looks well
                if self._stop.is_set():
                    return
                is_damaged = type(error) is sqlite3.DatabaseError
                fault = str(error) if isinstance(error, GatecloseError) else repr(error)
                if fault != self._fault:
                    logger.warning("console not up to date", cause=fault[:500])
                self._fault = fault
                self._stop.wait(_RETRY_S)

    def _resume(self, is_damaged: bool) -> None:
        """Go back to the last checkpoint, if the log still has the history that it is of."""
        with self.store.lock:
            self.is_ready = False
            try:
                self.store.roll_back()
                saved = self.store.saved()
                state, offsets = (
                    states().validate_json(saved["state"]),
                    json.loads(saved["offsets"]),
                )
                seen = [Seen(*each) for each in json.loads(saved["seen"])]
                fits = self._has_history(offsets, seen)
            except (KeyError, TypeError, ValueError, sqlite3.DatabaseError):
                fits = False
            if is_damaged or not fits:
                self.store.clear()
                state, offsets, seen = State(), dict.fromkeys(_TOPICS, 0), []
            self._writer, self.offsets = Writer(self.store, state), offsets
            self._latest, self._seen = {}, seen
            self._saved = (offsets, 0 if seen else -1)
            self._shown_version = self._discovered_at = -1

    def _follow(self) -> None:
        """A log that is down costs no work: the index stays as it is, and says why."""
        while not self._stop.is_set():
            try:
                with self._log.reader(self.offsets) as reader:
                    while not self._stop.is_set():
                        if self._has_lost_history():
                            self.is_ready = False
                            return
                        self._read_to_end(reader)
                        self._wake.wait(_REST_S)
            except LogError as error:
                self._fault = str(error)
                self._stop.wait(_RETRY_S)
        self._checkpoint()

    def _read_to_end(self, reader: Reader) -> None:
        self._wake.clear()
        began = time.monotonic()
        while True:
            ends = self._log.end_offsets(self.offsets)
            while any(self.offsets[topic] < end for topic, end in ends.items()):
                if self._stop.is_set():
                    return
                self._read(reader)
            if not self._discover(reader):
                break
        self._show()
        self._caught_up_to, self._heard_at = began, time.monotonic()
        self.is_ready, self._fault = True, ""
        self._checkpoint_if_due()

    def _read(self, reader: Reader) -> None:
        records = [record for record in reader.poll(_POLL_S) if not record.is_marker]
        offsets = {topic: reader.position(topic) for topic in self.offsets}
        with self.store.lock:
            self._writer.write(records)
            self.offsets = offsets
        self._latest.update((record.topic, record) for record in records)
        if records:
            self._heard_at = time.monotonic()
            self._checkpoint_if_due()

    def _discover(self, reader: Reader) -> bool:
        """Follow the results of new participants. Those of a played case are not registered."""
        if self._discovered_at == self._writer.version:
            return False
        topics = {RESULTS + name for name in self._writer.state.participants}
        topics |= {topic for topic in self._log.topics() if topic.startswith(RESULTS)}
        if topics := topics - self.offsets.keys():
            topics -= self._log.prepare(sorted(topics)).keys()  # another program's, perhaps
        if new := dict.fromkeys(topics, 0):
            reader.follow(new)
            self.offsets = self.offsets | new
        self._discovered_at = self._writer.version
        return bool(new)

    def _show(self) -> None:
        if self._shown_version != self._writer.version:
            self._shown_version = self._writer.version
            self.present = Present(_detached(self._writer.state))

    def _checkpoint_if_due(self) -> None:
        if time.monotonic() - self._saved_at > _CHECKPOINT_EVERY_S:
            self._checkpoint()

    def _checkpoint(self) -> None:
        now, self._saved_at = (self.offsets, self._writer.version), time.monotonic()
        if now == self._saved or not self.offsets[JOURNAL]:
            return
        parts = {"seen": self._last_seen(), "offsets": self.offsets}
        values = {key: json.dumps(part).encode() for key, part in parts.items()}
        if now[1] != self._saved[1]:
            values["state"] = states().dump_json(self._writer.state, by_alias=True)
        self.store.checkpoint(values)
        self._saved = now

    def _last_seen(self) -> list[Seen]:
        """The journal's last record, which vouches for all before it, and any read ahead of it."""
        latest, self._latest = self._latest, {}
        since_ms = latest[JOURNAL].time_ms if JOURNAL in latest else 0
        kept = [] if JOURNAL in latest else [s for s in self._seen if s.topic not in latest]
        self._seen = kept + [Seen.of(each) for each in latest.values() if each.time_ms >= since_ms]
        return self._seen

    def _has_lost_history(self) -> bool:
        """A log may be put back under a running console, with or without an error to show it."""
        if not self._fault and time.monotonic() - self._checked_at < _CHECK_EVERY_S:
            return False
        self._checked_at = time.monotonic()
        return not self._has_history(self.offsets, self._last_seen())

    def _has_history(self, offsets: dict[str, int], seen: list[Seen]) -> bool:
        ends = self._log.end_offsets(offsets)
        is_long_enough = all(ends[topic] >= offset for topic, offset in offsets.items())
        return is_long_enough and all(each.is_in(self._log) for each in seen)


def _detached(state: State) -> State:
    """A copy of all that the fold changes in place."""
    results, allocations = (
        {name: replace(each, held_in=set(each.held_in)) for name, each in group.items()}
        for group in (state.results, state.allocations)
    )
    return State(
        configured=state.configured,
        simulated=state.simulated,
        network=state.network,
        changes=list(state.changes),
        participants=dict(state.participants),
        suspended=set(state.suspended),
        operators=dict(state.operators),
        halt=state.halt,
        live={name: copy(auction) for name, auction in state.live.items()},
        results=results,
        allocations=allocations,
        fleets={name: Fleet(dict(each.terms)) for name, each in state.fleets.items()},
        runs={name: copy(run) for name, run in state.runs.items()},
    )
