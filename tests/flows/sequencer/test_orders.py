import json

import pytest

from flows.log import ORDERS, Message
from flows.market.journal import published
from flows.market.submission import message
from schemas.inputs import CloseGate, Orders, Register, Resume, Suspend
from schemas.market import Participant
from schemas.outputs import Receipt
from tests.flows.floor import CONGESTED, bid, codes, in_seconds, listing, offer, right


@pytest.fixture
def floor(floor):
    floor.do(listing("da"))
    return floor


def raw(floor, value, sender="gen"):
    return floor.deliver(Message(ORDERS + sender, value), sender)


def event(data, **fields):
    head = {"specversion": "1.0", "id": "1", "source": "desk", "type": "gateclose.orders.v1"}
    return json.dumps(head | {"data": data} | fields, indent=2).encode()


def test_submit_replace_and_cancel_change_the_book(floor):
    receipt = floor.submit("da", offer("a"), offer("b"))
    assert (receipt.status, receipt.accepted) == ("accepted", ("a", "b"))
    floor.do(Orders(auction="da", replace=[offer("a", price=31)], cancel=["b"]), "gen")
    assert {key: order.price for key, order in floor.book("da").items()} == {("gen", "a"): 31}


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"submit": [offer("a", price=21)]}, "exists_with_different_terms"),
        ({"replace": [offer("b")]}, "unknown_order"),
        ({"cancel": ["b"]}, "unknown_order"),
        ({"cancel": ["a"], "participant": "load"}, "wrong_participant"),
        ({"submit": [offer("b", "load")]}, "wrong_participant"),
        ({"submit": [offer("b", priority=1)]}, "priority_not_allowed"),
        ({"submit": [bid("b", "gen", pricing="zonal")]}, "zonal_pricing_not_allowed"),
        ({"submit": [offer("b", node="C")]}, "unknown_node"),
        ({"submit": [right("b", participant="gen")]}, "type_not_allowed"),
        ({"submit": [offer("b")], "auction": "other"}, "unknown_auction"),
        ({}, "invalid_event"),
    ],
)
def test_a_refusal_has_its_name_and_changes_nothing(floor, changes, code):
    floor.submit("da", offer("a"))
    before = floor.book("da")
    receipt = floor.tell(Orders(**{"auction": "da"} | changes), "gen")
    assert (receipt.status, codes(receipt)) == ("refused", [code])
    assert floor.book("da") == before


@pytest.mark.parametrize(
    ("auction", "odd", "code"),
    [
        ("uppo", {"price": 3000.01}, "price_out_of_bounds"),
        ("uppo", {"price": -0.01}, "price_out_of_bounds"),
        ("rt", {"price_end": 3001}, "price_out_of_bounds"),
        ("uppo", {"node": "C"}, "unknown_node"),
        ("uppo", {"min_quantity": 1}, "min_quantity_not_allowed"),
        ("uppo", {"type": "reactive"}, "type_not_allowed"),
        ("uppo", {"id": "o0"}, "exists_with_different_terms"),
        ("rt", {"virtual": True}, "not_physical"),
    ],
)
def test_one_odd_order_is_found_among_plain_ones(floor, auction, odd, code):
    floor.do(listing("uppo", periods=[1], terms={"design": "uppo"}))
    floor.do(listing("rt", "real_time"))
    orders = [offer(f"o{at}", price=10 + at) for at in range(5)]
    orders[2] |= odd
    receipt = floor.submit(auction, *orders)
    assert (receipt.accepted, codes(receipt)) == (("o0", "o1", "o3", "o4"), [code])


def test_a_malformed_order_costs_only_itself_unless_the_batch_is_all_or_nothing(floor):
    orders = [offer("good"), offer("bad", quantity=-1), "nonsense", offer("far", node="C")]
    whole = raw(floor, event({"auction": "da", "submit": orders, "all_or_nothing": True}))
    assert codes(whole) == ["invalid_order", "invalid_order", "unknown_node", "batch_refused"]
    assert (whole.accepted, floor.book("da")) == ((), {})
    part = raw(floor, event({"auction": "da", "submit": orders}, traceparent="an extension"))
    assert (part.status, part.accepted) == ("partly_accepted", ("good",))
    assert [refusal.order for refusal in part.refusals] == ["bad", None, "far"]
    assert "submit[1]: quantity" in part.refusals[0].message


