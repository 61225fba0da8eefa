"""The embedded log: one SQLite file, which any number of processes on one machine may share.

SQLite admits one writer at a time, so a transaction is atomic and append times go back
only on request.
Fencing is an epoch for each transactional id, checked inside the transaction that it guards.
Every statement works on SQLite 3.34, which RHEL 9 has.
"""

import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from flows.log.base import (
    LATEST_ONLY,
    FencedError,
    Log,
    LogError,
    Message,
    Reader,
    Record,
    Writer,
    check_sizes,
)
from schemas.errors import InputError

FILE_NAME = "log.sqlite"
FORMAT = 1
APPLICATION_ID = int.from_bytes(b"GCLG")

LOCK_WAIT_S = 30.0
PAGE_BYTES = 256 * 1024
PAGE_RECORDS = 2000
WAL_BYTES = 4 * 2**20  # a longer write-ahead log is checkpointed, and then cut back to this
LATEST_KEPT = 4  # more than one, so that a read under way still finds what it set out for
# SQLite cannot wake another process, so a reader looks again this often. A look is one index seek.
LOOK_INTERVAL_S = 0.004

_TABLES = (
    "CREATE TABLE topics (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE,"
    " end_offset INTEGER NOT NULL DEFAULT 0)",
    "CREATE TABLE records (topic INTEGER NOT NULL REFERENCES topics, position INTEGER NOT NULL,"
    " time_ms INTEGER NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, UNIQUE (topic, position))",
    "CREATE TABLE writers (id TEXT PRIMARY KEY, epoch INTEGER NOT NULL)",
)
_SETTINGS = (
    "synchronous = FULL",
    "fullfsync = ON",  # macOS otherwise leaves a synced write in the drive's cache
    "wal_autocheckpoint = 0",  # see `_checkpoint_if_due`
    f"journal_size_limit = {WAL_BYTES}",
)
_ERROR_CODES = {
    sqlite3.SQLITE_FULL: "disk_full",
    sqlite3.SQLITE_BUSY: "log_busy",
    sqlite3.SQLITE_CORRUPT: "log_damaged",
    sqlite3.SQLITE_NOTADB: "log_damaged",
}


