"""Rules 2 to 4 where the optimum or its prices are not unique, under both models."""

import pytest
from pytest import approx

from tests.clearing.jetra.nonlinear.books import (
    buy,
    case_of,
    cleared,
    line,
    network,
    reactive_offers,
    sell,
    sent_mw,
)

GRID = network(line("A", "B", reactance=0.1, resistance=0.01, loss=1e-4))


@pytest.fixture(params=["losses", "ac"])
def clear(request):
    def run(orders, grid=GRID, **auction):
        reactive = reactive_offers(grid) if request.param == "ac" else []
        return cleared(case_of(grid, orders + reactive, model=request.param, **auction))

    return run


@pytest.mark.parametrize(
    ("orders", "price"),
    [
        ([], 5),
        ([sell("s", "A", 10, 30)], 5),
        ([buy("b", "B", 10, 20)], 20),
        ([sell("s", "A", 10, 30), buy("b", "B", 10, 20)], 20),
    ],
    ids=["empty", "offers alone", "bids alone", "no overlap"],
)
def test_book_with_no_trade_has_the_lowest_valid_price(clear, orders, price):
    result = clear(orders, price_floor=5)
    assert result.prices == {"A": price, "B": price}
    assert not any(result.awards.values()) and result.flows == {"A-B": 0}


def test_equal_prices_across_a_lossy_line_do_not_trade(clear):
    assert not any(clear([sell("s", "A", 10, 40), buy("b", "B", 200, 40)]).awards.values())


def test_equal_prices_at_one_node_trade_the_most(clear):
    result = clear([sell("s", "A", 10, 40), buy("b", "A", 200, 40)])
    assert (result.volume, result.prices["A"]) == (10, 40)


def test_priority_goes_first_and_equals_share_pro_rata(clear):
    offers = [sell("z", "A", 20, 10, priority=1), sell("x", "A", 100, 10), sell("y", "A", 300, 10)]
    awards = clear([*offers, buy("b", "B", 100, 50)]).awards
    assert awards["z"] == 20
    assert awards["y"] == approx(3 * awards["x"], abs=3e-6) and awards["x"] > 20


def test_priority_counts_across_a_lossless_exchange(clear):
    grid = network(*GRID["lines"], line("A", "Z"))
    offers = [sell("a", "A", 200, 10, priority=2), sell("z", "Z", 200, 10, priority=1)]
    awards = clear([*offers, buy("b", "B", 100, 50)], grid).awards
    assert awards["a"] == 0 and awards["z"] > 100


def test_range_of_prices_takes_the_low_end():
    # 100 MW sent delivers exactly 99, so any price from 10 to 49 at A would clear.
    assert sent_mw(1e-4, 99) == approx(100)
    result = cleared(case_of(GRID, [sell("s", "A", 100, 10), buy("b", "B", 99, 50)]))
    assert result.prices == {"A": 10, "B": approx(10 / 0.98, abs=1e-6)}
