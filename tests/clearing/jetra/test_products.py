"""Each product on a network small enough to show the arithmetic."""

from decimal import Decimal
from math import radians

import pytest

from clearing.jetra import footprints
from clearing.numerics.deadline import Deadline
from clearing.sequence import clear
from schemas import ClearingError, InputError
from tests.clearing.jetra.books import (
    auction,
    cleared,
    held,
    line,
    network,
    order,
    pair,
    random_case,
    right,
    triangle,
)

ONE_NODE = network(nodes="A")


def gate(name, side, quantity, price, element="A-B", **fields):
    return order(name, side, quantity, price, type="flowgate", element=element, **fields)


def refusal(case):
    with pytest.raises(InputError) as caught:
        clear(case)
    return caught.value


def test_obligation_pays_for_its_share_of_the_line():
    result = cleared(auction(triangle(60), right("x", "buy", 200, 8)))
    assert result.awards == {"x": 60 / (2 / 3)}
    assert result.shadow_prices == {"A-B": 12}
    assert result.prices == {"A": 0, "B": 8, "C": 4}


def test_hub_to_hub_right_loads_the_line_by_its_weights():
    # A to B puts 2/3 on A-B and C to B 1/3, so half of each puts 1/2.
    hub = order("x", "buy", 200, 8, type="obligation", source={"A": 0.5, "C": 0.5}, sink="B")
    assert cleared(auction(triangle(60), hub)).awards == {"x": 120}


def test_unbalanced_right_needs_a_buyer_for_its_surplus():
    bid = order("x", "buy", 100, 8, type="obligation", source={"A": 1.1}, sink="B")
    assert cleared(auction(pair(500), bid)).awards == {"x": 0}
    result = cleared(auction(pair(500), bid, order("l", "buy", 50, 20, node="B")))
    assert result.awards == {"x": 100, "l": 10}
    assert result.order_prices["x"] == 20 - 1.1 * 20


def test_option_reserves_after_an_outage_what_it_does_not_before():
    # On the ring A-B-C-D, C to D sends 1/4 backwards along A-B; with C-D out it sends all.
    # D to C sends 1/4 forwards, and with C-D out all of it.
    lines = line("A", "B", 40), line("B", "C"), line("C", "D"), line("D", "A")
    outage = [{"id": "out", "lines": ["C-D"]}]
    bids = right("x", "buy", 500, 3, "CD", "option"), right("y", "buy", 500, 5, "DC", "option")
    assert cleared(auction(network(*lines), *bids)).awards == {"x": 160, "y": 160}
    result = cleared(auction(network(*lines, contingencies=outage), *bids))
    assert result.awards == {"x": 40, "y": 40}
    assert {(b.direction, b.contingency): b.shadow_price for b in result.binding} == {
        ("reverse", "out"): 3,
        ("forward", "out"): 5,
    }


def test_operator_with_no_capacity_only_brokers():
    result = cleared(auction(pair(0), gate("s", "sell", 30, 2), right("x", "buy", 50, 8)))
    assert result.awards == {"s": 30, "x": 30}
    assert result.payments == {"S": 240, "X": -240}
    assert result.operator_surplus == 0


def test_flowgate_holds_before_outages_unless_it_names_one():
    grid = triangle(60, contingencies=[{"id": "out", "lines": ["A-C"]}])
    bid = right("x", "buy", 100, 8)
    # The outage limits x to 60 MW, which is 40 MW before it, and leaves 20 MW for the flowgate.
    assert cleared(auction(grid, bid, gate("f", "buy", 50, 1))).awards == {"x": 60, "f": 20}
    after = gate("f", "buy", 50, 9, contingency="out")
    assert cleared(auction(grid, bid, after)).awards == {"x": 10, "f": 50}


def test_portfolio_pays_for_each_part_and_a_nomogram_is_one():
    grid = network(line("A", "B", 100), constraints=[{"id": "K", "limit": 30, "lines": {}}])
    parts = [{"element": "A-B", "weight": 2}, {"element": "K"}]
    bundle = order("p", "buy", 10, 50, type="flowgate", portfolio=parts)
    result = cleared(auction(grid, bundle, right("x", "buy", 200, 8), gate("k", "buy", 99, 3, "K")))
    assert result.awards == {"p": 10, "x": 80, "k": 20}
    assert result.order_prices["p"] == 2 * 8 + 3


def test_dc_link_adds_its_whole_capacity():
    grid = network(line("A", "B", 60), line("A", "B", 25, None, id="link"))
    assert cleared(auction(grid, right("x", "buy", 200, 8))).flows == {"A-B": 60, "link": 25}


def test_phase_shifter_pushes_flow_off_the_full_line():
    grid = triangle(60)
    grid["lines"][0]["phase_shift_range"] = (-10, 10)
    result = cleared(auction(grid, right("x", "buy", 200, 8)))
    circulating_mw = 100 * radians(10) / 3
    assert result.phase_shifts == {"A-B": 10}
    assert result.awards["x"] == pytest.approx((60 + circulating_mw) * 1.5)


def test_sloped_bid_sets_the_price_where_the_line_fills():
    result = cleared(auction(pair(60), right("x", "buy", 100, 10, price_end=0)))
    assert (result.order_prices["x"], result.welfare) == (4, 60 * (10 + 4) / 2)


