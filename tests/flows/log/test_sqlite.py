"""What is particular to the embedded log: its file, its disk and its neighbours."""

import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from flows.log import LogError, LogSettings, Message, open_log, sqlite
from schemas import InputError
from tests.support import ROOT


def opened(folder):
    return open_log(LogSettings(data_dir=folder))


def run_sql(folder, statement):
    with closing(sqlite3.connect(folder / "log.sqlite")) as database, database:
        database.execute(statement)


def test_a_file_of_format_1_opens_and_grows(tmp_path):
    shutil.copy(Path(__file__).parent / "samples" / "format-1.sqlite", tmp_path / "log.sqlite")
    with opened(tmp_path) as log:
        assert [(each.offset, each.key, each.value) for each in log.read("journal")] == [
            (0, "a-1", b"first"),
            (1, "", b"second"),
        ]
        assert [each.value for each in log.read("orders.Nord Énergie")] == [b'{"n":1}']
        assert log.writer("sequencer").commit([Message("journal", b"third")]) == [2]


def test_files_that_are_not_ours_are_refused_and_left_alone(tmp_path):
    run_sql(tmp_path, "CREATE TABLE theirs (x)")
    before = (tmp_path / "log.sqlite").read_bytes()
    with pytest.raises(InputError, match="not_a_log"):
        opened(tmp_path)
    assert (tmp_path / "log.sqlite").read_bytes() == before
    with pytest.raises(InputError, match="bad_data_dir"):
        opened(tmp_path / "log.sqlite")
    (tmp_path / "log.sqlite").write_text("not a database, but long enough to be taken for one" * 9)
    with pytest.raises(LogError, match="log_damaged"):
        opened(tmp_path)


def test_a_later_format_is_refused(tmp_path):
    opened(tmp_path).close()
    run_sql(tmp_path, "PRAGMA user_version = 2")
    with pytest.raises(InputError, match="log_too_new"):
        opened(tmp_path)


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_lost_record_is_noticed(tmp_path, lost):
    with opened(tmp_path) as log:
        log.append([Message("journal", b"x")] * 3)
        run_sql(tmp_path, f"DELETE FROM records WHERE position = {lost}")
        with pytest.raises(LogError, match="log_damaged"):
            list(log.read("journal"))


def test_only_its_owner_can_read_the_file(tmp_path):
    with opened(tmp_path) as log:
        log.append([Message("journal", b"x")])
        assert {path.stat().st_mode & 0o077 for path in tmp_path.iterdir()} == {0}


def test_a_full_disk_loses_nothing_and_passes(tmp_path):
    with opened(tmp_path) as log:
        log.writer("w").commit([Message("a", b"before")])
        log._writes.execute("PRAGMA max_page_count = 20")  # SQLite's own way to run out of room
        with pytest.raises(LogError, match="disk_full"):
            log.writer("w").commit([Message("a", b"small"), Message("b", bytes(500_000))])
        log._writes.execute("PRAGMA max_page_count = 100000")
        log.writer("w").commit([Message("a", b"after")])
        assert [each.value for each in log.read("a")] == [b"before", b"after"]
        assert not log.exists("b")


def test_append_times_hold_when_the_clock_steps_back(tmp_path, monkeypatch):
    with opened(tmp_path) as log:
        (first,) = log.append([Message("a", b"1")])
        monkeypatch.setattr(sqlite.time, "time_ns", lambda: 0)
        (second,) = log.append([Message("b", b"2")])
    assert second.time_ms == first.time_ms


def test_old_snapshots_give_their_room_back(tmp_path):
    with opened(tmp_path) as log:
        for _ in range(40):
            log.append([Message("snapshots", bytes(100_000))])
    assert (tmp_path / "log.sqlite").stat().st_size < 1_000_000


def test_a_held_lock_is_named_and_stops_no_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "LOCK_WAIT_S", 0.1)
    with opened(tmp_path) as log, closing(sqlite3.connect(tmp_path / "log.sqlite")) as other:
        log.append([Message("a", b"1")])
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(LogError, match="log_busy"):
            log.append([Message("a", b"2")])
        with opened(tmp_path) as second:
            assert len(second.reader({"a": 0}).poll(0)) == 1


def test_no_writer_can_commit_during_a_checkpoint_and_the_wal_stays_short(tmp_path):
    barred, sizes = [], []
    with opened(tmp_path) as log, closing(sqlite3.connect(tmp_path / "log.sqlite", 0)) as other:

        def try_to_write(statement):
            if "wal_checkpoint" in statement:
                try:
                    other.executescript("BEGIN IMMEDIATE; ROLLBACK")
                except sqlite3.OperationalError:
                    barred.append(True)
                else:
                    barred.append(False)

        for database in (log._reads, log._writes):
            database.set_trace_callback(try_to_write)
            names = ("wal_autocheckpoint", "fullfsync", "synchronous")
            assert [database.execute(f"PRAGMA {n}").fetchone()[0] for n in names] == [0, 1, 2]
        for _ in range(20):
            log.append([Message("a", bytes(2**20))])
            sizes.append((tmp_path / "log.sqlite-wal").stat().st_size)
        assert len(list(log.read("a"))) == 20
    # Four such records pass 4 MiB, so the fifth, ninth, 13th and 17th each begin with a checkpoint.
    assert (barred, max(sizes) < 5 * 2**20) == ([True] * 4, True)


def test_no_statement_needs_a_later_sqlite_than_that_of_rhel_9():
    """These are the words that SQLite has learnt since 3.34."""
    later = r"RETURNING|DROP COLUMN|MATERIALIZED|\) STRICT|(RIGHT|FULL) (OUTER )?JOIN|->>|unixepoch"
    sources = [path for name in ("flows", "gateclose") for path in (ROOT / name).rglob("*.py")]
    assert [path for path in sources if re.search(later, path.read_text())] == []


APPENDER = """
import sys
from flows.log import LogSettings, Message, open_log
sys.stdin.read()
log = open_log(LogSettings(data_dir=sys.argv[1]))
for step in range(50):
    log.append([Message("a", b"%d" % step, sys.argv[2])])
"""


def test_processes_that_start_together_share_one_file(tmp_path):
    command = [sys.executable, "-c", APPENDER, tmp_path]
    processes = [
        subprocess.Popen([*command, who], cwd=ROOT, stdin=subprocess.PIPE) for who in "xyz"
    ]
    for process in processes:
        process.stdin.close()
    assert [process.wait() for process in processes] == [0, 0, 0]
    with opened(tmp_path) as log:
        records = list(log.read("a"))
    assert [each.offset for each in records] == list(range(150))
    for who in "xyz":
        assert [int(each.value) for each in records if each.key == who] == list(range(50))
