from datetime import UTC, datetime
from decimal import Decimal

import pytest

from flows.log import FencedError, Message
from flows.market.journal import entries, published
from flows.market.publication import take_auction
from flows.market.submission import message
from flows.sequencer import Sequencer
from schemas.envelope import period_start
from schemas.inputs import (
    Allocate,
    CancelAuction,
    CloseGate,
    NetworkUpdate,
    Orders,
    PostponeGate,
    Register,
    RerunAuction,
    Suspend,
)
from schemas.outputs import Alert, Gate, NetworkChanged, Prices
from tests.flows.floor import CONGESTED, NETWORK, bid, codes, listing, market, period, right

FLOWGATE = bid("f", "trader", 10, 3, None, type="flowgate", element="A-B")


def derate(limit, first=None, end=None, **change):
    times = {"start": first, "end": end}
    when = {key: period_start(period(n)) for key, n in times.items() if n is not None}
    return NetworkUpdate(changes=[{"element": "A-B", "limit": limit, **change}], **when)


def grant(name, mw, periods=(0,), **fields):
    position = {"participant": "trader", "type": "obligation", "source": "A", "sink": "B"}
    positions = [position | {"quantity": mw} | fields]
    return Allocate(id=name, periods=list(map(period, periods)), positions=positions)


def states(floor):
    return [each.state for each in published(floor.log, "gates", Gate)]


def alerts(floor):
    return [each.code for each in published(floor.log, "audit", Alert)]


@pytest.mark.parametrize(
    ("act", "code"),
    [
        (CloseGate(auction="none"), "unknown_auction"),
        (CloseGate(auction="closed"), "gate_closed"),
        (PostponeGate(auction="da", gate="2039-01-01T00:00Z"), "gate_out_of_order"),
        (PostponeGate(auction="da", gate="2039-01-04T00:00Z"), "gate_out_of_order"),
        (RerunAuction(auction="closed"), "not_failed"),
        (Suspend(participant="who"), "unknown_participant"),
        (listing("da", periods=[5]), "auction_exists"),
        (listing("twin"), "stage_order"),
        (listing("too late", "forward", [1]), "stage_order"),
        (listing("past", periods=[5], gate=datetime(2020, 1, 1, tzinfo=UTC)), "gate_out_of_order"),
        (listing("short", periods=[5], terms={"minutes": 15}), "period_length"),
        (listing("backwards", periods=[6, 5]), "invalid_event"),
        (NetworkUpdate(changes=[{"element": "B-C", "limit": 1}]), "unknown_element"),
        (derate(-30, reverse_limit=20), "invalid_event"),
        (grant("g", 101), "not_feasible"),
        (grant("g", 10, [1]), "clearing_in_progress"),
        (grant("g", 10, sink="C"), "unknown_node"),
        (grant("g", 10, participant="who"), "unknown_participant"),
    ],
)
def test_an_act_that_cannot_be_done_is_refused_by_name(floor, act, code):
    for opened in (listing("da"), listing("rt", "real_time"), listing("closed", periods=[1])):
        floor.do(opened)
    floor.do(CloseGate(auction="closed"))
    version = floor.sequencer.version
    assert codes(floor.tell(act)) == [code]
    assert floor.sequencer.version == version


def test_a_failure_holds_only_its_own_periods_later_stages_until_it_is_rerun(floor):
    for opened in (listing("da"), listing("rt", "real_time"), listing("other", periods=[1])):
        floor.do(opened)
        floor.do(
            Orders(auction=opened.auction, submit=[*CONGESTED, bid("must", "load", 9e3, None)])
        )
        floor.do(CloseGate(auction=opened.auction))
    floor.fail("da")
    assert set(floor.state.next_in_line()) == {"da", "other"}
    assert codes(floor.tell(Orders(auction="da", cancel=["demand"]), "load")) == ["gate_closed"]
    floor.do(Orders(auction="da", participant="load", cancel=["must"]))
    floor.do(derate(70))
    floor.do(RerunAuction(auction="da", reason="without the must-serve bid"))
    assert floor.clear("da").flows == {"A-B": 70}
    assert set(floor.state.next_in_line()) == {"rt", "other"}
    assert (states(floor)[-2:], alerts(floor)) == (["failed", "rerun"], ["infeasible"])
    assert [each.reason for each in entries(floor.log, RerunAuction)] == [
        "without the must-serve bid"
    ]