TWICE = b'"price": 1, "price"'


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (b"\xff\xfe\x00", "unreadable"),
        (b"[]", "unreadable"),
        (b"[" * 100_000, "unreadable"),
        (event({"auction": "da", "submit": [offer("a", price=float("nan"))]}), "unreadable"),
        (event({"auction": "da"}, id="\ud800"), "unreadable"),
        (event({}, specversion="0.3"), "unreadable"),
        (event({}, type="gateclose.orders.v9"), "unknown_event_type"),
        (event({"auction": "da"}, type="gateclose.control.close.v1"), "wrong_topic"),
        (event(None), "invalid_event"),
        (event({"auction": "da\n\x00", "cancel": ["a"]}), "invalid_event"),
        (event({"auction": "da", "submit": [offer("a", quantity=10**400)]}), "invalid_order"),
        (event({"auction": "da", "submit": [{}] * 10_001}), "too_many_orders"),
        (event({"auction": "da"}, datacontenttype="text/xml"), "unreadable"),
        (event({"auction": "da", "submit": [offer("a")]}).replace(b'"price"', TWICE), "unreadable"),
    ],
    ids=range(14),
)
def test_an_unreadable_message_is_set_aside_and_blocks_nobody(floor, value, code):
    assert codes(raw(floor, value)) == [code]
    assert floor.submit("da", offer("next")).status == "accepted"
    floor.restart()
    assert list(floor.book("da")) == [("gen", "next")]


def test_a_resend_repeats_the_answer_and_not_the_effect(floor):
    first = Orders(auction="da", submit=[offer("a")])
    floor.tell(first, "gen", id="one")
    floor.do(Orders(auction="da", cancel=["a"]), "gen")
    floor.restart()
    again = floor.tell(first, "gen", id="one")
    assert (again.status, again.accepted, again.resent) == ("accepted", ("a",), True)
    assert floor.book("da") == {}
    other = floor.tell(Orders(auction="da", submit=[offer("z")]), "gen", id="one")
    assert codes(other) == ["event_id_reused"]
    floor.do(CloseGate(auction="da"))
    floor.clear("da")
    assert floor.tell(first, "gen", id="one").resent
    assert codes(floor.tell(first, "gen", id="two")) == ["gate_closed"]


def test_the_same_order_in_a_new_event_is_accepted_once(floor):
    assert [floor.submit("da", offer("a")).status for _ in range(2)] == ["accepted"] * 2
    assert len(floor.book("da")) == 1


def test_two_participants_may_choose_one_id_and_each_sees_its_own(floor):
    orders = [offer("1", quantity=60), bid("1", quantity=40), bid("1@gen", "trader", 5)]
    floor.trade(listing("rt", "real_time", [1]), orders)
    [gen], [load], [trader] = map(floor.awards, ("gen", "load", "trader"))
    assert (gen.awards, load.awards, trader.awards) == ({"1": 45}, {"1": 40}, {"1@gen": 5})
    assert [line.order for line in gen.lines] == ["1"]
    assert str(gen.payment) == "900.00"  # 45 MW at 20


def test_registration_grants_priority_and_zonal_pricing(floor):
    floor.do(Register(participant=Participant(name="pump <b>/é", zonal_pricing=True, priority=7)))
    floor.submit("da", bid("p", "pump <b>/é", pricing="zonal"))
    [order] = floor.book("da").values()
    assert (order.priority, order.pricing) == (7, "zonal")


def test_only_the_operator_can_place_an_order_that_must_be_served(floor):
    floor.submit("da", bid("any", price=None, quantity=1e6))
    floor.do(Orders(auction="da", submit=[offer("must", price=None, quantity=10, priority=3)]))
    book = floor.book("da")
    assert (book["load", "any"].price, book["gen", "must"].price) == (3000, None)
    floor.do(CloseGate(auction="da"))
    assert floor.clear("da").awards == {"any": 10, "must": 10}


