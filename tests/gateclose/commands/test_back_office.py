"""`invoice`, `operator` and `alert`, against a running sequencer."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from flows.log import LogSettings, open_log
from flows.market.acts import acts
from flows.market.submission import message
from gateclose.cli import main
from gateclose.commands import invoice
from schemas.events import GATES, JOURNAL, encode
from schemas.inputs import CloseGate, Orders
from tests.flows.billing.month import FIELDS, NAMES, trade_month
from tests.flows.floor import Floor, bid, listing


@pytest.fixture
def floor(tmp_path):
    with open_log(LogSettings(data_dir=tmp_path)) as log:
        floor = Floor(log, participants=[{"name": name} for name in NAMES], **FIELDS)
        with floor.sequencer:
            yield floor


@pytest.fixture
def command(floor, tmp_path, capsys, monkeypatch):
    """Runs one as Ada, and returns its status and all that it printed."""
    monkeypatch.setenv("GATECLOSE_OPERATOR", "Ada")
    monkeypatch.setattr("flows.sequencer.loop.logger.info", lambda *_, **__: None)

    def run(*words):
        capsys.readouterr()
        with ThreadPoolExecutor(1) as pool:
            status = pool.submit(main, [*words, f"--data-dir={tmp_path}"])
            floor.until(status.done)
        printed = capsys.readouterr()
        return status.result(), printed.err if status.result() else printed.out

    return run


def test_closing_printing_and_replaying(floor, command, tmp_path, monkeypatch):
    trade_month(floor)
    assert "runs through 2040-01-31" in command("invoice", "close")[1]
    assert "[unknown_invoice]" in command("invoice", "show", "load")[1]

    class February:
        now = staticmethod(lambda _: datetime(2040, 2, 1, tzinfo=UTC))

    monkeypatch.setattr(invoice, "datetime", February)
    assert "-498.94" in command("invoice", "close")[1]
    assert command("invoice", "close", "--json") == (0, "[]\n")
    assert json.loads(command("invoice", "list", "--json")[1])[0]["invoiced"] == "-498.94"
    _, shown = command("invoice", "show", "trader", "--output", str(tmp_path / "lines.csv"))
    assert all(text in shown for text in ("Invoice 4", "Amount, EUR", "3,028.00", "87.50%"))
    assert (
        "4,2040-01-01T01:00+00:00,2040-01-01T02:00+00:00,hour 1,day_ahead,proration"
        in (tmp_path / "lines.csv").read_text()
    )
    assert json.loads(command("replay", "--json")[1]) == {
        "results": 2,
        "differences": {},
        "billing_periods": ["2040-01-01 to 2040-01-31"],
    }
    assert [each[1:4] for each in acts(floor.log)] == [
        ("Ada", "invoice", "2040-01-01 to 2040-01-31")
    ]


def test_the_journal_names_who_acted_and_the_public_topics_do_not(floor, command):
    floor.do(listing("a"))
    floor.submit("a", bid("x"))
    for words in (
        ("operator", "add", "Bo"),
        ("participant", "suspend", "gen", "--reason", "late"),
        ("control", "withdraw", "a", "load", "x"),
        ("control", "close", "a"),
        ("operator", "remove", "Bo"),
    ):
        assert command(*words)[0] == 0
    assert "[unknown_operator]" in command("operator", "remove", "Bo")[1]
    assert "[name_reserved]" in command("operator", "add", "operator")[1]
    done = json.loads(command("operator", "acts", "--json")[1])
    assert [[*each.values()][1:] for each in done] == [
        ["Ada", "appoint", "Bo", ""],
        ["Ada", "suspend", "gen", "late"],
        ["Ada", "withdraw", "a", ""],
        ["Ada", "close", "a", ""],
        ["Ada", "dismiss", "Bo", ""],
    ]
    assert not any(b"Ada" in record.value for record in floor.log.read(GATES))


def test_a_participant_cannot_sign_as_an_operator(floor):
    floor.do(listing("a"))
    assert floor.deliver(
        message(Orders(auction="a", submit=[bid("x")]), "load", by="Ada"), "load"
    ).accepted
    assert not any(b"Ada" in record.value for record in floor.log.read(JOURNAL))
    odd = encode(CloseGate(auction="a"), "1", "elsewhere").replace(b"{", b'{"authid":[7],', 1)
    assert (
        floor.deliver(message(CloseGate(auction="a"))._replace(value=odd), "operator").status
        == "accepted"
    )


def test_alerts_wait_until_somebody_acknowledges_them(floor, command):
    for number, name in enumerate("ab"):
        floor.do(listing(name, periods=[number]))
        floor.do(CloseGate(auction=name))
        floor.fail(name)

    def listed(*words):
        return json.loads(command("alert", "list", "--json", *words)[1])

    first, second = listed()
    assert "[unknown_alert]" in command("alert", "acknowledge", "0")[1]
    assert "[usage]" in command("alert", "acknowledge")[1]
    assert command("alert", "acknowledge", str(first["number"])) == (0, "Acknowledged 1 alert.\n")
    assert listed() == [second]
    command("alert", "acknowledge", "--all")
    assert [each["acknowledged_by"] for each in listed("--all")] == ["Ada", "Ada"]
