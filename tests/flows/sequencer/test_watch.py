"""Wrong clocks halt the market, and an outage is told of and made good."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from flows.log import Message
from flows.market.journal import entries, published
from flows.market.submission import message
from flows.sequencer.watch import RELEASED
from schemas.inputs import CloseGate, Orders, PostponeGate, Proceed
from schemas.journal import Closed
from schemas.outputs import Alert, Gate, Receipt
from tests.flows.floor import codes, listing, offer

DAY_S = 86_400
DELIVERY = datetime(2040, 1, 1, tzinfo=UTC)  # of period 0
HOURLY = {
    "name": "rt",
    "stage": "real_time",
    "design": "jetra",
    "opens": {"minutes_before": 240},
    "gate": {"minutes_before": 30},
}


def before(minutes):
    return DELIVERY - timedelta(minutes=minutes)


def alerts(floor):
    return [each.code for each in published(floor.log, "audit", Alert)]


def answers(floor):
    return [codes(each) for each in published(floor.log, "results.gen", Receipt)]


def send_order(floor, auction, name="o"):
    floor.log.append([message(Orders(auction=auction, submit=[offer(name)]), "gen")])


def turn(floor):
    """As the main loop does."""
    floor.sequencer.beat("me")
    for _ in range(4):
        floor.sequencer.step(0)


@pytest.fixture(autouse=True)
def an_hour_before_delivery(clock):
    clock.wait_until(before(60))


@pytest.mark.parametrize("topic", ["control", "orders.gen", "heartbeats"])
@pytest.mark.parametrize("is_running", [True, False])
def test_one_record_dated_a_day_ahead_closes_nothing_until_the_operator_acts(
    open_floor, command_for, clock, topic, is_running
):
    floor, name = open_floor(stages=[HOURLY]), "rt-2040-01-01T0000Z"
    command, opened = command_for(floor), set(floor.state.live)
    clock.jump(DAY_S)
    floor.log.mark([topic])
    clock.jump(-DAY_S)
    if not is_running:
        floor.restart()
    send_order(floor, name)
    turn(floor)
    assert (set(floor.state.live), list(entries(floor.log, Closed))) == (opened, [])
    [alert] = published(floor.log, "audit", Alert)
    assert alert.code == floor.state.halt.code == "clocks_disagree"
    assert "log's says 2040-01-01 23:00" in alert.message
    assert "machine's 2039-12-31 23:00" in alert.message
    assert codes(floor.tell(CloseGate(auction=name))) == ["market_halted"]
    assert codes(floor.tell(Proceed())) == ["clocks_disagree"]
    assert json.loads(command("control", "status", "--json")[1].out)["halt"]["code"] == alert.code
    assert answers(floor) == []

    assert command("control", "proceed")[0] == 0
    turn(floor)
    assert (floor.state.halt, answers(floor), list(entries(floor.log, Closed))) == (None, [[]], [])
    assert alerts(floor) == ["clocks_disagree", "input_misdated"]
    clock.wait_until(before(29.9))
    floor.restart()
    floor.until(lambda: floor.state.live[name].closure)
    assert [(each.auction, each.orders) for each in entries(floor.log, Closed)] == [(name, 1)]
    assert codes(floor.tell(Proceed())) == ["not_halted"]


def test_a_jump_of_the_machine_and_its_log_together_needs_the_operators_word(floor, clock):
    floor.do(listing("a", gate=before(30)))
    clock.jump(45 * 60)
    turn(floor)
    assert floor.state.live["a"].status == "open"
    assert "after a jump ahead of 0:45:00" in floor.state.halt.message
    floor.do(Proceed(reason="the clock was slow until now"))
    floor.until(lambda: floor.state.live["a"].closure)


def test_a_word_sent_before_a_jump_does_not_vouch_for_it(floor, clock):
    floor.do(listing("a", gate=before(30)))
    floor.log.append([message(Proceed())])
    clock.jump(DAY_S)
    turn(floor)
    assert floor.state.halt and floor.state.live["a"].status == "open"


def test_a_halt_ends_by_itself_once_the_clocks_agree(floor, clock):
    clock.jump(60)
    turn(floor)
    clock.jump(-60)
    turn(floor)
    assert floor.state.halt  # The embedded log's clock waits where it is.
    clock.wait(55)
    turn(floor)
    assert floor.state.halt is None


def test_small_corrections_of_the_clock_do_not_add_up_to_a_halt(open_floor, clock):
    floor = open_floor(limits={"clock_skew_s": 30, "outage_s": 60})
    for _ in range(5):
        clock.jump(20)
        turn(floor)
    assert alerts(floor) == []


def test_a_misdated_order_makes_no_later_one_late(floor, clock):
    floor.do(listing("a", gate=before(30)))
    clock.jump(DAY_S)
    send_order(floor, "a", "misdated")
    clock.jump(-DAY_S)
    floor.log.reset_clock("control")
    send_order(floor, "a", "in time")
    clock.wait_until(before(29.9))
    send_order(floor, "a", "late")
    floor.restart()
    floor.sequencer.drain()
    assert answers(floor) == [[], [], ["gate_closed"]]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("extension_s", "answer"), [(0, ["gate_closed"]), (300, [])])
def test_an_outage_across_a_gate_is_an_alert_and_may_extend_it(
    open_floor, clock, extension_s, answer, restarts
):
    floor = open_floor(limits={"gate_extension_s": extension_s})
    floor.do(listing("a", gate=before(59.75)))
    turn(floor)
    clock.wait(30)
    send_order(floor, "a")  # It has waited for the log.
    if restarts:
        floor.restart()
    turn(floor)
    assert (answers(floor), alerts(floor)) == ([answer], ["outage"])
    if extension_s:
        gate = list(published(floor.log, "gates", Gate))[-1]
        assert (gate.state, gate.cause) == ("postponed", "extended after an outage")
        assert gate.gate == floor.state.outage.end + timedelta(seconds=300)


def test_an_extension_passes_neither_delivery_nor_the_next_stage(open_floor, clock):
    floor = open_floor(limits={"gate_extension_s": 7200})
    gates = {"rights": before(59), "da": before(40), "rt": before(30)}
    for (name, gate), stage in zip(
        gates.items(), ("forward", "day_ahead", "real_time"), strict=True
    ):
        floor.do(listing(name, stage, gate=gate))
    floor.do(listing("far", periods=[9], gate=before(-120)))
    turn(floor)
    clock.wait(120)
    turn(floor)
    early_s = {n: (DELIVERY - a.listing.gate).total_seconds() for n, a in floor.state.live.items()}
    assert early_s == {"rights": 2, "da": 1, "rt": 0, "far": -7200}


def test_a_gate_that_opened_and_passed_within_the_outage_is_extended_too(open_floor, clock):
    short = HOURLY | {"opens": {"minutes_before": 50}}
    floor = open_floor(stages=[short], limits={"gate_extension_s": 60})
    turn(floor)
    clock.wait_until(before(20))
    floor.restart()
    turn(floor)
    assert floor.submit("rt-2040-01-01T0000Z", offer("o")).status == "accepted"


def test_a_planned_stop_that_misses_no_gate_is_no_alert(floor, clock):
    floor.sequencer.beat(RELEASED)
    clock.wait(600)
    floor.restart()
    turn(floor)
    assert alerts(floor) == []


def test_a_damaged_heartbeat_stops_nobody(floor):
    floor.log.append([Message("heartbeats", b"{rubbish")])
    floor.restart()
    floor.do(listing("a", gate=before(30)))


def test_a_gate_is_not_postponed_into_its_delivery(floor):
    floor.do(listing("rt", "real_time", gate=before(30)))
    for late in (before(-0.001), before(-90 * 1440)):
        assert codes(floor.tell(PostponeGate(auction="rt", gate=late))) == ["gate_out_of_order"]
    floor.do(PostponeGate(auction="rt", gate=DELIVERY))
    floor.do(listing("settles a past period", "real_time", [-24], gate=before(30)))
    for gate, refusals in ((before(-31), ["gate_out_of_order"]), (before(-30), [])):
        act = PostponeGate(auction="settles a past period", gate=gate)
        assert codes(floor.tell(act)) == refusals
