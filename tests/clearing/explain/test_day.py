"""What a day's linked orders are told, with figures worked out by hand."""

import pytest

import gateclose
from clearing.explain import explainers
from tests.clearing.day.books import block, day


def explained(order, **fields):
    case = day(**fields)
    found = next(explainers(case, gateclose.clear(case))).order(order)
    return found.outcome, " ".join(found.reasons)


def test_a_block_rejected_at_a_gain_learns_the_prices_that_it_would_have_set():
    assert explained("coal", blocks=[block("coal", 40, 120)]) == (
        "passed_over",
        "Passed over: you sold 0 of 240 MWh, and the mean price was 60. "
        "At the published prices it would gain 4800.00. "
        "With it, the price would have been 20 in 1 (it is 60), 20 in 2 (it is 60): "
        "a mean of 20 over its periods. "
        "It would then have lost 4800.00, and no order is accepted at a loss.",
    )


@pytest.mark.parametrize(
    ("outcome", "words", "blocks"),
    [
        ("priced_out", "would lose 200.00", [block("x", 70, 10)]),
        ("passed_over", "could not have taken that much", [block("x", 40, 500)]),
        (
            "passed_over",
            "lower by 200.00",
            [block("x", 40, 10, group="g"), block("y", 30, 10, group="g")],
        ),
        ("passed_over", "without its parent", [block("y", 99, 50), block("x", 40, 10, parent="y")]),
        (
            "passed_over",
            "1 accepted order would then have lost",
            [block("y", 25, 100), block("x", 15, 10)],
        ),
        (
            "accepted",
            "loses 200.00 against its own price",
            [block("x", 70, 10), block("y", 10, 10, parent="x")],
        ),
        ("cut", "equals your own", [block("x", 40, 120, min_ratio=0.5)]),
    ],
)
def test_a_block_is_told_what_decided(outcome, words, blocks):
    found, text = explained("x", blocks=blocks)
    assert found == outcome
    assert words in text


def test_a_block_that_is_made_whole_is_told_its_net_money():
    terms = {"commitment_pricing": "make_whole"}
    outcome, text = explained("coal", terms=terms, blocks=[block("coal", 40, 120)])
    assert outcome == "made_whole"
    assert text.endswith("4800.00 covers the loss. Over the day you receive 9600.00 for it.")


def test_an_order_of_one_period_is_explained_by_that_period():
    assert explained("gas-2", blocks=[block("coal", 40, 20)])[1].startswith(
        "Cut: you sold 80 of 150"
    )
