"""What format 1 stored must open in every later release. Add samples, and never rewrite these."""

import json
from datetime import UTC, date, datetime
from pathlib import Path

import pytest

from flows.billing.closing import replay_billing
from flows.log import LogSettings, Message, open_log
from flows.market.acts import acts, alerts
from flows.market.journal import SNAPSHOTS, Follower
from flows.market.replay import cleared, replay
from gateclose.marketfile import load_market
from schemas.events import decode
from schemas.inputs import CloseGate
from tests.flows.billing.month import NAMES

SAMPLES = Path(__file__).parents[1] / "samples" / "format-1"
RECORDS, DAY_RECORDS, BILLING_RECORDS = (
    [json.loads(line) for line in (SAMPLES / name).read_text().splitlines()]
    for name in ("topics.jsonl", "day.jsonl", "billing.jsonl")
)


def restore(folder, without=None, records=RECORDS):
    """The stored topics in a new log, with markers where the sample has left them out."""
    messages, ends = [], {}
    for record in (each for each in records if each["topic"] != without):
        topic, text = record["topic"], record.get("text") or json.dumps(record["event"])
        messages += [Message(topic, b"")] * (record["offset"] - ends.get(topic, 0))
        messages.append(Message(topic, text.encode(), record["key"]))
        ends[topic] = record["offset"] + 1
    inputs = ["control", "network", *(f"orders.{name}" for name in NAMES)]
    messages += [Message(topic, b"") for topic in inputs] * 100
    with open_log(settings := LogSettings(data_dir=folder)) as log:
        log.append(messages)
    return settings


def test_every_type_of_event_still_opens():
    events = [decode(json.dumps(each["event"]).encode()) for each in RECORDS if "event" in each]
    assert len({event.type for event in events}) == 26
    assert all(event.type == event.data.TYPE for event in events)


@pytest.mark.parametrize("without", [None, SNAPSHOTS])
def test_a_stored_market_goes_on(open_floor, tmp_path, without):
    floor = open_floor(restore(tmp_path / "old", without))
    assert [case.terms.id for case, _ in cleared(floor.log)] == ["rights", "da"]
    with Follower(floor.log) as follower:
        assert bool(follower.offset) == (without is None)
    floor.do(CloseGate(auction="next"))
    # 10 MW granted and 50 bought, between prices of 20 and 50.
    assert floor.clear("next").payments["trader"] == 60 * 30


@pytest.mark.parametrize("without", [None, SNAPSHOTS])
def test_a_stored_day_replays_and_its_closed_successor_clears(open_floor, tmp_path, without):
    assert all(decode(json.dumps(e["event"]).encode()) for e in DAY_RECORDS if "event" in e)
    floor = open_floor(restore(tmp_path / "old", without, DAY_RECORDS))
    assert [(each.auction, each.difference) for each in replay(floor.log)] == [("day", None)]
    # The book must still have its stored digest. A store moves 5 MWh from a price of 50 to 80.
    assert floor.clear("next").payments["trader"] == 5 * 30


def test_a_stored_billing_period_replays_and_the_next_takes_its_late_result(open_floor, tmp_path):
    assert all(decode(json.dumps(each["event"]).encode()) for each in BILLING_RECORDS)
    market = load_market(SAMPLES / "billing.toml").model_dump()
    floor = open_floor(restore(tmp_path / "old", records=BILLING_RECORDS), **market)
    assert [how for _, how in replay_billing(floor.log)] == [None]
    assert [each.act for each in acts(floor.log)] == ["appoint", "invoice", "acknowledge"]
    assert next(alerts(floor.log)).acknowledged_by == "Ada"
    floor.clear("late")
    invoice = floor.bill(datetime(2040, 3, 1, tzinfo=UTC))["load"]
    assert (invoice.number, invoice.days) == (7, {date(2040, 1, 1): -150 * 50})


def test_a_market_from_before_billing_can_be_invoiced(open_floor, tmp_path):
    floor = open_floor(restore(tmp_path / "old"))
    paid = [result.payments for _, result in cleared(floor.log)]
    totals = {name: each.total for name, each in floor.bill().items()}
    assert any(totals.values()) and totals == {n: sum(p.get(n, 0) for p in paid) for n in totals}
