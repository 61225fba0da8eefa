"""Backups, and what a log that has gone backwards may do."""

import gzip
import json
import shutil
import sqlite3
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from flows.log import LogError, LogSettings, Message, open_log
from flows.market import history
from flows.market.history import Witness
from flows.market.journal import SNAPSHOTS, Follower, Seen, entries, published, snapshot
from flows.market.outbox import Outbox
from flows.market.replay import replay
from flows.market.submission import message
from flows.orchestration.dispatcher import wanted_runs
from gateclose.cli import main
from schemas.inputs import CancelAuction, CloseGate, Orders, Proceed
from schemas.journal import Cleared, Halted, Outage
from schemas.outputs import Alert, Prices
from tests.brokers import log_options, own_prefix
from tests.flows.floor import CONGESTED, Floor, bid, codes, listing, plain_copy


@pytest.fixture
def settings(tmp_path):
    return LogSettings(data_dir=tmp_path / "log")


@pytest.fixture
def run(settings, capfd):
    def run(*words, settings=settings):
        capfd.readouterr()
        status = main([*map(str, words), *log_options(settings)])
        return status, "".join(capfd.readouterr())

    return run


@contextmanager
def running(settings):
    with open_log(settings) as log:
        floor = Floor(log, Witness(settings))
        try:
            floor.sequencer.beat("me")
            yield floor
        finally:
            floor.sequencer.close()


def morning(floor):
    """One result is out, one auction is closed, and one is open."""
    floor.trade(listing("first", periods=[0]), CONGESTED)
    for number, name in enumerate(("closed", "open"), 1):
        floor.do(listing(name, periods=[number]))
        for order in CONGESTED:
            floor.submit(name, order)
    floor.do(CloseGate(auction="closed"))


def afternoon(floor):
    floor.do(CloseGate(auction="open"))
    floor.clear("open")


@pytest.fixture
def kafka_settings(kafka_cluster, tmp_path):
    return LogSettings(data_dir=tmp_path / "data", kafka=kafka_cluster.servers, prefix=own_prefix())


def assert_waits_for_the_word(floor):
    floor.log.append([message(Orders(auction="open", submit=[bid("new")]), "load")])
    assert codes(floor.tell(CloseGate(auction="open"))) == ["market_halted"]
    floor.restart()
    floor.sequencer.drain()
    assert (floor.state.halt.code, len(floor.book("open"))) == ("log_rewound", 3)
    assert wanted_runs(floor.state, 0, 0) == {}
    assert not floor.state.can_clear(floor.state.live["closed"])
    floor.do(Proceed())
    floor.restart()
    floor.sequencer.drain()
    assert len(floor.book("open")) == 4
    assert floor.clear("closed").prices == {"A": 20, "B": 50}
    assert [each.code for each in published(floor.log, "audit", Alert)].count("log_rewound") == 1


def test_a_restored_market_names_the_results_it_lost_and_waits(settings, run, tmp_path):
    path = tmp_path / "noon ?#%.backup"
    with running(settings) as floor:
        morning(floor)
        status, shown = run("backup", path, "--json")
        assert (status, json.loads(shown)["results"]) == (0, 1)
        afternoon(floor)
    written = path.read_bytes()
    status, shown = run("restore", path)
    assert status == 0 and "control proceed" in shown
    [replaced] = settings.data_dir.glob("replaced-*.sqlite")
    for each in (path, replaced, settings.data_dir / "log.sqlite"):
        assert each.stat().st_mode & 0o077 == 0
    assert (path.read_bytes(), sorted(tmp_path.iterdir())) == (written, [settings.data_dir, path])
    with running(settings) as floor:
        assert "nor the published results of open." in floor.state.halt.message
        assert_waits_for_the_word(floor)
    assert run("restore", replaced)[0] == 0  # Nothing is lost by a restore.
    with open_log(settings) as log:
        assert [each.auction for each in entries(log, Cleared)] == ["first", "open"]


