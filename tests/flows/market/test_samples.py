"""What format 1 stored must open in every later release. Add samples, and never rewrite these."""

import json
from pathlib import Path

import pytest

from flows.log import LogSettings, Message, open_log
from flows.market.journal import SNAPSHOTS, Follower
from flows.market.replay import cleared, replay
from schemas.events import decode
from schemas.inputs import CloseGate

SAMPLES = Path(__file__).parents[1] / "samples" / "format-1"
RECORDS, DAY_RECORDS = (
    [json.loads(line) for line in (SAMPLES / name).read_text().splitlines()]
    for name in ("topics.jsonl", "day.jsonl")
)


def restore(folder, without=None, records=RECORDS):
    """The stored topics in a new log, with markers where the sample has left them out."""
    messages, ends = [], {}
    for record in (each for each in records if each["topic"] != without):
        topic, text = record["topic"], record.get("text") or json.dumps(record["event"])
        messages += [Message(topic, b"")] * (record["offset"] - ends.get(topic, 0))
        messages.append(Message(topic, text.encode(), record["key"]))
        ends[topic] = record["offset"] + 1
    inputs = ["control", "network", *(f"orders.{name}" for name in ("gen", "load", "trader"))]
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
