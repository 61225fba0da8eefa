import random
from decimal import Decimal

import pytest

from flows.market.increments import is_multiple
from schemas.inputs import Orders
from tests.flows.floor import bid, codes, listing, period, right

UNITS = {"currency": "EUR", "price_tick": 0.05, "lot_size": 0.1}
OWN = {"id": "x", "participant": "load", "node": "A"}
BLOCK = OWN | {"side": "buy", "price": 20.05, "profile": {period(0): 0.3}}
STEP = {"period": period(0), "price": 20, "quantity": 5}
COMPLEX = OWN | {"side": "sell", "steps": [STEP]}
STORE = OWN | {"charge_limit": 1, "discharge_limit": 1, "capacity": 2.345}
PLAIN = bid("x", period=period(0))
TICK, LOT = "price_off_tick", "quantity_off_lot"


def test_every_kind_of_order_keeps_to_the_tick_and_the_lot(open_floor):
    floor = open_floor(**UNITS)
    floor.do(listing("day", periods=(0, 1), terms={"periods": [period(0), period(1)]}))
    for order, change, code, place in [
        (PLAIN, {"quantity": 1e-300}, LOT, "quantity 1e-300"),
        (
            PLAIN,
            {"price": 20.01},
            TICK,
            "price 20.01, which is no multiple of the price tick, 0.05 EUR/MWh",
        ),
        (PLAIN, {"price_end": 20.01}, TICK, "price_end"),
        (PLAIN, {"min_quantity": 0.15}, LOT, "min_quantity"),
        (BLOCK, {"price": 0.001}, TICK, "price"),
        (BLOCK, {"profile": {period(1): 0.25}}, LOT, f"profile['{period(1)}']"),
        (COMPLEX, {"steps": [STEP, STEP | {"price": 1.01}]}, TICK, "steps[1].price"),
        (COMPLEX, {"steps": [STEP | {"quantity": 1.01}]}, LOT, "steps[0].quantity"),
        (COMPLEX, {"minimum": {period(0): 0.01}}, LOT, "minimum"),
        (COMPLEX, {"ramp_down": 0.01}, LOT, "ramp_down"),
        (STORE, {"discharge_limit": 0.01}, LOT, "discharge_limit"),
        (STORE, {"price": 0.01}, TICK, "price"),
    ]:
        [refusal] = floor.submit("day", order | change).refusals
        assert refusal.code == code and place in refusal.message
    sound = [each | {"id": str(at)} for at, each in enumerate([PLAIN, BLOCK, COMPLEX, STORE])]
    assert codes(floor.submit("day", *sound)) == []
    changed = Orders(auction="day", replace=[sound[0] | {"quantity": 0.01}])
    assert codes(floor.tell(changed, "load")) == codes(floor.tell(changed)) == [LOT]
    floor.do(listing("rights", "forward", [5]))
    assert codes(floor.submit("rights", right("r", price=-0.02))) == [TICK]


def test_a_market_that_sets_neither_takes_any_figure(floor):
    floor.do(listing("a"))
    assert codes(floor.submit("a", bid("x", quantity=1e-300, price=1 / 3))) == []


@pytest.mark.parametrize("step", ["0.000001", "0.001", "0.01", "0.05", "0.1", "0.25", "5"])
def test_multiples_are_those_of_decimal_arithmetic(step):
    draw, step = random.Random(1), Decimal(step)
    for _ in range(2000):
        figure = draw.randint(-(10 ** draw.randint(1, 7)), 10**6) * step
        assert is_multiple(float(figure), float(step))
        assert not is_multiple(float(figure + step / 100), float(step))
    assert is_multiple(0.1 + 0.2, 0.1)
