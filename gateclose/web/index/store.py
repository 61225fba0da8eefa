"""The index's SQLite file. All that is written between two checkpoints stands or falls together."""

import sqlite3
import threading
from pathlib import Path
from typing import Any

from schemas import GatecloseError

FORMAT = 3
_FILES_MAX = 64
_TABLES = """
CREATE TABLE checkpoint (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE auctions (id INTEGER PRIMARY KEY, name TEXT, first TEXT, last TEXT, entry BLOB);
CREATE INDEX auctions_by_name ON auctions (name, id);
CREATE INDEX auctions_by_period ON auctions (last, first);
CREATE TABLE endings (auction INTEGER PRIMARY KEY, state BLOB);
CREATE TABLE decisions (auction INTEGER, sender TEXT, position INTEGER, event BLOB);
CREATE INDEX decisions_by_sender ON decisions (auction, sender, position);
CREATE TABLE senders (auction INTEGER, sender TEXT, PRIMARY KEY (auction, sender));
CREATE TABLE refusals (sender TEXT, auction TEXT, code TEXT, message TEXT, order_id TEXT,
    time_ms INTEGER, count INTEGER, PRIMARY KEY (sender, auction, code));
CREATE TABLE notes (time_ms INTEGER, code TEXT, message TEXT, auction TEXT);
CREATE INDEX notes_by_time ON notes (time_ms);
CREATE TABLE prices (position INTEGER PRIMARY KEY, name TEXT, first TEXT, last TEXT, stage TEXT,
    brief BLOB, zones BLOB, event BLOB);
CREATE INDEX prices_by_period ON prices (last, first, stage);
CREATE INDEX prices_by_name ON prices (name, first);
CREATE TABLE audits (name TEXT, first TEXT, event BLOB, PRIMARY KEY (name, first));
CREATE TABLE awards (participant TEXT, position INTEGER, name TEXT, first TEXT, stage TEXT,
    payment TEXT, energy TEXT, rights TEXT, event BLOB, PRIMARY KEY (participant, position));
CREATE INDEX awards_by_period ON awards (first, participant);
CREATE TABLE rights (participant TEXT, product TEXT, first TEXT, last TEXT, is_forward INTEGER,
    cents INTEGER);
CREATE INDEX rights_by_period ON rights (participant, last);
CREATE INDEX rights_by_product ON rights (participant, product, first, is_forward, cents);
CREATE TABLE invoices (number INTEGER PRIMARY KEY, participant TEXT, first_day TEXT, total TEXT,
    event BLOB);
CREATE INDEX invoices_by_participant ON invoices (participant, number);
CREATE INDEX invoices_by_period ON invoices (first_day);
CREATE TABLE billed (first_day TEXT PRIMARY KEY, event BLOB);
CREATE TABLE acts (time_ms INTEGER, author TEXT, act TEXT, subject TEXT, reason TEXT);
CREATE TABLE alerts (position INTEGER PRIMARY KEY, time_ms INTEGER, code TEXT, message TEXT,
    auction TEXT, event TEXT);
CREATE TABLE acknowledgements (event TEXT PRIMARY KEY, author TEXT);
"""


class Store:
    """One connection, which threads take in turn. It sees its own writes before they commit."""

    def __init__(self, folder: Path) -> None:
        self.lock = threading.RLock()
        self.generation = 0
        """Rises when it is emptied or rolled back, after which an auction's id may mean another."""
        folder.mkdir(parents=True, exist_ok=True)
        # A standby may share the folder, so each process takes the first file that is free.
        for number in range(_FILES_MAX):
            self._path = folder / f"console-{number}.sqlite"
            try:
                self._open()
            except sqlite3.Error as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                    continue
                self.clear()
            return
        raise GatecloseError("log_busy", f"{_FILES_MAX} consoles are using {folder} already")

    def run(self, statement: str, *values: object) -> list[Any]:
        with self.lock:
            return self._database.execute(statement, values).fetchall()

    def saved(self) -> dict[str, bytes]:
        return dict(self.run("SELECT key, value FROM checkpoint"))

    def checkpoint(self, values: dict[str, bytes]) -> None:
        with self.lock:
            self._database.executemany("REPLACE INTO checkpoint VALUES (?, ?)", values.items())
            self._database.commit()

    def roll_back(self) -> None:
        with self.lock:
            self.generation += 1
            self._database.rollback()

    def clear(self) -> None:
        with self.lock:
            self.generation += 1
            self._database.close()
            self._path.unlink()
            self._open()

    def close(self) -> None:
        with self.lock:
            self._database.close()

    def _open(self) -> None:
        if not self._path.exists():
            self._path.touch(mode=0o600)  # it holds everybody's orders
        database = self._database = sqlite3.connect(self._path, 0, check_same_thread=False)
        try:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            [(version,)] = database.execute("PRAGMA user_version")
            if version == 0:
                database.executescript(f"BEGIN; {_TABLES} PRAGMA user_version = {FORMAT}; COMMIT")
        except sqlite3.Error:
            database.close()
            raise
        if version not in (0, FORMAT):
            self.clear()
