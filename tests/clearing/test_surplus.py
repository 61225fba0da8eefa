"""Offers without a price that cannot all be taken. Expected values are worked out by hand."""

import pytest

from clearing.audit import audit
from schemas import ClearingError, InputError
from tests.clearing.tiny import bid, cleared, line, offer, tiny_case

WINDY = [
    offer("wind", "A", None, 100),
    offer("gas", "B", 100, 30100),
    bid("city", "B", 3000, 30000),
    bid("town", "A", 3000, 50),
    bid("smelter", "A", 30, 60),
]
LINK = [line("AB", 10)]


def checks(case, result):
    return {finding.check for finding in audit(case, result)}


@pytest.mark.parametrize("floor", [0, -500])
def test_what_the_bids_above_the_uniform_price_cannot_take_is_cut_at_the_floor(floor):
    result = cleared("AB", LINK, WINDY, "uppo", price_floor=floor)
    assert result.prices == {"A": floor, "B": 100}
    assert result.uniform_price == pytest.approx((50 * floor + 30000 * 100) / 30050, abs=1e-6)
    assert result.curtailed == {"wind": 40}


def test_under_standard_the_zones_own_price_finds_a_buyer_and_nothing_is_cut():
    result = cleared("AB", LINK, WINDY)
    assert (result.prices["A"], result.awards["smelter"], result.curtailed) == (30, 40, None)


@pytest.mark.parametrize("design", ["standard", "uppo"])
def test_offers_without_a_price_go_first_at_the_floor_then_by_priority_then_pro_rata(design):
    orders = [
        offer("free", "B", 0, 50, priority=-9),
        offer("first", "A", None, 20, priority=5),
        offer("large", "A", None, 60),
        offer("small", "A", None, 20),
        bid("town", "B", 80, 60),
    ]
    result = cleared("AB", [line("AB")], orders, design)
    assert result.awards == {"free": 0, "first": 20, "large": 30, "small": 10, "town": 60}
    assert result.curtailed == {"large": 30, "small": 10}
    assert (result.prices, result.unconstrained_price) == ({"A": 0, "B": 0}, 0)


@pytest.mark.parametrize("design", ["jetra", "charges"])
def test_elsewhere_it_is_a_physical_minimum_and_the_book_is_refused(design):
    with pytest.raises(InputError, match="infeasible_must_run"):
        cleared("AB", LINK, [offer("g", "A", None, 70), bid("d", "B", 9, 50)], design)


LOOP = [line("AB", 10, reactance=1), line("BC", reactance=1), line("AC", reactance=1)]
RELIEVED = [offer("wind", "A", None, 60), offer("gas", "B", 50, 99), bid("city", "C", 20, 120)]


def test_under_standard_a_price_goes_below_the_floor_before_anything_is_cut():
    result = cleared("ABC", LOOP, RELIEVED)  # 30 MW of gas keep (wind - gas) / 3 at 10 MW
    assert (result.prices, result.curtailed) == ({"A": -10, "B": 50, "C": 20}, None)
    at_floor = cleared("ABC", LOOP, [RELIEVED[0] | {"price": 0}, *RELIEVED[1:]])
    cut = at_floor.model_copy(update={"curtailed": {"wind": 30.0}})
    assert checks(tiny_case("ABC", LOOP, RELIEVED), cut) == {"curtailment_not_forced"}


@pytest.mark.parametrize("curtailed", [None, {"wind": 39.0}, {"wind": 40.0, "gas": 110.0}])
def test_the_audit_holds_the_list_to_what_was_cut(curtailed):
    result = cleared("AB", LINK, WINDY, "uppo").model_copy(update={"curtailed": curtailed})
    assert checks(tiny_case("AB", LINK, WINDY, "uppo"), result) == {"curtailed"}


def test_under_free_exchange_no_price_is_pushed_below_the_floor_to_reach_a_balance():
    """The contract overloads the line unless the smelter buys, which it does only at 30."""
    contract = {"id": "c", "participant": "C", "type": "bilateral", "side": "buy", "quantity": 100}
    orders = [contract | {"source": "A", "sink": "B"}, *WINDY[1:]]
    with pytest.raises(ClearingError, match="no_balanced_point"):
        cleared("AB", LINK, orders, "uppo")
