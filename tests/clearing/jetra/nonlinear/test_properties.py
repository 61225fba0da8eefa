"""Seeded random markets. The audit proves each result feasible and optimal from its own figures."""

from decimal import Decimal

import pytest

import gateclose
from schemas import Case
from tests.clearing.jetra.nonlinear.books import (
    case_of,
    cleared,
    random_energy,
    random_network,
    random_rights,
    reactive_offers,
    seeded,
)


def widened(grid, factor):
    lines = [
        each | {"limit": each["limit"] * factor} if "limit" in each else each
        for each in grid["lines"]
    ]
    return grid | {"lines": lines}


@pytest.mark.parametrize("seed", range(24))
def test_nested_sequence_with_losses_is_revenue_adequate(seed):
    """Theorem 1: no stage loses more than the rounding of its payments."""
    rng, holdings = seeded(seed), ("carry", "rebid", "liquidate")[seed % 3]
    grid, stages = random_network(rng), []
    for at, stage in enumerate(["forward", "forward", "day_ahead", "real_time"]):
        orders = random_rights(rng, grid, f"r{at}-") if stage == "forward" else []
        if at != 1 or seed % 2:
            orders += random_energy(rng, grid, f"e{at}-")
        auction = {"id": str(at), "design": "jetra", "stage": stage, "model": "losses"}
        stages.append({"auction": auction, "orders": orders, "network": widened(grid, 1 + at // 2)})
    rules = {"holdings": holdings, "shortfall": "operator"}
    result = cleared(
        Case.model_validate({"format": 1, "network": grid, "stages": stages, "rules": rules})
    )
    assert result.shortfall == 0
    for stage in result.stages:
        assert stage.operator_surplus >= -Decimal("0.005") * len(stage.payments)


@pytest.mark.parametrize("seed", range(25))
def test_energy_book_never_burns_even_at_negative_prices(seed):
    rng = seeded(seed)
    grid = random_network(rng)
    orders = random_energy(rng, grid, lowest=-3)
    assert cleared(case_of(grid, orders, model="losses", price_floor=-100)).burnt is None


@pytest.mark.parametrize("model", ["losses", "ac"])
@pytest.mark.parametrize("seed", range(10))
def test_mixed_book_passes_the_audit_in_any_order(seed, model):
    rng = seeded(seed)
    grid = random_network(rng, ac=model == "ac")
    orders = random_rights(rng, grid) + random_energy(rng, grid)
    orders += reactive_offers(grid) if model == "ac" else []
    backwards = grid | {"nodes": grid["nodes"][::-1], "lines": grid["lines"][::-1]}
    again = gateclose.clear(case_of(backwards, orders[::-1], model=model))
    assert cleared(case_of(grid, orders, model=model)).to_json() == again.to_json()
