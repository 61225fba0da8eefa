"""Bilateral contracts under `standard`, with rules 2 to 4 still holding."""

import pytest

import gateclose
from schemas import InputError, Order
from tests.clearing.tiny import bid, cleared, line, offer, tiny_case
from tests.clearing.wild import wild_case

LINK = [line("AB", 100)]
TWO_PRICES = [offer("a", "A", 10, 500), offer("b", "B", 30, 500), bid("c", "B", 90, 200)]


def contract(name, price, quantity, source="A", sink="B", **more):
    return bid(name, None, price, quantity, type="bilateral", source=source, sink=sink, **more)


def test_a_firm_contract_takes_its_capacity_and_pays_the_difference():
    result = cleared("AB", LINK, [*TWO_PRICES, contract("k", None, 60)])
    assert result.awards == {"a": 40, "b": 160, "c": 200, "k": 60}
    assert (result.order_prices["k"], result.payments["K"]) == (20, -1200)
    assert (result.volume, result.unconstrained_price, result.index_price) == (200, 10, 30)


@pytest.mark.parametrize(("price", "awarded"), [(19, 0), (20, 60), (21, 60)])
def test_a_congestion_bid_runs_from_the_difference_up(price, awarded):
    assert cleared("AB", LINK, [*TWO_PRICES, contract("k", price, 60)]).awards["k"] == awarded


def test_energy_goes_before_a_contract_that_is_worth_the_same():
    orders = [offer("a", "A", 10, 500), bid("c", "B", 30, 70), contract("k", 20, 60, priority=1)]
    assert cleared("AB", LINK, orders).awards == {"a": 70, "c": 70, "k": 30}


def test_equal_contracts_go_by_priority_and_then_pro_rata():
    orders = [contract("k", 5, 40, priority=1), contract("m", 5, 30), contract("n", 5, 90)]
    result = cleared("AB", LINK, orders)
    assert result.awards == {"k": 40, "m": 15, "n": 45}
    assert result.prices["B"] - result.prices["A"] == 5


@pytest.mark.parametrize("minimum", [{}, {"min_quantity": 50}])
def test_a_contract_that_just_fills_the_line_leaves_the_lowest_prices(minimum):
    """Any difference from 4, the rejected contract's bid, to 25 is valid."""
    orders = [offer("a", "A", 10, 50), bid("c", "A", 90, 20), contract("m", 4, 10)]
    result = cleared("AB", LINK, [*orders, contract("k", 25, 100, **minimum)])
    assert result.prices == {"A": 10, "B": 14}


def test_a_firm_contract_that_does_not_fit_is_named():
    with pytest.raises(InputError, match="'k' is 20 MW too large"):
        gateclose.clear(tiny_case("AB", LINK, [contract("k", None, 120)]))


def outcome(case, *added):
    try:
        return gateclose.clear(case.model_copy(update={"orders": (*case.orders, *added)}))
    except InputError:
        return None


def test_a_firm_contract_clears_as_the_must_run_offer_and_bid_of_the_manuals():
    firm = Order(**contract("k", None, 10))
    pair = Order(**offer("k1", "A", None, 10)), Order(**bid("k2", "B", None, 10))
    compared = 0
    for case in (wild_case("standard", seed) for seed in range(40)):
        if ours := outcome(case, firm):
            manual = outcome(case, *pair)
            assert ours.prices == pytest.approx(manual.prices, abs=1e-5)
            for order in case.orders:
                assert ours.awards[order.id] == pytest.approx(manual.awards[order.id], abs=1e-5)
            compared += 1
    assert compared > 15


def test_the_welfare_is_that_of_jetra_and_the_volume_and_prices_are_no_worse():
    compared = 0
    for case in (wild_case("contracts", seed) for seed in range(40)):
        if (ours := outcome(case)) and not ours.curtailed:  # jetra cuts no must-run offer
            terms = case.terms.model_copy(update={"design": "jetra"})
            jetra = outcome(case.model_copy(update={"auction": terms}))
            assert ours.welfare == pytest.approx(jetra.welfare, abs=1e-4)
            assert ours.volume >= jetra.volume - 1e-5
            low, high = (
                sum(max(price, terms.price_floor) for price in each.prices.values())
                for each in (ours, jetra)
            )
            assert low <= high + 1e-4
            compared += 1
    assert compared > 15
