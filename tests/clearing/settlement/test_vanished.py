"""Holdings on a part of the network that a later stage lacks."""

import pytest

from clearing.sequence import clear
from schemas import InputError
from tests.clearing.rights.books import cleared, held, order, pair, sequence, spot, stage, triangle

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
