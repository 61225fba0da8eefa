"""A replay notices a journal or a topic that is not what the orders give."""

import json
from dataclasses import replace

import pytest

from clearing.period import load_period, settle_period, solve_period
from flows.log import LogSettings, Message, open_log
from flows.market import replay as replaying
from flows.market.journal import published
from flows.market.replay import Comparison, replay
from gateclose.cli import main
from schemas.events import decode
from schemas.inputs import CloseGate
from schemas.outputs import Prices
from schemas.result import Notice
from tests.flows.floor import CONGESTED, bid, listing, offer, right
from tests.flows.market.test_samples import SAMPLES, restore


@pytest.mark.parametrize(
    ("key", "old", "new", "words"),
    [
        ("gateclose.journal.decided.v1 da", b'"price":50.0', b'"price":51.0', "book_mismatch"),
        ("gateclose.journal.cleared.v1 da", b'"B":50.0', b'"B":51.0', "whose digest was published"),
        ("gateclose.journal.published.v1 da", b'"7500.00"', b'"1.00"', "holdings or debts"),
        (
            "gateclose.journal.closed.v1 da",
            b'"limit":100.0',
            b'"limit":90.0',
            "cheap was 100.0",
        ),
        ("da", b'"B":50.0', b'"B":51.0', "the prices topic"),
    ],
)
def test_a_changed_record_is_found(floor, tmp_path, key, old, new, words):
    floor.trade(listing("rights", "forward"), [right("r")])
    floor.trade(listing("da"), CONGESTED)
    assert [each.difference for each in replay(floor.log)] == [None, None]
    with open_log(LogSettings(data_dir=tmp_path / "copy")) as copy:
        for topic in ("journal", "prices"):
            copy.append(
                [
                    Message(topic, r.value.replace(old, new) if r.key == key else r.value, r.key)
                    for r in floor.log.read(topic)
                ]
            )
        rights, changed = replay(copy)
    assert rights.difference is None
    assert words in changed.difference


def recomputed_with(monkeypatch, price_change=0.0, **fields):
    """As another processor, or another release, might clear the same book."""

    def clear(case):
        period = load_period(case)
        outcome = solve_period(period)
        moved = {name: getattr(outcome, name) + price_change for name in ("prices", "order_prices")}
        return settle_period(period, replace(outcome, **moved)).model_copy(update=fields)

    monkeypatch.setattr(replaying, "clear_auction", clear)


@pytest.mark.parametrize(
    ("price_change", "fields", "kind", "words"),
    [
        (0, {"headroom": {"A-B": 1e-6}}, "remark", "it differs in headroom"),
        (1e-6, {}, "remark", "the same prices, awards and money"),
        (9e-5, {}, "remark", "payments.gen was 4500.00 and is now 4500.01"),
        (2e-4, {}, "difference", "prices.A was 20.0 and is now 20.0002"),
        (0, {"payments": {}}, "difference", "payments.gen was 4500.00 and is now 0"),
        (1, {"notices": (Notice(code="time_limit", message=""),)}, "remark", "cut short"),
    ],
)
def test_only_what_binds_people_is_a_difference(
    floor, monkeypatch, price_change, fields, kind, words
):
    floor.trade(listing("da"), CONGESTED)
    recomputed_with(monkeypatch, price_change, **fields)
    [found] = replay(floor.log)
    assert words in getattr(found, kind)
    assert [found.difference, found.correction, found.remark].count(None) == 2


def test_the_first_edition_replays_and_a_correction_gives_both_figures(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("gateclose.commands.replay.configure_logs", lambda: None)
    command = ["replay", "--data-dir", str(restore(tmp_path).data_dir)]
    assert main([*command, "--json"]) == 0
    assert "corrections" not in json.loads(capsys.readouterr().out)
    recomputed_with(monkeypatch, 1)
    assert main(command) == 0
    assert "2 corrected since they were published" in capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["differences"], list(report["corrections"])) == ({}, ["rights", "da"])
    assert {"place": "prices.B", "stored": 50, "recomputed": 51} in report["changes"]["da"]


def test_participants_hear_the_notices_that_show_no_order(floor):
    orders = [offer("secret", price=90, pricing="uniform"), bid("low", price=30)]
    result = floor.trade(listing("da"), orders)
    assert [notice.code for notice in result.notices] == ["no_trade", "order_terms_ignored"]
    [event] = published(floor.log, "prices", Prices)
    assert event.notices == result.notices[:1]


def test_a_stored_edition_and_stored_notices_open():
    lines = (SAMPLES.parent / "edition-2.jsonl").read_bytes().splitlines()
    entry, prices = (decode(line).data for line in lines)
    assert (entry.edition, prices.notices[0].code) == (2, "no_trade")


def test_a_surplus_that_the_first_edition_priced_below_the_floor_is_a_correction(tmp_path):
    text = (SAMPLES.parent / "must-run-surplus.jsonl").read_text()
    rows = [json.loads(line) for line in text.splitlines()]
    with open_log(LogSettings(data_dir=tmp_path)) as log:
        log.append([Message(r["topic"], json.dumps(r["event"]).encode(), r["key"]) for r in rows])
        [found] = replay(log)
    assert found.difference is None
    assert "prices.A was -23303.333333 and is now 0.0" in found.correction


def test_a_day_replays_with_the_prices_of_each_period(floor):
    floor.do(opened := listing("day", periods=(0, 1)))
    for at, name in enumerate(opened.periods):
        for order in CONGESTED:
            floor.submit("day", order | {"id": f"{order['id']}-{at}", "period": name})
    floor.do(CloseGate(auction="day"))
    assert [each.prices["B"] for each in floor.clear("day").periods.values()] == [50, 50]
    assert list(replay(floor.log)) == [Comparison("day")]
