"""Backups. From either kind of log, a backup is an embedded log's file with a checksum in it.

Both ways the work is done on a private copy, which takes its place only once it has been checked.
"""

import hashlib
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from flows.log import Log, LogError, LogSettings, open_log
from flows.log.sqlite import APPLICATION_ID, FILE_NAME, LOCK_WAIT_S, SqliteLog
from flows.market.copying import copy_market
from flows.market.history import Witness, halt_restored
from flows.market.journal import fold, kind_of, read_entry
from flows.market.state import State
from schemas import GatecloseError, InputError
from schemas.envelope import from_ms
from schemas.events import JOURNAL
from schemas.journal import Cleared

_NOT_DAMAGE = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
)


@dataclass(frozen=True)
class Contents:
    market: str
    is_live: bool
    results: int
    until: datetime
    """The date of the journal's last entry."""


@dataclass(frozen=True)
class Restored:
    contents: Contents
    was_sealed: bool
    replaced: Path | None
    """Where the log that was there has gone."""


def back_up(settings: LogSettings, target: Path) -> Contents:
    """Copy the log as of one moment. The market may be running."""
    if os.path.lexists(target):
        raise InputError("file_exists", f"{target} exists, and a backup overwrites nothing")
    source = settings.data_dir / FILE_NAME
    with _private_file(target.parent, "the copy" if settings.kafka else source) as copy:
        if settings.kafka:
            with open_log(settings) as kafka, SqliteLog(copy.parent) as log:
                copy_market(kafka, log)
        else:
            _copy_file(source, copy)
        with SqliteLog(copy.parent) as log:
            contents = _check(log)
        with closing(sqlite3.connect(copy, isolation_level=None)) as database:
            database.execute("DROP TABLE IF EXISTS seal")
            database.execute("CREATE TABLE seal AS SELECT ? AS sha256", (_digest(database),))
            database.execute("PRAGMA journal_mode = DELETE")  # one file, readable where it lies
        _put(copy, target)
    return contents


def restore(source: Path, settings: LogSettings) -> Restored:
    """Put a backup in the log's place. A live market then waits for the operator's word."""
    path, replaced = settings.data_dir / FILE_NAME, None
    with suppress(OSError):  # The next step says what is wrong with the folder.
        settings.data_dir.mkdir(parents=True, exist_ok=True)
    with _private_file(settings.data_dir, source) as copy:
        _copy_file(source, copy)
        was_sealed = _unseal(copy)
        with SqliteLog(copy.parent) as log:
            contents = _check(log)
            cause = f"it is a backup that ends at {contents.until:%Y-%m-%d %H:%M:%S} UTC"
            halt_restored(log, None if settings.kafka else Witness(settings), cause)
            if settings.kafka:
                with open_log(settings) as kafka:
                    copy_market(log, kafka)
        if not settings.kafka:
            replaced = _set_aside(path)
            _put(copy, path)
    return Restored(contents, was_sealed, replaced)


@contextmanager
def _private_file(folder: Path, source: Path | str) -> Iterator[Path]:
    """An empty file for a copy. What is found wrong with it is told of its source."""
    try:
        with tempfile.TemporaryDirectory(prefix=".gateclose-", dir=folder) as private:
            (copy := Path(private, FILE_NAME)).touch(mode=0o600)
            try:
                yield copy
            except GatecloseError as error:
                message = error.message.replace(str(copy), str(source))
                raise type(error)(error.code, message) from None
    except OSError as error:
        raise InputError("unwritable", f"{folder}: {error.strerror}") from None
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _NOT_DAMAGE:
            raise LogError("log_unavailable", f"copying {source} to {folder}: {error}") from None
        raise LogError("log_damaged", f"{source} is damaged, or is no log: {error}") from None


def _copy_file(source: Path, copy: Path) -> None:
    if not source.is_file():
        raise InputError("no_log", f"{source}: there is no such file")
    address = f"{source.absolute().as_uri()}?mode=ro"
    with (
        closing(sqlite3.connect(address, LOCK_WAIT_S, uri=True)) as original,
        closing(sqlite3.connect(copy)) as database,
    ):
        original.backup(database)
        if database.execute("PRAGMA application_id").fetchone() != (APPLICATION_ID,):
            raise InputError("not_a_log", f"{source} is not a log, nor a backup of one")
        [(finding,)] = database.execute("PRAGMA integrity_check(1)")
    if finding != "ok":
        raise sqlite3.DatabaseError(finding)


def _check(log: Log) -> Contents:
    """No topic has a gap, and the journal folds from its start with every result readable."""
    for topic in log.topics():
        for _ in log.read(topic) if topic != JOURNAL else ():
            pass
    state, results = State(), 0
    for record in log.read(JOURNAL):
        fold(state, record)
        if kind_of(record)[0] is Cleared:
            read_entry(record)
            results += 1
    return Contents(state.market.name, not state.simulated, results, from_ms(record.time_ms))


def _digest(database: sqlite3.Connection) -> str:
    """SQLite's own check finds a broken page, but not a changed byte within a record."""
    digest = hashlib.sha256()
    for table in ("topics", "writers", "records"):
        for row in database.execute(f"SELECT * FROM {table} ORDER BY rowid"):
            for cell in row:
                value = cell if isinstance(cell, bytes) else str(cell).encode()
                digest.update(b"%d:%s" % (len(value), value))
    return digest.hexdigest()


def _unseal(copy: Path) -> bool:
    """False for a copy that SQLite's own `.backup` made, which has no seal."""
    with closing(sqlite3.connect(copy, isolation_level=None)) as database:
        is_sealed = bool(database.execute("PRAGMA table_info(seal)").fetchall())
        if is_sealed and database.execute("SELECT * FROM seal").fetchall() != [
            (_digest(database),)
        ]:
            raise LogError("log_damaged", f"{copy} has changed since it was written")
        database.execute("DROP TABLE IF EXISTS seal")
        database.execute("PRAGMA journal_mode = WAL")
    return is_sealed


def _set_aside(path: Path) -> Path | None:
    """Keep the log that is replaced, even a damaged one: it has what the backup lacks."""
    if path.exists():
        with closing(sqlite3.connect(path, 0)) as database:
            try:
                database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                    message = f"{path} is in use: stop every `serve` and `worker` first"
                    raise InputError("log_busy", message) from None
    aside = path.with_name(f"replaced-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.sqlite")
    for suffix in ("", "-wal", "-shm"):  # SQLite would apply another file's write-ahead log
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside if aside.exists() else None


def _put(copy: Path, target: Path) -> None:
    _sync(copy)
    copy.rename(target)
    _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
