"""The audit of a day catches a result that is right for a slightly different book."""

import json

import pytest

import gateclose
from clearing.audit import audit
from schemas import Result
from tests.clearing.day.books import MARKET, block, day, steps

WHOLE = {"commitment_pricing": "make_whole"}
SPREAD = [
    *MARKET[:2],
    *steps("wind", "sell", 10, 200, periods="1"),
    *steps("gas", "sell", 50, 200, periods="2"),
]


def plant(**terms):
    fields = {"id": "plant", "participant": "C", "side": "sell", "node": "A"}
    fields["steps"] = [{"period": period, "price": 30, "quantity": 40} for period in "12"]
    return {"orders": SPREAD, "complex_orders": [fields | terms]}


def store(**terms):
    fields = {"id": "store", "participant": "S", "node": "A", "capacity": 20}
    return {
        "orders": SPREAD,
        "storage": [fields | {"charge_limit": 10, "discharge_limit": 10} | terms],
    }


def blocks(*each, **fields):
    return {"blocks": list(each), **fields}


@pytest.mark.parametrize(
    ("check", "cleared", "true"),
    [
        (
            "linked_against_prices",
            blocks(block("k", 40, 120), terms=WHOLE),
            blocks(block("k", 40, 120)),
        ),
        ("linked_terms", blocks(block("k", 40, 120, min_ratio=0.5)), blocks(block("k", 40, 120))),
        ("linked_terms", blocks(block("k", 40, 20)), blocks(block("k", 40, {"1": 10, "2": 30}))),
        (
            "linked_terms",
            blocks(block("a", 99, 20), block("b", 40, 20)),
            blocks(block("a", 99, 20), block("b", 40, 20, parent="a")),
        ),
        (
            "linked_terms",
            blocks(block("a", 30, 20), block("b", 40, 20)),
            blocks(block("a", 30, 20, group="g"), block("b", 40, 20, group="g")),
        ),
        (
            "linked_against_prices",  # A parent never covers its child's loss.
            blocks(block("a", 10, 20), block("b", 50, 20, parent="a")),
            blocks(block("a", 10, 20), block("b", 61, 20, parent="a")),
        ),
        (
            "priority",
            blocks(block("a", 40, 70), block("b", 40, 70)),
            blocks(block("a", 40, 70), block("b", 40, 70, priority=1)),
        ),
        ("linked_against_prices", plant(), plant(fixed_cost=900)),
        ("linked_against_prices", plant(minimum={"1": 10}), plant()),
        ("linked_terms", plant(), plant(minimum={"1": 10})),
        ("linked_terms", plant(), plant(ramp_up=39)),
        ("linked_terms", store(), store(capacity=9)),
        ("linked_terms", store(), store(efficiency=0.9)),
        ("linked_terms", store(), store(discharge_limit=9)),
        ("linked_against_prices", store(capacity=9), store()),
        ("linked_against_prices", store(), store(price=41)),
    ],
)
def test_a_schedule_that_is_wrong_for_its_order_is_found(check, cleared, true):
    assert check in {
        finding.check for finding in audit(day(**true), gateclose.clear(day(**cleared)))
    }


def figures(node, path=()):
    if isinstance(node, dict):
        for key, value in node.items():
            yield from figures(value, (*path, key))
    elif isinstance(node, bool | float) or path[-2:-1] in (("payments",), ("make_whole",)):
        yield path


def test_no_figure_of_a_day_can_change_unseen():
    books = (
        plant()
        | store()
        | blocks(block("k", 32, {"1": 95, "2": 10}), block("m", 5, 10), block("n", 99, 5))
    )
    books["blocks"][0] |= {"price": 15, "profile": {"1": 10, "2": 95}}
    case = day(terms=WHOLE, **books)
    text = gateclose.clear(case).to_json()
    assert not audit(case, Result.model_validate_json(text))
    for *parents, key in figures(json.loads(text)):
        owner = document = json.loads(text)
        for name in parents:
            owner = owner[name]
        value = owner[key]
        owner[key] = (
            not value if isinstance(value, bool) else type(value)(round(float(value) + 0.5, 2))
        )
        assert audit(case, Result.model_validate(document)), (*parents, key)


@pytest.mark.parametrize("field", ["periods", "blocks", "schedules"])
def test_a_result_without_a_part_of_the_day_is_not_read_further(field):
    case = day(**store(), blocks=[block("k", 1, 1)])
    result = gateclose.clear(case).model_copy(update={field: None})
    assert {finding.check for finding in audit(case, result)} == {"missing"}