def test_rights_pass_a_cancelled_day_ahead_auction_and_settle_in_real_time(floor):
    floor.trade(listing("rights", "forward"), [right("r", 50)])
    floor.do(listing("da"))
    floor.do(CancelAuction(auction="da"))
    assert codes(floor.submit("da", bid("b"))) == ["auction_cancelled"]
    result = floor.trade(listing("rt", "real_time"), CONGESTED)
    assert result.payments["trader"] == 50 * (50 - 20)


def test_rights_wait_for_the_auction_that_replaces_a_cancelled_last_stage(floor):
    floor.trade(listing("rights", "forward"), [right("r", 50)])
    floor.do(listing("rt", "real_time"))
    floor.do(CancelAuction(auction="rt"))
    assert alerts(floor) == ["positions_unsettled"]
    assert floor.trade(listing("again", "real_time"), CONGESTED).payments["trader"] == 1500
    assert floor.state.results == {}


def test_cancelling_a_closed_auction_fences_its_flow(open_floor, log_settings):
    floor = open_floor(log_settings)
    floor.do(listing("a"))
    floor.do(CloseGate(auction="a"))
    with take_auction(floor.log, "a") as writer:
        floor.do(CancelAuction(auction="a"))
        with pytest.raises(FencedError):
            writer.commit([Message("prices", b"{}")])
    assert (states(floor), alerts(floor)) == (["open", "closed", "cancelled"], [])
    assert list(published(floor.log, "prices", Prices)) == []


def test_a_cancellation_that_is_refused_stops_no_clearing(floor):
    floor.tell(listing("a"), id="used")
    floor.do(CloseGate(auction="a"))
    assert codes(floor.tell(CancelAuction(auction="a"), id="used")) == ["event_id_reused"]
    assert floor.state.live["a"].status == "closed"


def test_a_cancellation_fences_the_flow_however_its_json_is_escaped(floor):
    floor.do(listing("a"))
    floor.do(CloseGate(auction="a"))
    plain = message(CancelAuction(auction="a"))
    escaped = plain._replace(value=plain.value.replace(b".cancel", rb"\u002ecancel"))
    with take_auction(floor.log, "a") as writer:
        assert floor.deliver(escaped, "operator").status == "accepted"
        with pytest.raises(FencedError):
            writer.commit([Message("prices", b"{}")])


def test_a_result_that_the_sequencer_has_not_seen_yet_beats_a_cancellation(floor, monkeypatch):
    from flows.sequencer import loop

    floor.do(listing("a"))
    floor.do(CloseGate(auction="a"))
    stop_clearing = loop.stop_clearing

    def publish_first(*arguments):
        floor.clear("a", drain=False)
        stop_clearing(*arguments)

    monkeypatch.setattr(loop, "stop_clearing", publish_first)
    assert codes(floor.tell(CancelAuction(auction="a"))) == ["already_published"]
    assert "cancelled" not in states(floor)


def test_an_update_holds_for_its_periods_and_for_auctions_not_yet_closed(floor):
    floor.do(listing("closed", periods=[1]))
    floor.do(Orders(auction="closed", submit=CONGESTED))
    floor.do(CloseGate(auction="closed"))
    floor.do(derate(40, 1, 4))
    floor.do(derate(None, 3, 4))
    flows = [floor.trade(listing(f"a{n}", periods=[n]), CONGESTED).flows for n in (0, 2, 3)]
    assert [each["A-B"] for each in [floor.clear("closed").flows, *flows]] == [100, 100, 40, 100]


def test_a_strip_is_offered_its_share_of_its_tightest_period(floor):
    floor.do(derate(40, 1, 2))
    strip = listing("strip", "forward", [0, 1, 2], capacity_share=0.5)
    assert floor.trade(strip, [right("r", 50)]).awards == {"r": 20}


def test_an_update_warns_at_once_only_where_it_undercuts_what_was_sold(floor):
    floor.trade(listing("rights", "forward", [0], capacity_share=0.6), [right("r", 60)])
    assert floor.do(derate(80)).warnings == floor.do(derate(10, 1, 2)).warnings == ()
    [warning] = floor.do(derate(40, 0, 1)).warnings
    assert "'A-B' falls from 60 to 40 MW" in warning.message
    assert list(published(floor.log, "gates", NetworkChanged))[-1].warnings == (warning,)
    assert alerts(floor) == ["nesting_limit"]
    result = floor.trade(listing("da"), CONGESTED)
    assert result.shortfall == (60 - 40) * 30
    assert alerts(floor)[-1] == "revenue_inadequate"


