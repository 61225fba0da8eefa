"""Registering units, and what the sequencer asks of offers of units and reserves."""

import pytest

from flows.market.acts import acts
from flows.market.submission import message
from flows.sequencer.credit import Exposures
from gateclose.order_events import orders_message
from schemas.inputs import NetworkUpdate, Orders, RegisterUnits, Suspend
from schemas.orders import OPERATOR
from tests.flows.floor import bid, codes, listing, offer, period
from tests.flows.units import COAL, SPINNING, by_period, costs, day, real_time, register, reserve


def test_bad_terms_are_refused_by_name_and_nothing_is_taken(open_floor):
    floor = open_floor(lot_size=1, limits={"linked_orders_per_auction": 2})
    faults = {
        "minimum_above_maximum": {"minimum_output": 101},
        "limit_below_minimum": {"start_limit": 39},
        "unknown_node": {"node": "C"},
        "quantity_off_lot": {"maximum_output": 99.5},
    }
    for code, terms in faults.items():
        receipt = floor.tell(RegisterUnits(units=[COAL | {"id": "good"}, COAL | terms]), "gen")
        assert codes(receipt) == [code]
        assert "unit 'coal'" in receipt.refusals[0].message
    events = {
        "too_many_units": RegisterUnits(units=[COAL | {"id": name} for name in "abc"]),
        "unknown_unit": RegisterUnits(retire=["coal"]),
        "wrong_participant": RegisterUnits(units=[COAL], participant="load"),
    }
    assert [codes(floor.tell(each, "gen"))[0] for each in events.values()] == list(events)
    for data in ({}, {"units": [COAL, COAL]}, {"units": [COAL | {"initial": {"on": True}}]}):
        outgoing = orders_message(data, "gen", "1", RegisterUnits)
        assert codes(floor.deliver(outgoing, "gen")) == ["invalid_event"]
    floor.do(Suspend(participant="gen"))
    assert codes(register(floor)) == ["participant_suspended"]
    assert not floor.state.units_of("gen")


def test_a_registration_acts_once_and_the_operator_may_send_it(floor):
    first = RegisterUnits(units=[COAL])
    floor.tell(first, "gen", "one")
    retired = RegisterUnits(retire=["coal"], participant="gen")
    floor.deliver(message(retired, by="ada"), OPERATOR)
    floor.restart()
    assert floor.tell(first, "gen", "one").resent
    assert not floor.state.units_of("gen")
    assert [(each.by, each.act, each.subject) for each in acts(floor.log)] == [
        ("ada", "units", "gen")
    ]


def test_a_participant_offers_only_the_costs_of_its_own_units(floor):
    register(floor)
    floor.do(day("mon", 0))
    falling = [{"up_to": 50, "price": 30}, {"up_to": 100, "price": 20}]
    steps = [{"period": period(0), "price": 1, "quantity": 1}]
    must_run = {"id": "c", "participant": "gen", "side": "sell", "node": "A", "must_run": True}
    offers = {
        "unknown_unit": costs("other"),
        "unit_terms_not_allowed": costs() | COAL,
        "cost_not_convex": costs(costs=falling),
        "price_out_of_bounds": costs(price=5000),
        "must_run_not_allowed": must_run | {"steps": steps},
        "reserve_not_required": reserve(participant="gen", profile=by_period(0, 5)),
    }
    assert [codes(floor.submit("mon", each))[0] for each in offers.values()] == list(offers)
    assert codes(floor.submit("mon", costs(participant="trader"))) == ["unknown_unit"]
    for field, claim in {"initial": {"on": True}, "commitment": [], "must_run": True}.items():
        data = {"auction": "mon", "submit": [costs(**{field: claim})]}
        [refusal] = floor.deliver(orders_message(data, "gen", "1"), "gen").refusals
        assert (refusal.code, field in refusal.message) == ("invalid_order", True)
    assert not floor.book("mon")
    floor.do(listing("no_loss", periods=(5, 6)))
    assert codes(floor.submit("no_loss", costs())) == ["needs_make_whole"]


def test_the_operator_may_state_where_a_unit_starts(floor):
    floor.do(day("mon", 0))
    floor.do(Orders(auction="mon", submit=[costs(initial={"on": True, "output": 80}) | COAL]))
    assert floor.book("mon")["gen", "coal"].initial.output == 80


def test_a_requirement_keeps_its_nodes_in_the_network(floor):
    zonal = [SPINNING | {"nodes": ["B"]}]
    floor.do(day("mon", 0, reserve_requirements=zonal))
    assert codes(floor.tell(NetworkUpdate(network={"nodes": [{"id": "A"}]}))) == ["unknown_node"]
    forward = listing("fw", "forward", [9], reserve_requirements=zonal)
    assert codes(floor.tell(forward)) == ["reserves_not_allowed"]


@pytest.mark.parametrize(("stated", "uplift"), [(None, 500), (12, 12)])
def test_credit_covers_units_and_what_buyers_fund(open_floor, stated, uplift):
    floor = open_floor(credit_uplift=stated)
    register(floor)
    floor.do(day("mon", 0, terms={"price_floor": -50}, reserve_requirements=[SPINNING]))
    floor.do(real_time(0, terms={"price_floor": -50}))

    def needed(auction, order):
        before = Exposures(floor.state).total(order["participant"])
        assert not floor.submit(auction, order).refusals
        return (Exposures(floor.state).total(order["participant"]) - before) / 100

    assert needed("mon", costs(price=-2, no_load_cost=-10)) == 3 * (2 * 100 + 10)
    assert needed("rt0", costs()) == 50 * 100
    assert needed("mon", reserve(profile=by_period(0, 5))) == 0
    assert needed("mon", offer("sale", period=period(0))) == 0
    assert needed("mon", bid("d", quantity=10, period=period(0))) == 10 * (100 + uplift)
    assert needed("rt0", bid("d", quantity=10)) == 10 * 100
