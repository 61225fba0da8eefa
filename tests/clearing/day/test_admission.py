"""Each fault in a day's book is refused by name, with the order that has it."""

import pytest

import gateclose
from schemas import InputError
from schemas.day import FAMILY_DEPTH_MAX, GROUP_SIZE_MAX
from tests.clearing.day.books import MARKET, block, cleared, day, prices, steps

PLANT = {"id": "x", "participant": "C", "side": "sell", "node": "A"}
STEP = {"period": "1", "price": 10, "quantity": 5}
STORE = {"id": "x", "participant": "S", "node": "A", "charge_limit": 1, "discharge_limit": 1}
HOURLY = PLANT | {"price": 10, "quantity": 5}
SPECK, CHILD = {"quantity": 5e-324}, block("y", 10, 10, parent="x")
MISSPELT = {"id": "x", "limit": 1, "by_period": {"01": {"limit": 2}}}


def family(generations):
    line = [
        block(f"g{at}", 10, 1, parent=f"g{at - 1}" if at else None) for at in range(generations - 1)
    ]
    return [*line, block("x", 10, 1, parent=line[-1]["id"])]


def group(size):
    return [block(name, 10, 1, group="g") for name in (*map(str, range(size - 1)), "x")]


@pytest.mark.parametrize(
    ("code", "fields"),
    [
        ("parent_circle", {"blocks": [block("x", 1, 1, parent="y"), block("y", 1, 1, parent="x")]}),
        ("parent_circle", {"blocks": [block("x", 1, 1, parent="x")]}),
        ("unknown_parent", {"blocks": [block("x", 1, 1, parent="y")]}),
        (
            "foreign_parent",
            {"blocks": [block("x", 1, 1, parent="y"), block("y", 1, 1, participant="L")]},
        ),
        ("family_too_deep", {"blocks": family(FAMILY_DEPTH_MAX + 1)}),
        ("group_too_large", {"blocks": group(GROUP_SIZE_MAX + 1)}),
        ("unknown_period", {"blocks": [block("x", 1, {"3": 1})]}),
        ("empty_profile", {"blocks": [block("x", 1, {})]}),
        ("empty_profile", {"blocks": [block("x", 1, 0)]}),
        ("unknown_node", {"blocks": [block("x", 1, 1, node="Z")]}),
        ("price_out_of_bounds", {"blocks": [block("x", 3001, 1)]}),
        ("linked_order_not_allowed", {"blocks": [block("x", 1, 1)], "terms": {"design": "uppo"}}),
        ("linked_order_not_allowed", {"blocks": [block("x", 1, 1)], "terms": {"model": "losses"}}),
        ("linked_order_not_allowed", {"blocks": [block("x", 1, 1)], "terms": {"design": "jetra"}}),
        ("empty_profile", {"complex_orders": [PLANT | {"steps": []}]}),
        ("unknown_period", {"complex_orders": [PLANT | {"steps": [STEP], "minimum": {"3": 0}}]}),
        (
            "minimum_above_steps",
            {"complex_orders": [PLANT | {"steps": [STEP], "minimum": {"2": 1}}]},
        ),
        ("initial_above_capacity", {"storage": [STORE | {"capacity": 1, "initial": 2}]}),
        ("quantity_too_small", {"blocks": [block("x", 90, {"1": 1e-8}), CHILD]}),
        ("quantity_too_small", {"complex_orders": [PLANT | {"steps": [STEP | SPECK]}]}),
        ("quantity_too_small", {"storage": [STORE | {"capacity": 1, "discharge_limit": 1e-300}]}),
        ("period_missing", {"orders": [HOURLY]}),
        ("unknown_period", {"orders": [HOURLY | {"period": "3"}]}),
        ("unknown_period", {"orders": [HOURLY | {"periods": ["2", "3"]}]}),
        ("unknown_period", {"orders": [HOURLY | {"period": "2"}], "terms": {"periods": ["1"]}}),
        ("unknown_period", {"network": {"nodes": [{"id": "A"}], "constraints": [MISSPELT]}}),
        ("unknown_node", {"orders": [HOURLY | {"periods": ["1", "2"], "node": "Z"}]}),
        (
            "linked_order_not_allowed",
            {"orders": [HOURLY | {"periods": ["1", "2"]}], "terms": {"design": "charges"}},
        ),
        (
            "linked_order_not_allowed",
            {"orders": [HOURLY | {"period": "1"}], "terms": {"design": "jetra"}},
        ),
        ("min_quantity_not_allowed", {"orders": [HOURLY | {"period": "1", "min_quantity": 1}]}),
        (
            "price_rule_not_allowed",
            {"terms": {"id": "x", "design": "uppo", "price_rule": "midpoint"}},
        ),
    ],
)
def test_a_fault_is_refused_by_name(code, fields):
    with pytest.raises(InputError, match="'x'") as refusal:
        gateclose.clear(day(**fields))
    assert refusal.value.code == code


def test_the_deepest_family_and_the_largest_group_clear():
    deep = gateclose.clear(day(blocks=family(FAMILY_DEPTH_MAX)))
    large = gateclose.clear(day(blocks=group(GROUP_SIZE_MAX)))
    assert [sum(b.ratio for b in each.blocks.values()) for each in (deep, large)] == [32, 1]


def test_a_block_may_not_take_the_id_of_an_order():
    with pytest.raises(ValueError, match="'gas-1' is used 2 times"):
        day([*MARKET[:2], *steps("gas", "sell", 1, 1)], blocks=[block("gas-1", 1, 1)])


@pytest.mark.parametrize("when", [{"period": "1"}, {"periods": ["1", "2"]}])
def test_a_sloped_order_of_almost_no_mw_does_not_stop_the_day(when):
    assert prices(cleared([*MARKET, HOURLY | SPECK | when | {"price_end": 90}])) == [60, 60]


def test_a_sale_that_rounds_to_zero_is_still_a_sale():
    """The block sells 100 MW in period 1, and so under half a millionth of a MW in period 2."""
    uneven = block("x", 0, {"1": 1e7, "2": 0.04}, min_ratio=0)
    result = cleared(steps("town", "buy", 100, 100), blocks=[uneven])
    assert (result.awards["town-1"], result.awards["town-2"]) == (100, 0)