def test_a_participant_is_told_what_was_cut_from_its_must_run_offer(floor):
    floor.submit("da", bid("town", node="A", quantity=30))
    floor.do(Orders(auction="da", submit=[offer("wind", price=None, quantity=100)]))
    floor.do(CloseGate(auction="da"))
    floor.clear("da")
    assert [each.curtailed for each in floor.awards("gen")] == [{"wind": 70}]
    assert [each.curtailed for each in floor.awards("load")] == [None]


def test_strangers_and_the_suspended_are_refused(floor):
    floor.log.append([message(Orders(auction="da", submit=[offer("a", "who")]), "who")])
    floor.until(lambda: floor.state.offsets.get("orders.who"))
    assert codes(floor.submit("da", offer("a", "who"))) == ["unknown_participant"]
    for_stranger = floor.tell(Orders(auction="da", submit=[offer("a", "who")]))
    assert codes(for_stranger) == ["unknown_participant"]
    floor.submit("da", offer("kept"))
    floor.do(Suspend(participant="gen"))
    assert codes(floor.submit("da", offer("b"))) == ["participant_suspended"]
    floor.do(Resume(participant="gen"))
    floor.submit("da", offer("c"))
    assert list(floor.book("da")) == [("gen", "c"), ("gen", "kept")]


def test_a_participant_cannot_pass_for_the_operator(floor):
    value = event({"auction": "da", "submit": [offer("a", priority=0)]})
    floor.log.append([Message("orders.operator", value)])
    floor.until(lambda: floor.state.offsets.get("orders.operator"))
    assert codes(list(published(floor.log, "audit", Receipt))[-1]) == ["unknown_participant"]


def test_a_book_has_room_for_so_many_of_one_participants_orders(open_floor):
    floor = open_floor(limits={"orders_per_auction": 2})
    floor.do(listing("da"))
    receipt = floor.submit("da", offer("a"), offer("b"), offer("c"))
    assert (receipt.accepted, codes(receipt)) == (("a", "b"), ["too_many_orders"])
    floor.do(Orders(auction="da", cancel=["a"], submit=[offer("c")]), "gen")


def test_a_sender_of_nothing_but_refusals_is_slowed(floor):
    futile = message(Orders(auction="da", cancel=["x"] * 10_000), "gen")
    floor.log.append([futile] * 3)
    floor.sequencer.drain()
    receipts = list(published(floor.log, "results.gen", Receipt))
    assert [set(codes(r)) for r in receipts] == [{"unknown_order"}, *[{"rate_limited"}] * 2]


def test_a_gate_takes_nothing_before_it_opens(floor):
    floor.do(listing("later", periods=[1], opens=in_seconds(3600)))
    assert codes(floor.submit("later", offer("a"))) == ["gate_not_open"]


def test_only_a_holder_can_sell_an_option(floor):
    floor.trade(listing("first", "forward", [1]), [right("o", 30, type="option")])
    floor.do(listing("second", "forward", [1]))
    sale = {"type": "option", "side": "sell"}
    receipt = floor.submit("second", right("a", 20, **sale), right("b", 20, **sale))
    assert (receipt.accepted, codes(receipt)) == (("a",), ["option_not_held"])
    floor.do(Orders(auction="second", replace=[right("a", 30, **sale)]), "trader")
    floor.do(Orders(auction="second", cancel=["a"], submit=[right("b", 30, **sale)]), "trader")
    assert codes(floor.submit("second", right("c", 1, 1, "gen", **sale))) == ["option_not_held"]


def test_public_topics_name_no_order_and_no_participant(floor):
    floor.trade(listing("rt", "real_time", [1]), CONGESTED)
    floor.do(CloseGate(auction="da"))
    floor.fail("da")
    public = b"".join(r.value for topic in ("prices", "gates") for r in floor.log.read(topic))
    assert b'"prices":{"A":20.0,"B":50.0}' in public
    assert b'"cause":"infeasible"' in public
    for word in (b'"cheap"', b'"demand"', b'"gen"', b'"load"', b"secret"):
        assert word not in public
    own = b"".join(record.value for record in floor.log.read("results.load"))
    assert b'"demand"' in own
    assert b'"cheap"' not in own
