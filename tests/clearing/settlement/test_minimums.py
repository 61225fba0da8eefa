"""What orders with a minimum quantity are paid, and who pays."""

import pytest

from clearing.audit import audit
from tests.clearing.jetra.books import (
    auction,
    cleared,
    held,
    network,
    order,
    pair,
    right,
    sequence,
    stage,
)

ONE_NODE = network(nodes="A")
# The block runs at its minimum of 80 MW and H sets the price of 10, so it loses 80 x 20 = 1,600.
BLOCK = order("g", "sell", 100, 30, node="A", min_quantity=80)
OTHERS = order("h", "sell", 50, 10, node="A"), order("l", "buy", 100, 100, node="A")
LIQUIDATE = {"holdings": "liquidate"}


def position(quantity, **fields):
    return {"participant": "G", "node": "A", "quantity": quantity} | fields


def test_real_time_without_a_deviation_pays_nothing():
    stages = (stage(kind, BLOCK, *OTHERS, stage=kind) for kind in ("day_ahead", "real_time"))
    first, second = cleared(sequence(ONE_NODE, *stages)).stages
    assert (first.make_whole, second.make_whole) == ({"g": 1600}, {})
    assert second.payments == {"G": 0, "H": 0, "L": 0}


def test_silent_rounds_under_rebid_pay_nothing():
    stages = stage("first", BLOCK, *OTHERS), stage("second"), stage("third")
    assert cleared(sequence(ONE_NODE, *stages, holdings="rebid")).payments["G"] == 80 * 30


@pytest.mark.parametrize(
    ("holding", "new_mw"),
    [
        (position(-50), 30),
        (position(50), 80),
        (position(-50, participant="H"), 80),
        (position(-50, virtual=True), 80),
        (position(-500, period="p"), 40),
    ],
)
def test_only_mw_beyond_the_same_position_count(holding, new_mw):
    case = auction(
        ONE_NODE, BLOCK, *OTHERS, holdings=[holding], rules=LIQUIDATE, periods=["p", "q"]
    )
    assert cleared(case).make_whole == {"g": new_mw * 20 * 2}


def test_a_position_is_used_once_in_order_of_id():
    blocks = (order(name, "sell", 40, 30, node="A", min_quantity=40) for name in ("g2", "g1"))
    case = auction(ONE_NODE, *blocks, *OTHERS, holdings=[position(-50)], rules=LIQUIDATE)
    assert cleared(case).make_whole == {"g2": 30 * 20}


def test_a_sold_obligation_is_a_position_in_its_reverse():
    # Y sets the price of 9, so X loses 4 on each of 80 MW, and 30 of them are new.
    bids = right("x", "buy", 80, 5, min_quantity=80), right("y", "buy", 30, 9)
    case = auction(pair(100), *bids, holdings=[held("X", -50, "BA")], rules=LIQUIDATE)
    assert cleared(case).make_whole == {"x": 30 * 4}


def test_energy_and_rights_each_fund_their_own():
    # X loses 80 x 4 = 320 at Y's price of 9, and the two share that 80 to 20.
    bids = right("x", "buy", 80, 5, min_quantity=80), right("y", "buy", 30, 9)
    result = cleared(auction(pair(100), BLOCK, *OTHERS, *bids))
    assert result.make_whole == {"g": 1600, "x": 320}
    paid = {name: result.payments[name] for name in "LXY"}
    assert paid == {"L": -1000 - 1600, "X": -720 + 320 - 256, "Y": -180 - 64}


def test_all_buyers_fund_a_class_that_nobody_buys():
    # F's 80 MW let G serve all 100, and the line then has room and no price.
    gate = order("f", "sell", 80, 2, type="flowgate", element="A-B", min_quantity=80)
    book = order("g", "sell", 200, 10, node="A"), order("l", "buy", 100, 100, node="B")
    result = cleared(auction(pair(30), gate, *book))
    assert result.payments == {"F": 160, "G": 1000, "L": -1160}


@pytest.mark.parametrize(
    ("orders", "price"),
    [
        ((BLOCK, *OTHERS), 10),
        ((BLOCK | {"min_quantity": 100}, OTHERS[1]), 0),
        # The block is too large for the load, which is left to set the price.
        ((BLOCK | {"quantity": 200, "min_quantity": 200}, *OTHERS), 100),
        # The 100th of 200 MW on a slope from 30 to 50.
        ((BLOCK | {"quantity": 200, "price_end": 50}, OTHERS[1]), 40),
        # The lumpy bid takes 80 MW, and leaves 20 for a bid of 30 MW at 9.
        (
            (
                order("g", "sell", 100, 1, node="A"),
                order("x", "buy", 80, 5, node="A", min_quantity=80),
                order("y", "buy", 30, 9, node="A"),
            ),
            9,
        ),
    ],
)
def test_on_one_node_the_unconstrained_price_is_the_price(orders, price):
    case = auction(ONE_NODE, *orders, design="standard")
    result = cleared(case)
    assert (result.prices["A"], result.unconstrained_price) == (price, price)
    wrong = result.model_copy(update={"unconstrained_price": 30.0})
    assert [each.check for each in audit(case, wrong)] == ["unconstrained_price"]
