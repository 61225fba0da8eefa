"""One small book for each rule of the uniform price, with its arithmetic."""

from functools import partial

import pytest

from schemas import ClearingError, InputError
from tests.clearing.tiny import bid, cleared, line, offer

uppo = partial(cleared, design="uppo")
TWO_ZONES = [offer("gn", "N", 20, 300), offer("gs", "S", 60, 300), bid("n", "N", 900, 100)]


@pytest.mark.parametrize("terms", [{"pricing": "zonal"}, {"virtual": True}])
def test_non_regular_bid_pays_its_zonal_price_and_leaves_the_mean_alone(terms):
    orders = [*TWO_ZONES, bid("s", "S", 900, 100), bid("x", "S", 70, 50, **terms)]
    result = uppo("NS", [line("NS", 50)], orders)
    assert result.uniform_price == (20 * 100 + 60 * 100) / 200
    assert (result.awards["x"], result.order_prices["x"]) == (50, 60)


def test_foreign_bid_above_the_uniform_price_is_priced_out_at_home():
    orders = [offer("gn", "N", 20, 300), offer("gf", "f", 60, 300), bid("n", "N", 900, 100)]
    result = uppo("Nf", [line("Nf", 50)], [*orders, bid("x", "f", 90, 80), bid("y", "f", 50, 9)])
    assert (result.uniform_price, result.awards["x"], result.awards["y"]) == (20, 80, 0)


def test_balance_inside_a_bid():
    # 40 (160 + x) = 20 x 100 + 60 (60 + x) has the root x = 40.
    orders = [*TWO_ZONES, bid("s", "S", 900, 60), bid("m", "S", 40, 100)]
    result = uppo("NS", [line("NS", 50)], orders)
    assert (result.uniform_price, result.awards["m"]) == (40, 40)
    assert result.search.balanced_points[0].kind == "inside_bid"


def test_balance_on_a_step_interpolates_the_zonal_price():
    # The line fills at 50 MW, where S may cost 20 to 60: 30 x 150 = 20 x 100 + 50 x 50.
    result = uppo("NS", [line("NS", 50)], [*TWO_ZONES, bid("m", "S", 30, 100)])
    assert (result.uniform_price, result.prices["S"], result.awards["m"]) == (30, 50, 50)
    assert result.search.balanced_points[0].kind == "price_step"


def test_a_zone_that_no_balance_depends_on_keeps_its_lowest_price():
    # The line is just full, so S may cost 110 to 140. Nothing runs there, so 7a holds at any.
    offers = [offer("a", "N", 30, 40), offer("gn", "N", 110, 900), offer("gs", "S", 140, 900)]
    bids = [bid("s", "S", 230, 40), bid("m", "S", 110, 20), bid("n", "N", 110, 50)]
    result = uppo("NS", [line("NS", 40)], [*offers, *bids], cost_recovery="generation")
    assert (result.uniform_price, result.prices) == (110, {"N": 110, "S": 110})


def test_balance_at_the_very_top_of_a_step_is_a_step():
    # The line is just full, and only the top of S's range gives 40 x 100 = 20 x 50 + 60 x 50.
    offers = [offer("gn", "N", 20, 300), offer("gs", "S", 60, 300)]
    bids = [bid("n", "N", 900, 50), bid("m", "S", 40, 100)]
    result = uppo("NS", [line("NS", 50)], [*offers, *bids])
    assert (result.uniform_price, result.prices["S"], result.awards["m"]) == (40, 60, 50)
    assert result.search.balanced_points[0].kind == "price_step"


def test_bids_at_the_uniform_price_fill_the_cheaper_zone_whatever_their_priority():
    # With all of a in: 40 (220 + x) = 20 x 120 + 60 (100 + x) has the root x = 20.
    level = [bid("a", "N", 40, 20, priority=2), bid("b", "S", 40, 100, priority=1)]
    result = uppo("NS", [line("NS", 50)], [*TWO_ZONES, bid("s", "S", 900, 100), *level])
    assert (result.awards["a"], result.awards["b"]) == (20, 20)


