"""Days made of wild books, with linked orders added. `python -m` this with two seeds tries more."""

import sys

import pytest

from schemas import Case
from tests.clearing.day.days import small_day
from tests.clearing.day.unit_days import with_units
from tests.clearing.wild import Dice, ending_of, fault_in, wild_network, wild_orders
from tests.clearing.wild_numbers import in_numbers


def wild_day(seed, units=False):
    dice, linked = Dice(f"day {seed}"), small_day(seed, switches=seed % 7)
    grid, terms = wild_network(dice, lossy=False), linked["auction"]
    terms |= {
        "price_floor": -20,
        "price_cap": 120,
        "price_rule": dice.choice(["lowest", "midpoint"]),
    }
    terms |= {"design": dice.choice(["standard", "jetra"]), "stage": "day_ahead"}
    shares = {"sloped": dice.choice([0, 0, 0.2]), "contracts": 0.1}
    if terms["design"] == "jetra":
        shares |= {"rights": dice.choice([0, 0.2]), "lumpy": dice.choice([0, 0.1])}
    orders = []
    for period in terms["periods"]:
        own = Case(
            format=1,
            auction=terms | {"periods": []},
            network=grid,
            orders=wild_orders(dice, grid, terms, **shares),
        )
        own = in_numbers(own, "fine", dice) if seed % 3 == 0 else own
        for order in own.model_dump(exclude_defaults=True).get("orders", ()):
            spans = order.get("type") in (None, "bilateral") and dice.random() < 0.1
            when = {"periods": terms["periods"][:2]} if spans else {"period": period}
            orders.append(order | when | {"id": f"{period}/{order['id']}"})
    for order in (*linked["blocks"], *linked["complex_orders"]):
        order["node"] = dice.choice("AB")
    fields = linked | {"network": grid, "orders": orders}
    return Case.model_validate(with_units(fields, seed) if units else fields)


@pytest.mark.parametrize("units", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_any_day_clears_or_is_refused_by_name(seed, units):
    assert fault_in(wild_day(seed, units)) is None


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        for units in (False, True):
            print(seed, units, *ending_of(wild_day(seed, units))[:2])
