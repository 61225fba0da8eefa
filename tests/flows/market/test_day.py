"""A day as one auction in the running market: its calendar, its network and what it publishes."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from flows.market.calendar import check_calendar, delivering
from flows.market.journal import published
from flows.market.replay import cleared, replay
from gateclose import clear
from schemas import Network
from schemas.events import PRICES
from schemas.inputs import Allocate, CloseGate, NetworkUpdate
from schemas.outputs import Prices
from tests.flows.blocks import block
from tests.flows.floor import NETWORK, bid, codes, listing, market, offer, period, right

DAY = (0, 1)
STAGE = {
    "name": "da",
    "stage": "day_ahead",
    "design": "standard",
    "strip": "day",
    "opens": {"days_before": 2, "at": "12:00"},
    "gate": {"days_before": 1, "at": "12:00"},
}


def each_period(*orders):
    return [o | {"id": f"{o['id']}{n}", "period": period(n)} for n in DAY for o in orders]


def congested():
    return each_period(offer("cheap"), offer("dear", price=50, node="B"), bid("demand"))


def in_second_period(*changes):
    return NetworkUpdate(changes=changes, start=datetime(2040, 1, 1, 1, tzinfo=UTC))


def replays(floor):
    found = list(replay(floor.log))
    return found and all(each == type(each)(each.auction) for each in found)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("day", "hours"), [((3, 29), 23), ((6, 17), 24), ((10, 25), 25)])
def test_a_day_is_one_auction_however_long(minutes, day, hours):
    stage = STAGE | {"price_rule": "midpoint", "commitment_pricing": "make_whole"}
    rome = market(time_zone="Europe/Rome", period_minutes=minutes, stages=[stage])
    check_calendar(rome)
    [auction] = delivering(rome, date(2026, *day))
    assert len(auction.terms.periods) == hours * 60 // minutes
    assert (auction.terms.price_rule, auction.terms.makes_whole) == ("midpoint", True)


def test_only_a_forward_round_sells_a_week():
    with pytest.raises(ValueError, match="a period or a day"):
        market(stages=[STAGE | {"strip": "week"}])


def test_rights_pay_out_and_real_time_settles_by_period(floor):
    granted = {"participant": "trader", "type": "obligation", "source": "A", "sink": "B"}
    floor.do(Allocate(id="grant", periods=[period(0)], positions=[granted | {"quantity": 10}]))
    floor.do(in_second_period({"element": "A-B", "limit": 200}))
    floor.trade(listing("day", periods=DAY), congested())
    prices = [(e.periods, e.prices["B"]) for e in published(floor.log, PRICES, Prices)]
    assert prices == [((period(0),), 50), ((period(1),), 20)]
    assert [each.payment for each in floor.awards("trader")] == [10 * 30]
    floor.trade(listing("rt", "real_time", [1]), [offer("cheap"), bid("demand", quantity=160)])
    assert [each.payment for each in floor.awards("load")] == [-150 * 50, -150 * 20, -10 * 20]
    assert replays(floor)


def test_a_line_is_out_in_only_its_own_periods(open_floor):
    second = {"id": "second", "from": "A", "to": "B", "reactance": 1}
    floor = open_floor(network=NETWORK | {"lines": [*NETWORK["lines"], second]})
    floor.do(listing("day", periods=DAY, terms={"design": "jetra"}))
    floor.do(in_second_period({"element": "second", "in_service": False}))
    for order in [*congested(), block("base", price=1)]:
        assert not floor.submit("day", order).refusals
    floor.do(CloseGate(auction="day"))
    result = floor.clear("day")
    flows = [each.flows for each in result.periods.values()]
    assert flows == [{"A-B": 75, "second": 75}, {"A-B": 100}]
    [(case, _)] = cleared(floor.log)
    assert clear(case) == result


def test_a_schedule_is_refused_in_the_period_that_cuts_its_path(floor):
    floor.do(listing("day", periods=DAY, terms={"design": "jetra"}))
    floor.do(in_second_period({"element": "A-B", "in_service": False}))
    receipt = floor.submit("day", *each_period(right("deal", type="bilateral")))
    assert (receipt.accepted, codes(receipt)) == (("deal0",), ["between_islands"])


def test_each_period_keeps_its_own_limits_under_an_update(open_floor):
    line = NETWORK["lines"][0] | {"emergency_limit": 120, "by_period": {period(5): {"limit": 1}}}
    cut = {"id": "cut", "limit": 80, "lines": {"A-B": 1}, "by_period": {period(0): {"limit": 70}}}
    floor = open_floor(network=NETWORK | {"lines": [line], "constraints": [cut]})
    lifted = {"element": "cut", "in_service": False}
    floor.do(in_second_period({"element": "A-B", "limit": 40}, lifted))
    stored = floor.state.network_of(listing("day", periods=DAY)).model_dump_json()
    assert period(5) not in stored
    first, second = (Network.model_validate_json(stored).during([period(n)]) for n in DAY)
    assert (first.lines[0].limit, first.lines[0].emergency_limits_mw) == (100, (120, 120))
    assert (second.lines[0].limit, second.lines[0].emergency_limits_mw) == (40, (40, 40))
    assert ([each.limit for each in first.constraints], second.constraints) == ([70], ())


def test_the_periods_payments_add_up_with_the_make_whole_of_the_day(floor):
    orders = each_period(offer("cheap", quantity=100), offer("dear", price=90), bid("d", node="A"))
    orders += [block("base", "trader", mw=60, price=30)]
    terms = {"commitment_pricing": "make_whole"}
    result = floor.trade(listing("day", periods=DAY, terms=terms), orders)
    # The block displaces the dear offer, the price falls to 20, and it loses 10 on 120 MWh.
    first, last = floor.awards("trader")
    assert (first.payment, last.payment) == (60 * 20, 60 * 20 + 1200)
    assert (first.awards, first.blocks, last.blocks["base"].ratio) == ({"base": 60}, None, 1)
    for name, payment in result.payments.items():
        events = floor.awards(name)
        assert sum(each.payment for each in events) == payment
        assert all(sum(line.amount for line in each.lines) == each.payment for each in events)
    assert result.payments["load"] == Decimal(-300 * 20 - 1200)


def test_ids_parents_and_groups_are_each_participants_own(floor):
    floor.do(listing("day", periods=DAY))
    floor.submit("day", *each_period(bid("demand", node="A")))
    floor.submit("day", *each_period(offer("peak", price=60)))
    # Only the trader's child gains enough to cover its parent's loss at a price of 60.
    for name, parent_price in (("gen", 99), ("trader", 70)):
        family = block("child", name, price=40, parent="p"), block("p", name, price=parent_price)
        assert not floor.submit("day", *family, block("alt", name, price=1, group="g")).refusals
    store = {"id": "p", "participant": "load", "node": "A", "capacity": 5}
    floor.submit("day", store | {"charge_limit": 5, "discharge_limit": 5, "price": 1})
    floor.restart()
    floor.do(CloseGate(auction="day"))
    floor.clear("day")
    ratios = {
        name: {own: each.ratio for own, each in floor.awards(name)[-1].blocks.items()}
        for name in ("gen", "trader")
    }
    assert ratios == {
        "gen": {"alt": 1, "child": 0, "p": 0},
        "trader": dict.fromkeys(ratios["gen"], 1),
    }
    assert floor.awards("load")[-1].schedules == {"p": {period(0): 0, period(1): 0}}
    assert not any(b"@" in record.value for record in floor.log.read("results.trader"))
    assert replays(floor)


def test_a_family_is_void_with_the_node_of_its_parent(floor):
    floor.do(listing("day", periods=DAY))
    floor.submit("day", block("z", node="B"), block("a", parent="z"), block("other"))
    floor.do(NetworkUpdate(network={"nodes": [{"id": "A"}]}))
    floor.do(CloseGate(auction="day"))
    assert floor.clear("day").blocks.keys() == {"other"}
    voided = {each.order: each.code for each in floor.awards("gen")[-1].voided}
    assert voided == {"z": "unknown_node", "a": "unknown_parent"}


def test_each_period_of_a_day_feeds_the_next_charges(floor):
    day = listing("day", periods=DAY, terms={"design": "charges"}, series="da")
    floor.trade(day, congested())
    assert len(floor.state.observed["da"]) == len(DAY)
    assert replays(floor)


def test_options_are_sold_period_by_period(floor):
    held = {"participant": "trader", "type": "option", "source": "A", "sink": "B", "quantity": 50}
    floor.do(Allocate(id="grant", periods=[period(n) for n in DAY], positions=[held]))
    floor.do(listing("day", periods=DAY, terms={"design": "jetra"}))
    sales = each_period(right("sale", type="option", side="sell"))
    # A day-ahead auction buys every option back, so none is left to sell in any period.
    assert codes(floor.submit("day", *sales)) == ["option_not_held"] * 2


def test_a_block_goes_from_its_topic_to_its_invoice(floor):
    """The trader's offer sets a price of 50, and has the id that gen chose for its block."""
    others = each_period(offer("own", "trader", price=50), bid("demand", node="A"))
    floor.trade(listing("day", periods=DAY), [block("own0", mw=40), *others])
    last = floor.awards("gen")[-1]
    assert (last.blocks["own0"].ratio, last.blocks["own0"].surplus) == (1, 80 * (50 - 20))
    invoices = floor.bill()
    assert [(line.kind, line.mwh) for line in invoices["gen"].lines] == [("trade", 80)]
    totals = {name: each.total for name, each in invoices.items()}
    assert totals == {"gen": 80 * 50, "trader": 220 * 50, "load": -300 * 50}
    assert replays(floor)
