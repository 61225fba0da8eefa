"""Corners of the nonlinear models where the solver and the audit must read the rules alike."""

import pytest
from pytest import approx

from schemas import Rules
from tests.clearing.jetra.nonlinear.books import (
    buy,
    case_of,
    cleared,
    line,
    network,
    reactive_offers,
    sell,
)

GRID = network(line("A", "B", reactance=0.1, resistance=0.01, loss=1e-4, limit=100))


@pytest.mark.parametrize(("path", "price"), [("AB", 29), ("BA", 0)])
def test_an_option_is_bought_back_for_what_it_reserves(path, price):
    # The last MW sent costs 20 and delivers 0.98 MW worth 50, so the limit is worth 29.
    orders = [sell("g", "A", 300, 20), sell("h", "B", 300, 50), buy("l", "B", 200, 90)]
    option = {"participant": "X", "quantity": 10, "type": "option"}
    case = case_of(GRID, orders, [option | {"source": path[0], "sink": path[1]}])
    result = cleared(case.model_copy(update={"rules": Rules(holdings="liquidate")}))
    assert (result.held_prices, result.payments["X"]) == (approx((price,)), 10 * price)


def test_energy_to_spare_on_an_ac_grid_without_reactive_power():
    result = cleared(case_of(GRID, [sell("g", "A", 150), buy("l", "B", 300, 60)], model="ac"))
    assert (result.awards, result.burnt) == ({"g": 150, "l": 0}, {"A": 150})


def test_reactive_sellers_do_not_fund_a_make_whole_payment():
    grid = GRID | {"nodes": [{"id": "A"}, {"id": "B", "shunt_conductance": 10}]}
    orders = [sell("g", "A", 5, 40, min_quantity=5), sell("h", "A", 4, 10), *reactive_offers(grid)]
    result = cleared(case_of(grid, orders, model="ac", stage="day_ahead"))
    # Only the shunt draws power. H sets the price of 10, and shares G's loss of 5 x 30 by the MW.
    mw = result.awards["h"]
    assert result.make_whole == {"g": 150}
    assert float(result.payments["H"]) == approx(10 * mw - 150 * mw / (5 + mw), abs=0.005)