class SqliteLog(Log):
    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / FILE_NAME
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
            # Closing any descriptor of a file drops this process's locks on it: touch it only once.
            if not self._path.exists():
                self._path.touch(mode=0o600)  # the journal holds everybody's orders
        except OSError as error:
            raise InputError("bad_data_dir", f"{data_dir}: {error.strerror}") from None
        self._wal = Path(f"{self._path.resolve()}-wal")
        # Two connections, so that a write waiting for another process holds up no read.
        self._write_lock, self._read_lock = threading.Lock(), threading.Lock()
        with self._named_errors():
            self._writes = self._connect(wait_s=0)
            self._reads = self._connect(wait_s=LOCK_WAIT_S)
            for database, setting in product((self._writes, self._reads), _SETTINGS):
                _when_free(database, f"PRAGMA {setting}")
            if self._format() == 0:
                self._lay_out()

    def close(self) -> None:
        with self._write_lock, self._read_lock:
            self._reads.close()
            self._writes.close()

    def create(self, topics: Iterable[str]) -> None:
        if new := [(topic,) for topic in topics if not self.exists(topic)]:
            with self._transaction() as database:
                database.executemany("INSERT OR IGNORE INTO topics (name) VALUES (?)", new)

    def exists(self, topic: str) -> bool:
        with self._query("SELECT 1 FROM topics WHERE name = ?", topic) as rows:
            return rows.fetchone() is not None

    def topics(self) -> list[str]:
        with self._query("SELECT name FROM topics") as rows:
            return sorted(name for (name,) in rows)

    def append(self, messages: Sequence[Message]) -> list[Record]:
        check_sizes(messages)
        with self._transaction() as database:
            return _insert(database, messages)

    def reset_clock(self, topic: str) -> None:
        with self._transaction() as database:
            _insert(database, [Message(topic, b"")], may_go_back=True)

    def writer(self, transactional_id: str) -> Writer:
        with self._transaction() as database:
            name = (transactional_id,)
            database.execute("INSERT OR IGNORE INTO writers VALUES (?, 0)", name)
            database.execute("UPDATE writers SET epoch = epoch + 1 WHERE id = ?", name)
            [(epoch,)] = database.execute("SELECT epoch FROM writers WHERE id = ?", name)
        return _Writer(self, transactional_id, epoch)

    def reader(self, offsets: Mapping[str, int]) -> Reader:
        reader = _Reader(self)
        reader.follow(offsets)
        return reader

    def end_offsets(self, topics: Iterable[str]) -> dict[str, int]:
        with self._query("SELECT name, end_offset FROM topics") as rows:
            ends = dict(rows)
        return {topic: ends.get(topic, 0) for topic in topics}

    def read(self, topic: str, start: int = 0, end: int | None = None) -> Iterator[Record]:
        present_end = self.end_offsets([topic])[topic]
        end = present_end if end is None else min(end, present_end)
        while page := self._page(topic, start, end):
            yield from (record for record in page if not record.is_marker)
            start = page[-1].offset + 1

    def _page(self, topic: str, start: int, end: int) -> list[Record]:
        page, size = [], 0
        with self._query(
            "SELECT position, time_ms, CAST(value AS BLOB), key"
            " FROM records JOIN topics ON topic = id"
            " WHERE name = ? AND position >= ? AND position < ? ORDER BY position LIMIT ?",
            topic,
            start,
            end,
            PAGE_RECORDS,
        ) as rows:
            for row in rows:
                page.append(Record(topic, *row))
                size += len(page[-1].value)
                if size >= PAGE_BYTES:
                    break
        whole = page[-1].offset == start + len(page) - 1 if page else start >= end
        if not whole and topic not in LATEST_ONLY:
            raise LogError("log_damaged", f"{self._path}: {topic!r} has lost records after {start}")
        return page

    def _head(self) -> int:
        with self._query("SELECT coalesce(max(rowid), 0) FROM records") as rows:
            return int(rows.fetchone()[0])

    def _connect(self, wait_s: float) -> sqlite3.Connection:
        return sqlite3.connect(self._path, wait_s, isolation_level=None, check_same_thread=False)

    def _format(self) -> int:
        """The file's format, or 0 if it is empty."""
        [(application, version, tables)] = self._reads.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        )
        if tables and application != APPLICATION_ID:
            raise InputError("not_a_log", f"{self._path} is a database of some other program")
        if version > FORMAT:
            raise InputError(
                "log_too_new", f"{self._path} has format {version}; this release reads {FORMAT}"
            )
        return int(version)

    def _lay_out(self) -> None:
        _when_free(self._writes, "PRAGMA journal_mode = WAL")
        with self._transaction() as database:
            if self._format() == 0:  # unless another process got there first
                for statement in _TABLES:
                    database.execute(statement)
                database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                database.execute(f"PRAGMA user_version = {FORMAT}")

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._write_lock, self._named_errors():
            self._checkpoint_if_due()
            _when_free(self._writes, "BEGIN IMMEDIATE")
            with self._writes:
                yield self._writes

    def _checkpoint_if_due(self) -> None:
        """Copy the write-ahead log into the file, on one connection while the other bars writers.

        SQLite's own checkpoint runs just after a commit has let go of the write lock. Up to 3.51.2
        it can lose a transaction with which another process restarts that log at the same moment.
        """
        try:
            is_due = self._wal.stat().st_size > WAL_BYTES
        except FileNotFoundError:
            return
        if is_due:
            _when_free(self._writes, "BEGIN IMMEDIATE")
            with self._writes, self._query("PRAGMA wal_checkpoint(PASSIVE)") as rows:
                rows.fetchall()

    @contextmanager
    def _query(self, statement: str, *values: object) -> Iterator[sqlite3.Cursor]:
        with self._read_lock, self._named_errors():
            rows = self._reads.execute(statement, values)
            try:
                yield rows
            finally:
                rows.close()  # an open cursor would pin this connection to an old snapshot

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = _ERROR_CODES.get(_primary_code(error), "log_unavailable")
            raise LogError(code, f"{self._path}: {error}") from error


