"""Gates by append time, restarts and floods, on both back ends."""

import time
from datetime import UTC, datetime
from itertools import count

import pytest

from flows.log import FencedError, LogSettings, Message, open_log
from flows.market import outbox
from flows.market.journal import entries, kind_of, published
from flows.market.submission import message
from flows.sequencer import Sequencer
from schemas import InputError
from schemas.envelope import to_ms
from schemas.inputs import CloseGate, OpenAuction, Orders, PostponeGate
from schemas.outputs import Alert, Gate, Receipt
from tests.flows.floor import codes, in_seconds, listing, market, offer


def order(auction, name, sender="gen"):
    return message(Orders(auction=auction, submit=[offer(name, sender)]), sender)


def receipts(floor, name):
    return list(published(floor.log, f"results.{name}", Receipt))


def test_a_gate_missed_while_down_closes_by_append_time(open_floor, log_settings):
    floor = open_floor(log_settings)
    opened = listing("a", gate=in_seconds(3))
    floor.log.append([message(opened)])
    times = {}
    while len(times) < 2 or sorted(times.values())[-2] < to_ms(opened.gate):
        sender = ("gen", "trader")[len(times) % 2]
        [record] = floor.log.append([order("a", str(len(times)), sender)])
        times[sender, str(len(times))] = record.time_ms
        time.sleep(0.1)
    floor.restart()
    floor.sequencer.drain()
    in_time = {key for key, time_ms in times.items() if time_ms < to_ms(opened.gate)}
    assert floor.state.live["a"].closure.time == opened.gate
    assert set(floor.book("a")) == in_time != set()
    answers = receipts(floor, "gen") + receipts(floor, "trader")
    assert len(answers) == len(times)
    assert [codes(r) for r in answers if r.refusals] == [["gate_closed"]] * (
        len(times) - len(in_time)
    )


def test_a_silent_gate_closes_by_markers_and_never_early(open_floor, log_settings):
    floor = open_floor(log_settings)
    floor.log.append([message(listing("a", gate=in_seconds(3)))])
    later = in_seconds(4)
    floor.do(PostponeGate(auction="a", gate=later))
    floor.until(lambda: floor.state.live["a"].closure)
    gates = list(floor.log.read("gates"))
    assert [each.state for each in published(floor.log, "gates", Gate)] == [
        "open",
        "postponed",
        "closed",
    ]
    assert gates[-1].time_ms >= to_ms(later)


def test_acts_and_orders_are_decided_in_order_of_append_time(open_floor, log_settings):
    floor = open_floor(log_settings)
    backlog = [order("a", "early"), message(listing("a")), order("a", "in time")]
    for each in [*backlog, message(CloseGate(auction="a")), order("a", "late")]:
        floor.log.append([each])
        time.sleep(0.005)
    floor.sequencer.drain()
    assert list(map(codes, receipts(floor, "gen"))) == [["unknown_auction"], [], ["gate_closed"]]


def test_a_fenced_sequencer_writes_nothing_and_its_successor_answers_once(open_floor, log_settings):
    floor = open_floor(log_settings)
    floor.do(listing("a"))
    floor.submit("a", offer("first"))
    with Sequencer(floor.log, floor.market) as successor:
        floor.log.append([order("a", "second")])
        with pytest.raises(FencedError):
            floor.sequencer.drain()
        successor.drain()
        assert successor.state.books["a"].size() == 2
    assert [each.accepted for each in receipts(floor, "gen")] == [("first",), ("second",)]


def test_a_flood_is_skipped_unread_and_holds_up_no_gate(open_floor, log_settings):
    floor = open_floor(log_settings, limits={"messages_per_s": 5, "burst_s": 2})
    floor.do(listing("a"))
    flood = floor.log.append([Message("orders.trader", b"x" * 200)] * 20_000)
    floor.log.append([order("a", "honest")])
    time.sleep(0.005)
    floor.log.append([message(CloseGate(auction="a"))])
    floor.until(lambda: floor.state.live["a"].closure)
    assert list(floor.book("a")) == [("gen", "honest")]
    floor.sequencer.drain()
    answers = receipts(floor, "trader")
    assert {code for each in answers for code in codes(each)} == {
        "unreadable",
        "rate_limited",
        "flood",
    }
    assert len(answers) < 500
    answered = {at for r in answers for at in range(r.offset, (r.last_offset or r.offset) + 1)}
    assert answered >= {record.offset for record in flood}


