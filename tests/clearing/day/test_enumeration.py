"""Random small days against trying every selection. `clear` audits each result too."""

import random

import pytest

import gateclose
from schemas import Case
from tests.clearing.day.days import best_welfare, small_day


@pytest.mark.parametrize("seed", range(45))
def test_the_search_finds_the_best_valid_selection(seed):
    pricing = "make_whole" if seed % 3 == 2 else "no_loss"
    rule = "midpoint" if seed % 2 else "lowest"
    day = small_day(seed, commitment_pricing=pricing, price_rule=rule)
    result = gateclose.clear(Case.model_validate(day))
    assert result.route is None
    assert result.welfare == pytest.approx(best_welfare(day, pricing == "no_loss"), abs=1e-3)
    assert sum(result.payments.values()) + result.operator_surplus == 0
    assert pricing == "make_whole" or not result.make_whole


@pytest.mark.parametrize("seed", range(10))
def test_reordering_the_input_changes_nothing(seed):
    day, draw = small_day(seed, switches=6), random.Random(seed)
    books = ("orders", "blocks", "complex_orders")
    shuffled = day | {name: draw.sample(day[name], len(day[name])) for name in books}
    first, second = (gateclose.clear(Case.model_validate(each)) for each in (day, shuffled))
    assert first.to_json() == second.to_json()


@pytest.mark.parametrize("seed", range(10))
def test_a_block_that_cannot_run_leaves_each_period_as_its_own_auction(seed):
    """The block takes the day through the joint program and its price rule, to no effect."""
    day = small_day(seed, switches=0) | {"storage": []}
    day["orders"] = [order for order in day["orders"] if "period" in order]
    idle = {"id": "idle", "participant": "P1", "side": "sell", "node": "A", "price": 3000}
    linked = day | {"blocks": [idle | {"profile": {"1": 1e6}}]}
    apart, together = (gateclose.clear(Case.model_validate(each)) for each in (day, linked))
    assert together.awards == pytest.approx(apart.awards, abs=1e-5)
    for name, period in apart.periods.items():
        assert together.periods[name].prices == pytest.approx(period.prices, abs=1e-5)
