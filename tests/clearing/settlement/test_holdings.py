"""Positions from round to round: the three rules, resale, strips and tightened limits."""

import pytest

from clearing.sequence import clear, stage_cases
from clearing.settlement import holdings_after, with_bids_entered
from schemas import InputError
from tests.clearing.jetra.books import (
    auction,
    cleared,
    held,
    line,
    network,
    order,
    pair,
    right,
    sequence,
    spot,
    stage,
)

# X wins 50 MW and Y 10 MW, at a price of 5.
ANNUAL = stage("annual", right("x", "buy", 50, 8), right("y", "buy", 30, 5), grid=pair(60))


def final_holdings(case):
    *_, (last, result) = stage_cases(case, cleared(case))
    return {each.participant: each.quantity for each in holdings_after(last, result)}


def code_of(case):
    with pytest.raises(InputError) as caught:
        clear(case)
    return caught.value.code


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("carry", {"X": 50, "Y": 10, "Z": 10}),
        ("rebid", {"X": 50, "Z": 20}),
        ("liquidate", {"Z": 30}),
    ],
)
def test_holdings_rule_decides_who_keeps_the_line(rule, expected):
    case = sequence(pair(70), ANNUAL, stage("monthly", right("z", "buy", 30, 6)), holdings=rule)
    assert final_holdings(case) == expected


def test_bid_entered_again_asks_for_its_whole_quantity():
    case = sequence(pair(75), ANNUAL, stage("monthly"), holdings="rebid")
    monthly = cleared(case).stages[1]
    assert monthly.awards == {"x": 50, "y": 25}
    assert monthly.payments == {"X": 0, "Y": -15 * 5}


def test_new_bid_replaces_the_old_one():
    case = sequence(pair(60), ANNUAL, stage("monthly", right("x2", "buy", 20, 9)), holdings="rebid")
    assert final_holdings(case) == {"X": 20, "Y": 30}


def test_bid_entered_again_gives_way_to_a_taken_id():
    other = right("x", "buy", 5, 1) | {"participant": "Z"}
    case = sequence(pair(99), ANNUAL, stage("monthly", other), holdings="rebid")
    _, (monthly, result) = stage_cases(case, cleared(case))
    assert result.awards == {"x": 5, "x~2": 50, "y": 30}
    assert with_bids_entered(monthly) == monthly


@pytest.mark.parametrize("kind", ["obligation", "option"])
def test_holder_resells(kind):
    first = stage("annual", right("x", "buy", 60, 8, type=kind))
    second = stage("monthly", right("x", "sell", 25, 3, type=kind), right("z", "buy", 40, 6))
    case = sequence(pair(60), first, second)
    assert cleared(case).stages[1].payments == {"X": 25 * 6, "Z": -25 * 6}
    assert final_holdings(case) == {"X": 35, "Z": 25}


@pytest.mark.parametrize(
    ("holdings", "terms"),
    [
        ([], {}),
        ([held("X", 19, type="option")], {}),
        ([held("Y", 50, type="option")], {}),
        ([held("X", 50)], {}),
        ([held("X", 50, "BA", "option")], {}),
        ([held("X", 50, type="option", period="1")], {"periods": ["1", "2"]}),
        ([held("X", 50, type="option")], {"rules": {"holdings": "liquidate"}}),
        ([held("X", 50, type="option")], {"rules": {"holdings": "rebid"}}),
        ([held("X", 50, type="option"), held("Y", -1, type="option")], {}),
    ],
)
def test_option_that_is_not_held_cannot_be_sold(holdings, terms):
    offers = [right(name, "sell", 10, 1, type="option") for name in ("x1", "x2")]
    assert code_of(auction(pair(60), *offers, holdings=holdings, **terms)) == "option_not_held"


def test_carried_positions_raise_a_tightened_limit_to_their_own_flow():
    bids = right("z", "buy", 30, 6), right("w", "buy", 5, 1, "BA")
    monthly = cleared(sequence(pair(40), ANNUAL, stage("monthly", *bids))).stages[1]
    assert [(each.element, each.raised_to) for each in monthly.raised_limits] == [("A-B", 60)]
    assert monthly.awards == {"z": 5, "w": 5}
    assert [notice.code for notice in monthly.notices] == ["limits_raised", "nesting_limit"]


def test_raised_limit_warns_again_at_the_stage_that_keeps_the_true_one():
    day_ahead = cleared(sequence(pair(40), ANNUAL, stage("monthly"), spot())).stages[2]
    assert (day_ahead.flows, day_ahead.shortfall) == ({"A-B": 40}, 20 * 30)
    assert [each.code for each in day_ahead.notices] == ["nesting_limit", "revenue_inadequate"]


def test_rights_are_carried_between_market_zones():
    zones = network(line("A", "B", 70, None))
    case = auction(zones, right("z", "buy", 30, 6), holdings=[held("X", 50)])
    assert cleared(case).awards == {"z": 20}