@pytest.mark.parametrize("where", ["over the log", "in a new folder", "with its whole folder"])
def test_a_copy_put_back_by_hand_waits_too(settings, run, tmp_path, where):
    with running(settings) as floor:
        morning(floor)
    shutil.copytree(settings.data_dir, tmp_path / "copy")
    with running(settings) as floor:
        afternoon(floor)
    if where != "over the log":
        shutil.rmtree(settings.data_dir)
        shutil.copytree(tmp_path / "copy", settings.data_dir)
    shutil.copy(tmp_path / "copy" / "log.sqlite", settings.data_dir)
    if where == "in a new folder":
        (settings.data_dir / "witness").unlink()
    if where == "with its whole folder":
        assert run("restore", "--in-place")[0] == 0
    with running(settings) as floor:
        assert_waits_for_the_word(floor)


def test_a_history_that_has_grown_as_long_as_the_lost_one_is_still_not_it(settings, tmp_path):
    with running(settings) as floor:
        morning(floor)
        plain_copy(settings.data_dir / "log.sqlite", tmp_path / "copy")
        afternoon(floor)
    shutil.copy(tmp_path / "copy", settings.data_dir / "log.sqlite")
    with open_log(settings) as log, (floor := Floor(log)).sequencer:
        for number in range(5, 10):
            floor.do(listing(f"more {number}", periods=[number]))
    with running(settings) as floor:
        assert floor.state.is_rewound


@pytest.mark.parametrize("notices_in", ["step", "beat"])
def test_a_sequencer_writes_nothing_to_a_log_put_back_under_it(settings, tmp_path, notices_in):
    with running(settings) as floor:
        morning(floor)
        plain_copy(settings.data_dir / "log.sqlite", tmp_path / "copy")
        afternoon(floor)
        plain_copy(tmp_path / "copy", settings.data_dir / "log.sqlite")
        with pytest.raises(LogError, match="log_rewound"):
            floor.sequencer.step(0) if notices_in == "step" else floor.sequencer.beat("me")
        floor.restart()
        assert_waits_for_the_word(floor)


def test_a_word_that_was_in_the_backup_does_not_count(settings, run, tmp_path, clock):
    with running(settings) as floor:
        morning(floor)
        floor.log.append([message(Proceed())])
        plain_copy(settings.data_dir / "log.sqlite", tmp_path / "copy")
    clock.wait(1)
    status, shown = run("restore", tmp_path / "copy")
    assert status == 0 and "no checksum" in shown
    with running(settings) as floor:
        floor.do(CancelAuction(auction="open"))
        assert floor.state.is_rewound


def test_a_restore_by_a_clock_that_was_a_day_ahead_can_be_ended(settings, monkeypatch):
    with running(settings) as floor:
        morning(floor)
    ahead = SimpleNamespace(time_ns=lambda: time.time_ns() + 86_400 * 10**9)
    monkeypatch.setattr(history, "time", ahead)
    with open_log(settings) as log:
        assert history.halt_restored(log, None, "a test")
    with running(settings) as floor:
        assert_waits_for_the_word(floor)


def test_a_stored_backup_with_a_halt_and_an_outage_still_opens(settings, run, tmp_path):
    sample = Path(__file__).parents[1] / "samples" / "backup-1.sqlite.gz"
    (path := tmp_path / "backup").write_bytes(gzip.decompress(sample.read_bytes()))
    assert run("restore", path)[0] == 0
    with open_log(settings) as log:
        assert [each.code for each in entries(log, Halted)] == ["clocks_disagree", "log_rewound"]
        assert [len(list(entries(log, kind))) for kind in (Proceed, Outage, Cleared)] == [1, 1, 1]


def flip_a_price(path):
    path.write_bytes(path.read_bytes().replace(b'"price":100', b'"price":700'))


SPOILED = {
    "a changed digit": (flip_a_price, 1, "log_damaged"),
    "cut short": (lambda path: path.write_bytes(path.read_bytes()[:20_000]), 1, "log_damaged"),
    "text": (lambda path: path.write_text("not a database\n" * 100), 1, "log_damaged"),
    "empty": (lambda path: path.write_bytes(b""), 2, "not_a_log"),
    "missing": (lambda path: path.unlink(), 2, "no_log"),
}


