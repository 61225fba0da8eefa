"""Reading the journal: from its latest snapshot on, and without parsing what is not needed.

A snapshot is only a cache. One that this release cannot read, or that is of another history, is
passed over for the journal.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar, cast

import structlog
from pydantic import TypeAdapter, ValidationError

from flows.log import Log, Record
from flows.log.base import Closing
from flows.market.fold import apply
from flows.market.state import Book, State
from schemas import GatecloseError, InputError
from schemas.base import Model
from schemas.envelope import Data, Event
from schemas.events import JOURNAL, TYPES, problems
from schemas.journal import Cleared, Decided, Progress

SEQUENCER_ID = "sequencer"
"""The transactional id under which all is journalled but the end of a clearing."""
HEARTBEATS = "heartbeats"
SNAPSHOTS = "snapshots"
SNAPSHOT_FORMAT = 1
_CATCH_UP_POLL_S = 0.05
_A_TYPE = re.compile(r"gateclose(\.[a-z_]+)+\.v\d+")

D = TypeVar("D", bound=Data)
logger = structlog.get_logger()


class Seen(NamedTuple):
    """A record that a log has held. Events have random ids, so no other history has the same."""

    topic: str
    offset: int
    sha256: str

    @classmethod
    def of(cls, record: Record) -> "Seen":
        return cls(record.topic, record.offset, hashlib.sha256(record.value).hexdigest())

    def is_in(self, log: Log) -> bool:
        return self in [*map(Seen.of, log.read(self.topic, self.offset, self.offset + 1))]


@contextmanager
def naming_damage(record: Record) -> Iterator[None]:
    """The market wrote this record, so if it cannot be read or makes no sense, it is damaged."""
    try:
        yield
    except GatecloseError:
        raise
    except ValidationError as error:
        raise _damaged(record, problems(error)) from None
    except (LookupError, ValueError) as error:
        raise _damaged(record, f"it does not follow from those before it ({error!r})") from None


def _damaged(record: Record, cause: str) -> GatecloseError:
    place = f"record {record.offset} of {record.topic!r}"
    return GatecloseError("journal_damaged", f"{place} is damaged: {cause}. Restore a backup")


def entry_key(entry: Data, auction: str | None) -> str:
    return f"{entry.TYPE} {auction or ''}"


def kind_of(record: Record) -> tuple[type[Data], str]:
    """An entry's model and its auction, from the key alone."""
    name, _, auction = record.key.partition(" ")
    if name not in TYPES:
        if not _A_TYPE.fullmatch(name):
            raise _damaged(record, "its key names no type of entry")
        raise InputError(
            "journal_too_new", f"this release does not know entry {record.offset}, a {name!r}"
        )
    return TYPES[name], auction


def read_entry(record: Record) -> Data:
    return read_event(kind_of(record)[0], record)


def read_event(kind: type[D], record: Record) -> D:
    with naming_damage(record):
        return cast(D, _event_of(kind).model_validate_json(record.value).data)


def entries(log: Log, kind: type[D]) -> Iterator[D]:
    """Every entry of one kind, from the journal's start."""
    for record in log.read(JOURNAL):
        if kind_of(record)[0] is kind:
            yield read_event(kind, record)


def published(log: Log, topic: str, kind: type[D]) -> Iterator[D]:
    """Every event of one kind on a topic that the market writes."""
    mark = f'"type":"{kind.TYPE}"'.encode()
    for record in log.read(topic):
        if mark in record.value:
            yield read_event(kind, record)


def fold(state: State, record: Record, only: str | None = None) -> None:
    """Apply one record. With `only`, no book is kept but that auction's."""
    kind, auction = kind_of(record)
    is_foreign = only is not None and (kind is Progress or (kind is Decided and auction != only))
    if kind is not Cleared and not is_foreign:
        with naming_damage(record):
            apply(state, read_entry(record))


class Follower(Closing):
    """The state, kept up with the journal. `offset` is that of the first entry not yet in it."""

    def __init__(self, log: Log, only: str | None = None) -> None:
        self._log, self._only = log, only
        self.state, self.offset = _restore(log, only)
        self.folded_bytes = 0
        self._reader = log.reader({JOURNAL: self.offset})

    def poll(self, timeout_s: float) -> list[Record]:
        """Fold whatever arrives within the time, and return it."""
        records = self._reader.poll(timeout_s)
        for record in records:
            fold(self.state, record, self._only)
            self.folded_bytes += len(record.value)
        self.offset = self._reader.position(JOURNAL)
        return records

    def is_at_end(self) -> bool:
        return self.offset >= self._log.end_offsets([JOURNAL])[JOURNAL]

    def catch_up(self) -> None:
        """Fold all that was committed before this call."""
        end = self._log.end_offsets([JOURNAL])[JOURNAL]
        while self.offset < end:
            self.poll(_CATCH_UP_POLL_S)

    def close(self) -> None:
        self._reader.close()


def snapshot(state: State, offset: int, last: Seen | None = None) -> bytes:
    """Lines of JSON: a head, the state without its books, then each book, so one can be skipped."""
    head = {"format": SNAPSHOT_FORMAT, "offset": offset, "last": last, "books": list(state.books)}
    states, books = _adapters()
    return b"\n".join(
        [
            json.dumps(head).encode(),
            states.dump_json(replace(state, books={}), by_alias=True),
            *(books.dump_json(book, exclude_none=True) for book in state.books.values()),
        ]
    )


def prepare_readers() -> None:
    """Build now the validators that would otherwise be built on first use, after a gate."""
    _adapters()
    for kind in TYPES.values():
        _event_of(kind)
    models = [Model]
    while models:
        models += (model := models.pop()).__subclasses__()
        model.model_rebuild()


def _restore(log: Log, only: str | None) -> tuple[State, int]:
    if (record := log.last(SNAPSHOTS)) is None:
        return State(), 0
    states, books = _adapters()
    try:
        first, second, *rest = record.value.split(b"\n")
        head = json.loads(first)
        if head["format"] != SNAPSHOT_FORMAT:
            raise ValueError(f"it has format {head['format']}")
        if head["offset"] > log.end_offsets([JOURNAL])[JOURNAL] or (
            head.get("last") and not Seen(*head["last"]).is_in(log)
        ):
            raise ValueError("it is of a history that the journal does not have")
        state = states.validate_json(second)
        for name, line in zip(head["books"], rest, strict=True):
            state.books[name] = books.validate_json(line) if only in (None, name) else Book()
    except (ValueError, KeyError, TypeError) as error:
        logger.warning("snapshot passed over", cause=str(error)[:200])
        return State(), 0
    return state, head["offset"]


@cache
def _adapters() -> tuple[TypeAdapter[State], TypeAdapter[Book]]:
    return TypeAdapter(State), TypeAdapter(Book)


@cache
def _event_of(kind: type[Data]) -> type[Event[Data]]:
    return Event[kind]  # type: ignore[valid-type]
