"""Holdings on a part of the network that a later stage lacks."""

import pytest

from clearing.sequence import clear
from schemas import InputError
from tests.clearing.jetra.books import (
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
    triangle,
)

STAGES = [
    (stage("later"), "carry"),
    (stage("later"), "liquidate"),
    (stage("later"), "rebid"),
    (spot("later"), "carry"),
    (spot("later", "real_time"), "carry"),
]


@pytest.mark.parametrize(("later", "rule"), STAGES)
@pytest.mark.parametrize(
    "holding",
    [
        held("X", 5, "AC"),
        held("X", 5, "CA", type="option"),
        held("X", 5, ("A", {"B": 0.5, "C": 0.5}), type="bilateral"),
        {"participant": "X", "quantity": 5, "node": "C"},
        {"participant": "X", "quantity": 5, "node": "C", "type": "reactive"},
    ],
)
def test_a_holding_at_a_node_that_is_gone_is_refused_by_name(holding, later, rule):
    with pytest.raises(InputError, match=r"'later': holdings\[0\].* of 'X'.* node 'C'") as refusal:
        clear(sequence(pair(40), later, allocation=[holding], holdings=rule))
    assert refusal.value.code == "unknown_node"


@pytest.mark.parametrize(("later", "rule"), STAGES)
def test_a_flowgate_right_on_an_element_that_is_gone_is_worth_nothing(later, rule):
    gate = {"participant": "X", "quantity": 5, "type": "flowgate", "element": "A-C"}
    [result] = cleared(sequence(pair(40), later, allocation=[gate], holdings=rule)).stages
    assert (result.held_prices, result.payments["X"]) == ((0,), 0)


@pytest.mark.parametrize("gate", [{"element": "A-C"}, {"element": "A-B", "contingency": "A-C"}])
def test_a_silent_bid_for_a_limit_that_is_gone_is_not_entered_again(gate):
    grid = triangle(40, contingencies="every_line")
    grid["lines"][1]["limit"] = 40
    first = stage("first", order("x", "buy", 5, 3, type="flowgate", **gate), grid=grid)
    before, after = cleared(sequence(pair(40), first, stage("later"), holdings="rebid")).stages
    assert (before.awards, after.awards, after.payments) == ({"x": 5}, {}, {"X": 0})


TWINS = network(line("A", "B", 40), line("B", "A", 40), contingencies="every_line")
GATE = order("x", "buy", 5, 3, type="flowgate", element="A-B", contingency="B-A")
OPTION = right("x", "buy", 5, 3, type="option")


@pytest.mark.parametrize(
    ("bid", "later"),
    [
        (GATE, {"grid": TWINS | {"lines": [line("A", "B"), line("B", "A", 40)]}}),
        (GATE, {"grid": TWINS | {"lines": [line("A", "B", 40, None), line("B", "A", 40)]}}),
        (right("x", "buy", 5, 3), {"grid": network(nodes="AB")}),
        (right("x", "buy", 5, 3), {"design": "standard", "stage": "forward"}),
        (OPTION, {"model": "losses"}),
        (OPTION, {"grid": network(line("A", "B", 40, None))}),
    ],
)
def test_a_silent_bid_that_the_round_would_refuse_does_not_stop_it(bid, later):
    stages = stage("first", bid), stage("later", **later)
    before, after = cleared(sequence(TWINS, *stages, holdings="rebid")).stages
    assert (before.awards, after.awards, after.held_awards) == ({"x": 5}, {}, (0,))


def test_a_silent_bid_above_a_new_cap_is_not_entered_again():
    first = stage("first", order("g", "sell", 5, 20, node="A"), order("l", "buy", 5, 900, node="B"))
    case = sequence(pair(40), first, stage("later", price_cap=500), holdings="rebid")
    assert cleared(case).stages[1].awards == {"g": 0}


@pytest.mark.parametrize("path", ["AD", "DA", "BD", "DB"])
def test_an_option_between_what_are_now_islands_is_bought_back(path):
    grid = network(line("A", "B", 40), line("C", "D", 40))
    grid["nodes"] = [{"id": name, "reference": name == "B"} for name in "DCAB"]
    later = stage("later", right("y", "buy", 90, 3), right("z", "buy", 90, 7, "CD"))
    option = held("X", 5, path, type="option")
    [result] = cleared(sequence(grid, later, allocation=[option], holdings="liquidate")).stages
    # Each end reaches its own island's reference, B or C.
    assert result.held_prices == ({"AD": 10, "DA": 0, "BD": 7, "DB": 0}[path],)
