"""Telling whether a log still has the history that it had, and halting one that has not.

A restored log looks sound from within, and would publish again what participants have seen already.
Only something outside it can know: the operator, or the witness that the sequencer keeps.
"""

import hashlib
import os
import time
from contextlib import suppress
from datetime import datetime

import structlog

from flows.log import Log, LogSettings
from flows.market.journal import SEQUENCER_ID, Follower, Seen
from flows.market.outbox import Outbox
from flows.market.state import State
from schemas.base import Model
from schemas.envelope import from_ms
from schemas.events import CONTROL, JOURNAL
from schemas.journal import Halted, Progress

_RESULTS_KEPT = 50

logger = structlog.get_logger()


class _Testimony(Model):
    seen: Seen
    rewinds: int
    published: tuple[str, ...]


class Witness:
    """A small file in the data directory that says how far the journal has come."""

    def __init__(self, settings: LogSettings) -> None:
        name, self._is_beside_log = "witness", settings.kafka is None
        if settings.kafka:
            name += (
                "-"
                + hashlib.sha256(f"{settings.kafka} {settings.prefix}".encode()).hexdigest()[:12]
            )
        self._path = settings.data_dir / name
        self._has_warned = False

    def is_with_log(self) -> bool:
        """Whether it lies beside the log's own file, so that only a copy of that file lacks it."""
        return self._is_beside_log and self._path.exists()

    def note(self, seen: Seen, state: State) -> None:
        """The journal has this record. It is durable, so the witness is never ahead of the log."""
        published = [name for name, ending in state.ended.items() if ending == "published"]
        testimony = _Testimony(
            seen=seen, rewinds=state.rewinds, published=tuple(published[-_RESULTS_KEPT:])
        )
        try:
            self._write(testimony.model_dump_json())
        except OSError as error:  # An older testimony is still a true one.
            if not self._has_warned:
                logger.warning("witness not written", path=str(self._path), cause=error.strerror)
            self._has_warned = True

    def loss(self, log: Log, state: State) -> str | None:
        """What this log has lost, unless it has been halted for a loss since."""
        with suppress(OSError, ValueError):
            testimony = _Testimony.model_validate_json(self._path.read_bytes().split(b"\n")[0])
            if state.rewinds <= testimony.rewinds and not testimony.seen.is_in(log):
                lost = [name for name in testimony.published if _is_unpublished(state, name)]
                results = f", nor the published results of {', '.join(lost)}" if lost else ""
                return f"it no longer has entry {testimony.seen.offset} of its journal{results}"
        return None

    def _write(self, text: str) -> None:
        """In place, over the first line: a rename would wait for the disk at every batch."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
            file.write(f"{text}\n".encode())


def rewound(log: Log, outbox: Outbox, cause: str, now: datetime) -> Halted:
    """Raise the alert for a log that has gone backwards, and return the entry that halts it."""
    message = (
        f"the log has gone backwards: {cause}. Nothing trades or clears until you cancel what"
        " must not be published again, and send `gateclose control proceed`"
    )
    outbox.alert("log_rewound", message)
    control_end = log.end_offsets([CONTROL])[CONTROL]
    return Halted(code="log_rewound", message=message, time=now, control_end=control_end)


def halt_restored(log: Log, witness: Witness | None, cause: str) -> bool:
    """Halt a live market's log that has been put back. A played market just plays on."""
    with log.writer(SEQUENCER_ID) as writer, Follower(log, only="") as follower:
        follower.catch_up()
        state = follower.state
        if state.simulated:
            return False
        outbox, now = Outbox(state.market.name), from_ms(time.time_ns() // 1_000_000)
        causes = filter(None, [cause, witness.loss(log, state) if witness else None])
        outbox.add(JOURNAL, rewound(log, outbox, ", and ".join(causes), now))
        outbox.add(JOURNAL, Progress(offsets={}))
        writer.commit(outbox.messages)
    return True


def _is_unpublished(state: State, auction: str) -> bool:
    return state.ended.get(auction) != "published"
