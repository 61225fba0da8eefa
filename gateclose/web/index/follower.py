"""The thread that keeps the index up with the log."""

import asyncio
import hashlib
import json
import sqlite3
import threading
import time
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import structlog

from flows.log import RESULTS, Log, LogError, Reader
from flows.market.state import State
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
        self._origin = b""
        self._saved: tuple[dict[str, int], int] = ({}, 0)
        self._shown_version = self._discovered_at = -1
        self._caught_up_to = self._saved_at = self._heard_at = time.monotonic()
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
        """Go back to the last checkpoint, if it is one of this log."""
        origin = self._log_origin()
        with self.store.lock:
            self.is_ready = False
            try:
                self.store.roll_back()
                saved = self.store.saved()
                state, offsets = (
                    states().validate_json(saved["state"]),
                    json.loads(saved["offsets"]),
                )
                ends = self._log.end_offsets(offsets)
                fits = saved["origin"] == origin and all(ends[t] >= offsets[t] for t in offsets)
            except (KeyError, ValueError, sqlite3.DatabaseError):
                fits = False
            if is_damaged or not fits:
                self.store.clear()
                state, offsets, origin = State(), dict.fromkeys(_TOPICS, 0), b""
            self._writer, self.offsets, self._origin = Writer(self.store, state), offsets, origin
            self._saved = (offsets, 0 if self._origin else -1)
            self._shown_version = self._discovered_at = -1

    def _follow(self) -> None:
        """A log that is down costs no work: the index stays as it is, and says why."""
        while not self._stop.is_set():
            try:
                with self._log.reader(self.offsets) as reader:
                    while not self._stop.is_set():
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
        records = reader.poll(_POLL_S)
        offsets = {topic: reader.position(topic) for topic in self.offsets}
        with self.store.lock:
            self._writer.write(record for record in records if not record.is_marker)
            self.offsets = offsets
        if records:
            self._heard_at = time.monotonic()
            self._checkpoint_if_due()

    def _discover(self, reader: Reader) -> bool:
        """Follow the results of new participants. Those of a played case are not registered."""
        if self._discovered_at == self._writer.version:
            return False
        topics = {RESULTS + name for name in self._writer.state.participants}
        topics |= {topic for topic in self._log.topics() if topic.startswith(RESULTS)}
        if new := dict.fromkeys(topics - self.offsets.keys(), 0):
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
        self._origin = self._origin or self._log_origin()
        values = {"origin": self._origin, "offsets": json.dumps(self.offsets).encode()}
        if now[1] != self._saved[1]:
            values["state"] = states().dump_json(self._writer.state, by_alias=True)
        self.store.checkpoint(values)
        self._saved = now

    def _log_origin(self) -> bytes:
        """The journal's first entry has a random id, so it tells one log from another."""
        records = (record.value for record in self._log.read(JOURNAL))
        with closing(records):
            return hashlib.sha256(next(records, b"")).digest()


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
        live={name: copy(auction) for name, auction in state.live.items()},
        results=results,
        allocations=allocations,
    )
