"""The index is a cache: it resumes where it was, and is built again whenever it cannot."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from flows.log import LogError, LogSettings
from flows.log.sqlite import SqliteLog
from flows.market.history import halt_restored
from flows.market.replay import cleared
from flows.market.submission import message
from gateclose.web.books import Books
from gateclose.web.index import Index, reading
from gateclose.web.index.writing import REFUSALS_KEPT, Writer
from schemas.inputs import Allocate, CloseGate, Orders
from tests.flows.commands import eventually
from tests.flows.floor import CONGESTED, bid, listing, offer, period, plain_copy, right


def trade(venue, name, number):
    with venue.floor as floor:
        floor.trade(listing(name, periods=[number]), CONGESTED)


def results(venue):
    return [each["auction"] for each in venue.api("load").get("results").json()["items"]]


def test_a_restart_reads_only_what_is_new(venue, monkeypatch):
    trade(venue, "old", 0)
    assert results(venue) == ["old"]
    venue.stop_serving()
    ends = venue.log.end_offsets(venue.log.topics())
    trade(venue, "new", 1)
    read, write = [], Writer.write

    def watched(self, records):
        read.extend(records := list(records))
        write(self, records)

    monkeypatch.setattr(Writer, "write", watched)
    venue.serve()
    assert results(venue) == ["old", "new"]
    assert read and all(record.offset >= ends[record.topic] for record in read)
    assert venue.api("load").get("explanations?auction=old").json()["items"][0]["price"] == 50


def with_statement(statement):
    def spoil(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return spoil


SPOILED = {
    "deleted": lambda path: path.unlink(),
    "not a database": lambda path: path.write_bytes(b"rubbish" * 1000),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:9000]),
    "of a later release": with_statement("PRAGMA user_version = 99"),
    "with an unreadable state": with_statement(
        "UPDATE checkpoint SET value = '[' WHERE key = 'state'"
    ),
}


@pytest.mark.parametrize("how", SPOILED)
def test_a_spoiled_index_is_built_again(venue, how):
    trade(venue, "da", 0)
    assert results(venue) == ["da"]
    venue.stop_serving()
    path = venue.settings.data_dir / "console-0.sqlite"
    SPOILED[how](path)
    venue.serve()
    assert results(venue) == ["da"]
    assert path.stat().st_mode & 0o077 == 0


def test_the_index_of_another_log_is_not_believed(open_venue, tmp_path):
    first, second = (open_venue(LogSettings(data_dir=tmp_path / name)) for name in "ab")
    for venue, names in ((first, ["theirs"]), (second, ["ours", "ours too"])):
        for number, name in enumerate(names):
            trade(venue, name, number)
        assert results(venue) == names
        venue.stop_serving()
    shutil.copy(tmp_path / "a" / "console-0.sqlite", tmp_path / "b")
    second.serve()
    assert results(second) == ["ours", "ours too"]


@pytest.mark.parametrize("is_running", [False, True])
def test_an_index_never_serves_a_history_that_the_log_has_lost(open_venue, tmp_path, is_running):
    """The two logs begin alike, and the second is the longer."""
    first = open_venue(LogSettings(data_dir=tmp_path / "a"))
    with first.floor as floor:
        floor.do(listing("da"))
        (tmp_path / "b").mkdir()
        plain_copy(tmp_path / "a/log.sqlite", tmp_path / "b/log.sqlite")
    second = open_venue(LogSettings(data_dir=tmp_path / "b"))
    for venue, price in ((first, 7), (second, 9)):
        with venue.floor as floor:
            floor.submit("da", offer("o", price=price))
            floor.submit("da", bid("b", quantity=10))
            floor.do(CloseGate(auction="da"))
            floor.clear("da")
        assert explained_price(venue) == price
    if is_running:
        with first.floor as floor, second.floor:
            plain_copy(tmp_path / "b/log.sqlite", tmp_path / "a/log.sqlite")
            floor.restart()
            eventually(lambda: explained_price(first) == 9, 20)
        return
    first.stop_serving()
    second.stop_serving()
    shutil.copy(tmp_path / "a" / "console-0.sqlite", tmp_path / "b")
    second.serve()
    assert explained_price(second) == 9


def explained_price(venue):
    answer = venue.api("load").get("explanations?auction=da")
    return answer.is_success and answer.json()["items"][0]["price"]


def test_a_halt_shows_on_the_console_and_fails_the_probe(venue):
    console = venue.console()
    with venue.floor as floor:
        halt_restored(floor.log, None, "a test")
        floor.restart()
        venue.health.tick("halted")
        assert "the market is halted: the log has gone backwards" in console.get("/").text
        assert (console.get("/readyz").status_code, console.get("/healthz").status_code) == (
            503,
            200,
        )
        assert "gateclose_halted 1.0" in console.get("/metrics").text


def test_a_second_index_in_one_folder_gives_the_cases_that_replay_does(open_venue):
    venue = open_venue(rules={"holdings": "rebid"})
    granted = {
        "type": "obligation",
        "source": "A",
        "sink": "B",
        "participant": "gen",
        "quantity": 5,
    }
    with venue.floor as floor:
        floor.do(Allocate(id="gift", periods=[period(0)], positions=[granted]))
        floor.trade(listing("year", "forward", periods=[0, 1, 2]), [right("r")])
        floor.trade(listing("month", "forward", periods=[0, 1]), [right("r", 70, 9, "load")])
        for number in (1, 0):
            floor.trade(listing(f"da{number}", periods=[number]), CONGESTED)
        floor.trade(listing("rt", "real_time"), [*CONGESTED, bid("more", quantity=7)])
    with closing(Index(venue.log, venue.settings.data_dir)) as index:
        eventually(lambda: index.is_ready)
        books, expected = Books(venue.log, index.store), list(cleared(venue.log))
        assert len(expected) == 5
        for case, result in expected:
            outcome = books.outcome(reading.auction(index.store, case.terms.id).entry)
            assert outcome.book.case.model_dump() == case.model_dump()
            assert outcome.result == result
    assert (venue.settings.data_dir / "console-1.sqlite").exists()


def test_one_senders_refusals_neither_pile_up_nor_push_out_anothers(venue):
    with venue.floor as floor:
        floor.submit("gone", *CONGESTED[:2])
        events = (Orders(auction=f"no{n}", cancel=["x"]) for n in range(REFUSALS_KEPT + 20))
        venue.log.append([message(event, "load") for event in events])
        floor.sequencer.drain()
    with closing(Index(venue.log, venue.settings.data_dir)) as index:
        eventually(lambda: index.is_ready)
        senders = [each.sender for each in reading.refusals(index.store, 10_000)]
    assert senders == ["load"] * REFUSALS_KEPT + ["gen"]


def test_while_the_log_is_down_the_console_says_so_and_then_recovers(venue, monkeypatch):
    trade(venue, "da", 0)
    console = venue.console()

    def down(*_):
        raise LogError("log_unavailable", "/private/path: no answer")

    with venue.floor, monkeypatch.context() as patch:
        patch.setattr(SqliteLog, "end_offsets", down)
        eventually(lambda: "needs attention" in console.get("/").text)
        assert "log_unavailable" in console.get("/").text
        assert results(venue) == ["da"]
        answer = venue.api("load").post("orders", json={})
        assert answer.status_code == 503 and "private" not in answer.text
    eventually(lambda: "The market is healthy" in console.get("/").text)