@pytest.mark.parametrize("how", SPOILED)
def test_a_spoiled_backup_is_refused_and_the_log_stays(settings, run, tmp_path, how):
    with running(settings) as floor:
        morning(floor)
    spoil, expected, code = SPOILED[how]
    run("backup", path := tmp_path / "backup")
    spoil(path)
    before = {each: each.read_bytes() for each in settings.data_dir.iterdir()}
    status, shown = run("restore", path)
    assert (status, code in shown, str(path) in shown) == (expected, True, True)
    assert {each: each.read_bytes() for each in settings.data_dir.iterdir()} == before


def test_neither_command_overwrites_what_is_in_use(settings, run, tmp_path):
    with running(settings) as floor:
        morning(floor)
        run("backup", path := tmp_path / "backup")
        for words, code in [
            (("backup", path), "file_exists"),
            (("backup", tmp_path / "no" / "folder"), "unwritable"),
            (("restore", path), "log_busy"),
        ]:
            status, shown = run(*words)
            assert (status, code in shown) == (2, True)
        afternoon(floor)
        assert list(entries(floor.log, Halted)) == []


DAMAGE = {
    "not JSON": "value = x'7b00ff'",
    "text in place of bytes": "value = 'rubbish'",
    "another name": "value = CAST(replace(CAST(value AS TEXT), 'first', 'worst') AS BLOB)",
    "no key": "key = 'rubbish'",
}


@pytest.mark.parametrize("how", DAMAGE)
def test_a_damaged_journal_record_is_named_by_every_command(settings, run, tmp_path, how):
    with running(settings) as floor:
        morning(floor)
    with closing(sqlite3.connect(settings.data_dir / "log.sqlite")) as database, database:
        where = "WHERE key = 'gateclose.journal.closed.v1 first'"
        [(offset,)] = database.execute(f"SELECT position FROM records {where}")
        database.execute(f"UPDATE records SET {DAMAGE[how]} {where}")
    for words in (["control", "status"], ["replay"], ["backup", tmp_path / "backup"]):
        status, shown = run(*words)
        assert status == 1 and f"record {offset} of 'journal' is damaged" in shown
    assert not (tmp_path / "backup").exists()


@pytest.mark.parametrize("is_shorter", [False, True])
def test_a_snapshot_of_another_history_is_passed_over(open_floor, tmp_path, is_shorter):
    ours, theirs = (open_floor(LogSettings(data_dir=tmp_path / name)) for name in "ab")
    theirs.do(listing("theirs"))
    if not is_shorter:
        morning(ours)
    last = theirs.log.last("journal")
    value = snapshot(theirs.state, last.offset + 1, None if is_shorter else Seen.of(last))
    ours.log.append([Message(SNAPSHOTS, value)])
    with Follower(ours.log) as follower:
        follower.catch_up()
        assert follower.state == ours.state


def test_a_market_on_kafka_is_backed_up_in_whole_transactions_and_restored(
    kafka_settings, run, tmp_path
):
    again = kafka_settings.model_copy(update={"prefix": f"{kafka_settings.prefix}-again"})
    with running(kafka_settings) as floor:
        morning(floor)
        floor.log.append([message(Orders(auction="closed", submit=[bid("late")]), "load")])
        # What a reader sees of a transaction whose end lies past the end that it was told.
        half = Outbox("test")
        half.add("journal", next(entries(floor.log, Cleared)), "first")
        half.add("prices", next(published(floor.log, "prices", Prices)), "first")
        floor.log.append(half.messages)
        assert run("backup", tmp_path / "backup", settings=kafka_settings)[0] == 0
    status, shown = run("restore", tmp_path / "backup", settings=kafka_settings)
    assert (status, "log_not_empty" in shown) == (2, True)
    assert run("restore", tmp_path / "backup", settings=again)[0] == 0
    with running(again) as floor:
        assert_waits_for_the_word(floor)
        assert [each.difference for each in replay(floor.log)] == [None, None]
        receipts = [json.loads(each.value)["data"] for each in floor.log.read("results.load")]
        statuses = [each["status"] for each in receipts if "status" in each]
        assert statuses == ["accepted"] * 3 + ["refused", "accepted"]