def test_equal_orders_go_by_priority_then_pro_rata():
    bids = [
        right("a", "buy", 30, 5),
        right("b", "buy", 90, 5),
        right("c", "buy", 20, 5, priority=7),
    ]
    assert cleared(auction(pair(60), *bids)).awards == {"a": 10, "b": 30, "c": 20}


def test_bilateral_schedule_leaves_the_price_at_the_low_end():
    orders = order("g", "sell", 50, 20, node="A"), order("l", "buy", 50, 90, node="B")
    case = auction(pair(100), *orders, right("t", "buy", 10, None, type="bilateral"))
    assert cleared(case).prices == {"A": 20, "B": 20}


def test_all_or_nothing_right_is_made_whole_by_the_buyers():
    # x alone is worth 60 x 8 = 480. With y taken whole it is 20 x 8 + 80 x 5 = 560.
    bids = right("x", "buy", 60, 8), right("y", "buy", 80, 5, min_quantity=80)
    result = cleared(auction(pair(100), *bids))
    assert (result.awards, result.gap) == ({"x": 20, "y": 80}, 0)
    assert result.make_whole == {"y": Decimal(80 * (8 - 5))}
    assert result.payments == {"X": -160 - 48, "Y": -640 + 240 - 192}


def test_blocks_that_only_break_even_still_trade():
    offer = order("s", "sell", 70, 20, node="A", min_quantity=70)
    bids = order("b", "buy", 70, 20, node="A", min_quantity=70), order("c", "buy", 9, 20, node="A")
    assert cleared(auction(ONE_NODE, offer, *bids)).volume == 70


@pytest.mark.parametrize("first", ["a", "b"])
def test_priority_chooses_between_blocks(first):
    sizes = {"a": 60, "b": 60.5}
    offers = [
        order(name, "sell", size, 20, node="A", min_quantity=50, priority=int(name != first))
        for name, size in sizes.items()
    ]
    result = cleared(auction(ONE_NODE, *offers, order("l", "buy", 55, 90, node="A")))
    assert result.awards[first] == 55


def test_no_block_fits_so_none_is_taken():
    offer = order("s", "sell", 70, 20, node="A", min_quantity=70)
    bids = order("b", "buy", 30, 90, node="A", min_quantity=30), order("c", "buy", 9, 1, node="A")
    assert cleared(auction(ONE_NODE, offer, *bids)).volume == 0


def test_solve_without_time_publishes_nothing():
    with pytest.raises(ClearingError, match="time_limit"):
        clear(auction(pair(60), right("x", "buy", 100, 8), time_limit_s=1e-9))


def test_search_cut_short_publishes_a_sound_award_and_its_gap(monkeypatch):
    calls = iter(range(2))

    def seconds_left(deadline):
        if deadline.at_s < float("inf") and next(calls, None) is None:
            raise ClearingError("time_limit", "out of time")
        return 60.0

    monkeypatch.setattr(Deadline, "seconds_left", seconds_left)
    bids = right("x", "buy", 60, 8), right("y", "buy", 80, 5, min_quantity=80)
    result = cleared(auction(pair(100), *bids, time_limit_s=60))
    # Without the minimum, welfare would be 60 x 8 + 40 x 5 = 680.
    assert (result.welfare, result.gap) == (480, pytest.approx(200 / 480, abs=1e-6))
    assert [notice.code for notice in result.notices] == ["time_limit"]


def test_schedule_without_a_price_that_does_not_fit_is_named():
    error = refusal(auction(pair(60), right("t", "buy", 100, None, type="bilateral")))
    assert error.code == "infeasible_must_run"
    assert "'t' is 40 MW too large" in error.message


def test_load_that_no_block_matches_is_named():
    offer = order("s", "sell", 70, 20, node="A", min_quantity=70)
    error = refusal(auction(ONE_NODE, offer, order("l", "buy", 50, node="A")))
    assert error.code == "infeasible_must_run"
    assert "'l'" in error.message and "'s'" in error.message


@pytest.mark.parametrize(
    ("case", "code"),
    [
        (auction(pair(9), right("x", "buy", 1, 1, "AZ")), "unknown_node"),
        (
            auction(network(line("A", "B"), nodes="C"), right("x", "buy", 1, 1, "AC")),
            "between_islands",
        ),
        (
            auction(network(line("A", "B"), nodes="C"), holdings=[held("X", 1, "AC")]),
            "between_islands",
        ),
        (
            auction(pair(9), holdings=[{"participant": "X", "node": "A", "quantity": 5}]),
            "unbalanced_holdings",
        ),
        (
            auction(
                network(
                    line("A", "B"), constraints=[{"id": "K", "limit": -5, "lines": {"A-B": 1}}]
                ),
                right("x", "buy", 1, 1),
            ),
            "infeasible_network",
        ),
    ],
)
def test_refusals_have_names(case, code):
    assert refusal(case).code == code


def test_too_many_options_are_refused_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(footprints, "OPTION_FACTORS_MAX", 5)
    assert refusal(random_case(0)).code == "too_many_options"