@pytest.mark.parametrize(("first", "second"), [("home", "away"), ("away", "home")])
def test_priority_decides_between_a_regular_and_a_foreign_bid_at_one_price(first, second):
    rank = {first: 1, second: 2}
    bids = [
        bid("home", "N", 50, 80, priority=rank["home"]),
        bid("away", "f", 50, 80, priority=rank["away"]),
    ]
    result = uppo("Nf", [line("Nf")], [offer("g", "N", 20, 100), *bids])
    assert (result.awards[first], result.awards[second], result.uniform_price) == (80, 20, 50)


def test_system_wide_shortage_cuts_the_cheapest_bid_and_prices_every_zone_at_it():
    orders = [offer("g", "N", 20, 100), bid("n", "N", 900, 70), bid("s", "S", 400, 70)]
    result = uppo("NS", [line("NS")], orders)
    assert (result.prices, result.uniform_price) == ({"N": 400, "S": 400}, 400)
    assert (result.awards["s"], result.scarce_zones, result.rationed) == (30, ("S",), {})


def test_rationing_in_a_ring_weighs_each_bid_by_what_it_loads():
    # A MW to B loads AB by 2/3 and one to C by 1/3, so C's 300 beats B's 500: 60/3 + 2x/3 = 40.
    ring = [line("AB", 40, reactance=1), line("BC", reactance=1), line("AC", reactance=1)]
    orders = [offer("g", "A", 10, 999), bid("a", "A", 900, 900), bid("b", "B", 500, 100)]
    result = uppo("ABC", ring, [*orders, bid("c", "C", 300, 60)])
    assert (result.awards["b"], result.awards["c"], result.rationed) == (30, 60, {"b": 70})
    assert result.prices == {"A": 10, "B": 500, "C": 255}


def test_must_serve_is_rationed_last_and_priced_at_the_cap():
    orders = [
        offer("g", "N", 20, 50),
        bid("must", "N", None, 60),
        bid("b", "N", 3000, 9, priority=1),
    ]
    result = uppo("N", [], orders)
    assert (result.awards["must"], result.rationed, result.uniform_price) == (
        50,
        {"must": 10},
        3000,
    )


def test_bid_below_zero_is_cut_only_if_it_cannot_be_served():
    orders = [offer("g", "N", -50, 100), bid("a", "N", -10, 60), bid("b", "N", -20, 60)]
    result = uppo("N", [], orders, price_floor=-500)
    assert (result.awards, result.uniform_price) == ({"a": 60, "b": 40, "g": 100}, -20)


def test_must_run_forces_in_a_low_bid_at_its_own_price():
    orders = [offer("must", "N", None, 100), offer("g", "N", 20, 100), bid("a", "N", 99, 50)]
    result = uppo("N", [], [*orders, bid("b", "N", 10, 100)])
    assert (result.awards["b"], result.uniform_price, result.prices["N"]) == (50, 10, 10)


def test_empty_book_clears_at_the_floor():
    result = uppo("NS", [line("NS", 5)], [], price_floor=-500)
    assert (result.prices, result.uniform_price) == ({"N": -500, "S": -500}, -500)


def test_rent_with_nobody_to_hand_it_to_has_no_balance_under_7a():
    orders = [offer("gn", "N", 20, 300), bid("x", "f", 90, 80)]
    with pytest.raises(ClearingError, match=r"no balanced point.*7a"):
        uppo("Nf", [line("Nf", 50)], orders, cost_recovery="generation")


@pytest.mark.parametrize(("field", "value"), [("min_quantity", 5), ("price_end", 30)])
def test_terms_that_the_formulation_lacks_are_refused_by_name(field, value):
    with pytest.raises(InputError, match=f"order 'g' .*{field}"):
        uppo("N", [], [offer("g", "N", 20, 10, **{field: value})])