class _Writer(Writer):
    def __init__(self, log: SqliteLog, transactional_id: str, epoch: int) -> None:
        self._log, self._id, self._epoch = log, transactional_id, epoch

    def commit(self, messages: Sequence[Message]) -> list[int]:
        check_sizes(messages)
        if not messages:
            return []
        with self._log._transaction() as database:
            [(epoch,)] = database.execute("SELECT epoch FROM writers WHERE id = ?", (self._id,))
            if epoch != self._epoch:
                raise FencedError("fenced", f"a newer writer has taken over as {self._id!r}")
            return [record.offset for record in _insert(database, messages)]

    def close(self) -> None:
        """A writer holds nothing between commits."""


class _Reader(Reader):
    def __init__(self, log: SqliteLog) -> None:
        self._log = log
        self._positions: dict[str, int] = {}
        self._idle_at: int | None = None  # the log's head when there was last nothing to read

    def follow(self, offsets: Mapping[str, int]) -> None:
        self._log.create(offsets)
        self._positions.update(offsets)
        self._idle_at = None

    def drop(self, topics: Iterable[str]) -> None:
        for topic in list(topics):
            self._positions.pop(topic, None)

    def position(self, topic: str) -> int:
        return self._positions[topic]

    def poll(self, timeout_s: float) -> list[Record]:
        deadline = time.monotonic() + timeout_s
        while True:
            head = self._log._head()
            if head != self._idle_at and (records := self._take()):
                return records
            self._idle_at = head
            if (left_s := deadline - time.monotonic()) <= 0:
                return []
            time.sleep(min(left_s, LOOK_INTERVAL_S))

    def _take(self) -> list[Record]:
        ends = self._log.end_offsets(self._positions)
        if lost := [topic for topic, end in ends.items() if end < self._positions[topic]]:
            raise LogError("log_rewound", f"{lost[0]!r} ends before what has been read of it")
        records = [
            record
            for topic, end in ends.items()
            if self._positions[topic] < end
            for record in self._log._page(topic, self._positions[topic], end)
        ]
        self._positions.update((record.topic, record.offset + 1) for record in records)
        return records

    def close(self) -> None:
        self._positions.clear()


def _insert(
    database: sqlite3.Connection, messages: Sequence[Message], may_go_back: bool = False
) -> list[Record]:
    latest = database.execute("SELECT time_ms FROM records ORDER BY rowid DESC LIMIT 1").fetchone()
    time_ms = max(time.time_ns() // 1_000_000, latest[0] if latest and not may_go_back else 0)
    ids, ends = {}, {}
    for topic in dict.fromkeys(message.topic for message in messages):
        database.execute("INSERT OR IGNORE INTO topics (name) VALUES (?)", (topic,))
        [(ids[topic], ends[topic])] = database.execute(
            "SELECT id, end_offset FROM topics WHERE name = ?", (topic,)
        )
    records = []
    for topic, value, key in messages:
        records.append(Record(topic, ends[topic], time_ms, value, key))
        ends[topic] += 1
    database.executemany(
        "INSERT INTO records VALUES (?, ?, ?, ?, ?)",
        ((ids[each.topic], each.offset, time_ms, each.key, each.value) for each in records),
    )
    database.executemany(
        "UPDATE topics SET end_offset = ? WHERE id = ?", ((ends[name], ids[name]) for name in ids)
    )
    database.executemany(
        "DELETE FROM records WHERE topic = ? AND position < ?",
        ((ids[name], ends[name] - LATEST_KEPT) for name in LATEST_ONLY & ids.keys()),
    )
    return records


def _when_free(database: sqlite3.Connection, statement: str) -> None:
    """Run a statement that needs the write lock.

    SQLite's own wait backs off to 100 ms, and so starves behind a writer that seldom rests.
    """
    deadline = time.monotonic() + LOCK_WAIT_S
    while True:
        try:
            database.execute(statement).fetchall()
        except sqlite3.OperationalError as error:
            if _primary_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.001)
        else:
            return


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
