"""Rounding, shortfalls, owners and statements."""

import decimal
from decimal import Decimal

import pytest

from clearing.sequence import clear, statements
from schemas import InputError
from tests.clearing.jetra.books import (
    auction,
    cleared,
    held,
    network,
    order,
    pair,
    right,
    sequence,
    spot,
    stage,
)

ONE_NODE = network(nodes="A")


def trade(quantity, price, **terms):
    offer = order("s", "sell", quantity * 2, price, node="A")
    return auction(ONE_NODE, offer, order("b", "buy", quantity, node="A"), **terms)


def day_ahead(*holdings, **rules):
    """The line collects 40 x 30 = 1,200."""
    return cleared(sequence(pair(40), spot(), allocation=holdings, **rules)).stages[0]


def test_half_a_cent_rounds_away_from_zero_where_floats_would_not():
    assert 1.005 * 100 < 100.5
    assert clear(trade(1, 1.005)).payments == {"S": Decimal("1.01"), "B": Decimal("-1.01")}


def test_large_amounts_are_exact_whatever_the_decimal_context():
    with decimal.localcontext(prec=5):
        result = clear(trade(4_000_000.001, 999_999.99, price_cap=1e6))
    # 4,000,000 x 999,999.99 = 3,999,999,960,000, and 0.001 x 999,999.99 = 999.99999.
    assert str(result.payments["S"]) == "3999999961000.00"


def test_remainder_is_the_operators_and_is_no_shortfall():
    offers = [order(name, "sell", 1, 0.005, node="A") for name in "stu"]
    result = cleared(auction(ONE_NODE, *offers, order("b", "buy", 3, 9, node="A")))
    assert (result.operator_surplus, result.shortfall) == (Decimal("-0.01"), 0)


def test_proration_nets_a_right_with_its_reverse_and_collects_debts_in_full():
    # X nets to 80 MW and claims 2,400. Y owes 600, so 1,800 is there: three quarters.
    result = day_ahead(held("X", 100), held("X", 20, "BA"), held("Y", -20))
    assert (result.payments["X"], result.payments["Y"]) == (1800, -600)
    assert (result.proration, result.shortfall, result.operator_surplus) == (0.75, 600, 0)


def test_proration_does_not_net_different_rights():
    # The option claims 3,000. X's own debt of 600 and the rent pay 1,800 of it.
    result = day_ahead(held("X", 100, type="option"), held("X", -20), held("Y", 0))
    assert (result.proration, result.payments["X"]) == (0.6, 1800 - 600)


def test_factor_is_applied_exactly_though_it_is_published_rounded():
    result = day_ahead(held("X", 1_200_000))
    assert (result.proration, result.payments["X"]) == (0.000033, 1200)


def test_energy_is_never_prorated_and_the_rest_is_the_operators():
    result = day_ahead(held("X", 10), {"participant": "E", "node": "B", "quantity": 30})
    assert (result.payments["E"], result.payments["X"], result.proration) == (1500, 0, 0)
    assert (result.operator_surplus, result.shortfall) == (-300, 600)


def test_operator_may_pay_in_full():
    result = day_ahead(held("X", 100), shortfall="operator")
    assert (result.payments["X"], result.operator_surplus, result.shortfall) == (3000, -1800, 1800)
    assert "initial holdings" in result.notices[0].message


def test_owners_get_the_forward_rounds_revenue_only():
    annual = stage("annual", right("x", "buy", 99, 5), grid=pair(20))
    forward, last = cleared(sequence(pair(40), annual, spot(), owners={"T": 1, "U": 2})).stages
    assert forward.payments == {"T": Decimal("33.33"), "U": Decimal("66.67"), "X": -100}
    assert (forward.operator_surplus, last.operator_surplus) == (0, 600)


def test_sloped_block_is_made_whole_on_its_mean_price():
    block = order("s", "sell", 80, 20, node="A", price_end=28, min_quantity=50)
    others = order("t", "sell", 60, 10, node="A"), order("b", "buy", 100, 90, node="A")
    result = cleared(auction(ONE_NODE, block, *others, minutes=30))
    assert result.make_whole == {"s": 50 * (22.5 - 10) / 2}


def test_statement_shows_make_whole_and_its_funding_on_lines_of_their_own():
    block = order("s", "sell", 70, 20, node="A", min_quantity=70)
    bids = order("b", "buy", 75, 90, node="A"), order("c", "buy", 25, 90, node="A")
    case = auction(ONE_NODE, block, order("t", "sell", 60, 10, node="A"), *bids)
    found = statements(case, cleared(case))
    lines = {name: [(each.kind, each.amount) for each in found[name].lines] for name in "SB"}
    assert lines == {
        "S": [("trade", 700), ("make_whole", 700)],
        "B": [("trade", -750), ("make_whole_funding", -525)],
    }


def test_rounding_line_takes_the_cent():
    offers = [order(f"s{at}", "sell", 1, 0.004, node="A") for at in range(3)]
    case = auction(ONE_NODE, *offers, order("b", "buy", 3, 9, node="A"))
    lines = statements(case, cleared(case))["S"].lines
    assert [each.amount for each in lines] == [0, 0, 0, Decimal("0.01")]
    assert lines[-1].kind == "rounding"


def test_rounding_line_does_not_hide_a_wrong_payment():
    case = trade(10, 20)
    wrong = clear(case).model_copy(update={"payments": {"B": Decimal(-200), "S": Decimal(201)}})
    with pytest.raises(InputError, match="wrong_result"):
        statements(case, wrong)
