"""The design `charges` in a live market: the paper's six nodes, period after period."""

from decimal import Decimal

import pytest

from flows.market.journal import published
from schemas.events import GATES, PRICES
from schemas.outputs import Gate, Prices
from tests.clearing.charges.books import six_node
from tests.flows.floor import listing

ON_NODE_1 = [0.00, 0.90, -1.66, 0.77, -2.43, -0.25]
"""Table 4.7."""


def open_market(open_floor, schedules=()):
    case = six_node()
    orders = [order.model_dump(exclude_defaults=True) for order in case.orders] + list(schedules)
    floor = open_floor(
        network=case.network, participants=[{"name": o["participant"]} for o in orders]
    )

    def trade(hour, rule):
        terms, charges = {"design": "charges"}, {"rule": rule}
        opened = listing(f"h{hour}", periods=[hour], terms=terms, series="day", charges=charges)
        return floor.trade(opened, orders)

    return floor, trade


def announced(floor):
    opened = [gate for gate in published(floor.log, GATES, Gate) if gate.state == "open"]
    return [gate.terms.announced for gate in opened]


def test_each_period_learns_from_the_last_though_the_sequencer_restarts_between_them(open_floor):
    floor, trade = open_market(open_floor)
    for hour in range(3):
        trade(hour, "secant")
        floor.restart()
        floor.sequencer.drain()
    first, _, last = announced(floor)
    assert set(first.charges.values()) == {0}
    assert list(last.charges.values()) == pytest.approx(ON_NODE_1, abs=0.005)
    prices = list(published(floor.log, PRICES, Prices))
    costs = [float(each.counter_purchase_cost) for each in prices]
    assert costs[::2] == pytest.approx([7552.33 - 7482.79, 0], abs=0.06)
    assert (prices[-1].charges, round(prices[-1].energy_price, 2)) == (last.charges, 17.05)
    assert not any(b"withdrawals" in record.value for record in floor.log.read(PRICES))


def test_a_bilateral_schedule_pays_the_charges_that_were_published_at_the_opening(open_floor):
    schedule = {"id": "b", "participant": "B", "side": "buy", "type": "bilateral", "quantity": 10}
    floor, trade = open_market(open_floor, [schedule | {"source": "2", "sink": "5"}])
    result = [trade(hour, "gradient") for hour in range(2)][-1]
    charges = announced(floor)[-1].charges
    assert charges["2"] > charges["5"]
    assert result.payments["B"] == round(Decimal(-10 * (charges["2"] - charges["5"])), 2)