def test_an_order_that_an_outage_rules_out_is_voided_and_the_rest_clear(floor):
    floor.do(listing("a", "forward"))
    for order in (FLOWGATE, *CONGESTED):
        floor.submit("a", order)
    floor.do(derate(None, in_service=False))
    assert codes(floor.submit("a", FLOWGATE | {"id": "g"})) == ["unknown_element"]
    floor.do(CloseGate(auction="a"))
    assert floor.clear("a").awards == {"cheap": 0, "dear": 150, "demand": 150}
    [awards] = floor.awards("trader")
    assert [(each.order, each.code) for each in awards.voided] == [("f", "unknown_element")]


def test_a_new_network_may_not_drop_a_node_where_positions_are_held(floor):
    floor.do(grant("g", 10))
    assert codes(floor.tell(NetworkUpdate(network={"nodes": [{"id": "A"}]}))) == ["node_in_use"]
    floor.do(NetworkUpdate(network=NETWORK | {"nodes": [*NETWORK["nodes"], {"id": "C"}]}))
    floor.do(listing("a"))
    assert floor.submit("a", bid("b", node="C")).status == "accepted"


def test_allocated_rights_take_capacity_and_are_paid_like_bought_ones(floor):
    act = grant("first", 60, [0, 1])
    floor.tell(act, id="once")
    assert floor.tell(act, id="once").resent
    sold = floor.trade(listing("round", "forward", [0]), [right("r", 30, 5, "gen")])
    assert sold.awards == {"r": 30}
    assert codes(floor.tell(grant("second", 11))) == ["not_feasible"]
    floor.do(grant("second", 10))
    paid = [floor.trade(listing(f"da{n}", periods=[n]), CONGESTED).payments for n in (0, 1)]
    assert [each["trader"] for each in paid] == [Decimal(70 * 30), Decimal(60 * 30)]


def test_rule_7a_and_rights_do_not_go_together(floor):
    floor.do(listing("rights", "forward"))
    no_rent = listing("da", terms={"design": "uppo", "cost_recovery": "generation"})
    assert codes(floor.tell(no_rent)) == ["rights_without_rent"]


def test_a_settled_period_takes_no_further_auction_or_rights(floor):
    floor.trade(listing("rt", "real_time"), CONGESTED)
    floor.restart()
    assert codes(floor.tell(listing("again", "real_time"))) == ["stage_order"]
    assert codes(floor.tell(grant("g", 10))) == ["stage_order"]


def test_cancelling_the_last_stage_while_an_earlier_one_is_live_raises_an_alert(floor):
    for act in (listing("da"), listing("rt", "real_time"), CancelAuction(auction="rt")):
        floor.do(act)
    assert alerts(floor) == ["positions_unsettled"]


def test_a_new_credit_limit_in_the_market_file_keeps_the_participants_token(floor):
    floor.do(Register(participant={"name": "gen", "token_sha256": "a" * 64}))
    floor.market = market(participants=[{"name": "gen", "credit_limit": "5.00"}])
    floor.restart()
    known = floor.state.participants["gen"]
    assert (known.credit_limit, known.token_sha256) == (5, "a" * 64)


def test_a_state_too_large_for_a_snapshot_goes_without_one(open_floor, monkeypatch):
    monkeypatch.setattr("flows.sequencer.loop.SNAPSHOT_BYTES_MIN", 1)
    monkeypatch.setattr("flows.sequencer.loop.VALUE_BYTES_MAX", 100)
    floor = open_floor()
    assert floor.trade(listing("da"), CONGESTED).prices == {"A": 20, "B": 50}
    assert floor.log.last("snapshots") is None


def test_a_sequencer_that_slept_through_an_auction_steps_down(floor):
    sleeper, floor.sequencer = floor.sequencer, Sequencer(floor.log, floor.market)
    floor.trade(listing("da"), CONGESTED)
    with sleeper, pytest.raises(FencedError):
        sleeper.drain()