def test_strip_is_paid_for_at_once_and_settles_period_by_period():
    quarter = {"minutes": 15}
    case = sequence(
        pair(60),
        stage("strip", right("x", "buy", 99, 8), periods=["1", "2", "3"], **quarter),
        spot("one", periods=["1"], **quarter),
        spot("two", periods=["2"], load_mw=10, **quarter),
    )
    paid = [each.payments["X"] for each in cleared(case).stages]
    assert paid == [-60 * 8 * 3 / 4, 60 * 30 / 4, 0]


def test_strip_gets_what_its_fullest_period_leaves():
    case = sequence(
        pair(60),
        stage("first", right("x", "buy", 20, 8), periods=["1"]),
        stage("second", right("y", "buy", 45, 8), periods=["2"]),
        stage("strip", right("z", "buy", 99, 2), periods=["1", "2", "3"]),
        spot(periods=["1"]),
    )
    *_, strip, day_ahead = cleared(case).stages
    assert (strip.awards, strip.payments["Z"]) == ({"z": 15}, -15 * 2 * 3)
    assert (day_ahead.payments["X"], day_ahead.payments["Z"]) == (20 * 30, 15 * 30)
    assert "Y" not in day_ahead.payments


@pytest.mark.parametrize("reactance", [None, 1])
def test_strip_follows_a_position_resold_for_one_period(reactance):
    both = {"periods": ["1", "2"]}
    forward_energy = order("g", "sell", 50, 20, node="A"), order("l", "buy", 50, 90, node="B")
    resale = order("g", "buy", 10, 30, node="A"), order("h", "sell", 10, 25, node="A")
    case = sequence(
        network(line("A", "B", 70, reactance)),
        stage("annual", *forward_energy, **both),
        stage("first", *resale, periods=["1"]),
        stage("strip", right("z", "buy", 99, 2), **both),
    )
    assert cleared(case).stages[2].awards == {"z": 20}


def test_strip_cannot_follow_zonal_rights_that_differ_by_period():
    zones = network(line("A", "B", 70, None))
    case = auction(zones, holdings=[held("X", 50, period="1")], periods=["1", "2"])
    assert code_of(case) == "uneven_holdings"


def test_counterflow_in_one_period_frees_nothing_for_the_strip():
    holdings = [held("X", 50, "BA", period="1")]
    case = auction(pair(60), right("z", "buy", 99, 2), holdings=holdings, periods=["1", "2"])
    assert cleared(case).awards == {"z": 60}


def test_holding_for_one_period_is_bought_back_for_one_period():
    case = auction(
        pair(60),
        right("z", "buy", 99, 2),
        holdings=[held("X", 50, period="1")],
        periods=["1", "2"],
        rules={"holdings": "liquidate"},
    )
    assert cleared(case).payments == {"X": 50 * 2, "Z": -60 * 2 * 2}


def test_each_product_settles_for_good_at_day_ahead_prices():
    holdings = [
        held("O", 10, "BA"),
        held("P", 10, "BA", "option"),
        held("Q", 10, "AB", "option"),
        {"participant": "F", "type": "flowgate", "element": "A-B", "quantity": 10},
        {"participant": "R", "type": "flowgate", "element": "gone", "quantity": 10},
        {"participant": "E", "node": "B", "quantity": -10},
    ]
    case = sequence(pair(60), spot(), spot("real", "real_time"), allocation=holdings)
    day_ahead, real_time = cleared(case).stages
    assert [day_ahead.payments[name] for name in "OPQFRE"] == [-300, 0, 300, 300, 0, -500]
    assert real_time.payments == {"G": 0, "H": 0, "L": 0}


def test_real_time_buys_back_virtual_positions_and_bilateral_schedules():
    day_ahead = spot(load_mw=20)
    day_ahead["orders"] += (
        order("v", "buy", 10, 90, node="B", virtual=True),
        right("t", "buy", 5, None, type="bilateral"),
    )
    result = cleared(sequence(pair(60), day_ahead, spot("real", "real_time")))
    assert (result.payments["V"], result.payments["T"]) == (10 * (50 - 20), 5 * 30)


@pytest.mark.parametrize(
    ("stages", "code"),
    [
        ([spot(), ANNUAL], "stage_order"),
        ([spot(), spot("again")], "stage_order"),
        ([ANNUAL, spot(minutes=15)], "period_length"),
        ([ANNUAL, spot(periods=["1"]), spot("two", periods=["2"])], "period_missing"),
        ([ANNUAL, spot(design="uppo", cost_recovery="generation")], "rights_without_rent"),
    ],
)
def test_calendar_that_cannot_settle_is_refused(stages, code):
    assert code_of(sequence(pair(60), *stages)) == code


def test_holdings_that_do_not_fit_the_auction_are_refused():
    assert code_of(auction(pair(9), holdings=[held("X", 1, period="9")])) == "unknown_period"
    foreign = held("X", 1, bid=right("y", "buy", 1, 1))
    assert code_of(auction(pair(9), holdings=[foreign])) == "bid_not_for_holding"
    rule_7a = {"design": "uppo", "cost_recovery": "generation"}
    assert code_of(auction(pair(9), holdings=[held("X", 1)], **rule_7a)) == "rights_without_rent"