def test_a_sender_past_the_rate_of_bytes_may_send_again(open_floor):
    floor = open_floor(limits={"bytes_per_s": 2000, "burst_s": 0.2})
    floor.do(listing("a"))
    floor.log.append([order("a", "first"), second := order("a", "second")])
    time.sleep(0.3)
    assert floor.deliver(second, "gen").accepted == ("second",)
    assert list(map(codes, receipts(floor, "gen"))) == [[], ["rate_limited"], []]


def test_the_calendar_opens_and_closes_gates_across_a_restart(open_floor):
    now = datetime.now(UTC)
    to_next_period = 30 - now.minute % 15 - (now.second + now.microsecond / 1e6) / 60
    stage = {
        "name": "rt",
        "stage": "real_time",
        "design": "jetra",
        "opens": {"minutes_before": to_next_period - 3 / 60},
        "gate": {"minutes_before": to_next_period - 4 / 60},
    }
    floor = open_floor(period_minutes=15, stages=[stage])
    assert floor.state.live == {}
    time.sleep(max(0, 4.2 - (datetime.now(UTC) - now).total_seconds()))
    for _ in range(2):
        floor.restart()
        floor.until(lambda: any(each.closure for each in floor.state.live.values()))
    [opened] = entries(floor.log, OpenAuction)
    assert opened.final
    assert floor.state.live[opened.auction].closure.time == opened.gate


def test_a_result_that_is_late_raises_one_alert(open_floor):
    floor = open_floor(limits={"delay_s": 0.05})
    floor.do(listing("a"))
    floor.do(CloseGate(auction="a"))
    floor.until(lambda: floor.state.live["a"].delayed)
    floor.restart()
    floor.sequencer.drain()
    assert [each.code for each in published(floor.log, "audit", Alert)] == ["result_delayed"]
    assert list(published(floor.log, "gates", Gate))[-1].state == "delayed"
    assert floor.clear("a").prices


def test_a_log_keeps_to_its_market_and_another_does_not_fence_it(floor):
    for other in ({"market": market(name="other")}, {"market": market(), "simulated": True}):
        with pytest.raises(InputError, match="other_market"):
            Sequencer(floor.log, **other)
    floor.do(listing("a"))


def test_what_is_due_at_once_is_committed_in_parts_that_survive_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "FULL_BYTES", 1)
    stage = {"name": "rt", "stage": "real_time", "design": "jetra"}
    times = {"opens": {"minutes_before": 270}, "gate": {"minutes_before": 30}}
    calendar, commit, commits = market(stages=[stage | times]), Sequencer.commit, count(1)

    def commit_and_die(sequencer):
        commit(sequencer)
        if next(commits) == 3:
            raise FencedError("fenced", "half-way")

    monkeypatch.setattr(Sequencer, "commit", commit_and_die)
    with open_log(LogSettings(data_dir=tmp_path)) as log:
        with pytest.raises(FencedError):
            Sequencer(log, calendar)
        assert len(list(entries(log, OpenAuction))) == 2  # the market file went first
        with Sequencer(log, calendar) as sequencer:
            sequencer.drain()
        opened = [each.auction for each in entries(log, OpenAuction)]
        assert len(opened) == len(set(opened)) >= 4  # a gate is open for four hours
        assert list(published(log, "audit", Alert)) == []


def test_a_backlog_of_orders_and_gates_is_committed_in_parts(floor, monkeypatch):
    monkeypatch.setattr(outbox, "FULL_BYTES", 1)
    gate = in_seconds(3600)
    opened = [listing(name, periods=[at], gate=gate) for at, name in enumerate("abc")]
    orders = [order(name, "in time") for name in "abc"]
    floor.log.append([*map(message, opened), *orders])
    monkeypatch.setattr(time, "time_ns", lambda now=time.time_ns: now() + 3601 * 10**9)
    floor.log.append([order("c", "late")])
    while not floor.state.live.get("c") or not floor.state.live["c"].closure:
        floor.sequencer.step(0)
        floor.restart()
    floor.sequencer.drain()
    assert list(map(codes, receipts(floor, "gen"))) == [[], [], [], ["gate_closed"]]
    kinds = " ".join(kind_of(record)[0].__name__ for record in floor.log.read("journal"))
    assert (kinds.count("Closed Progress"), "Decided Decided" in kinds) == (3, False)
