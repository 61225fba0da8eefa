"""Orders with `min_quantity` on the nonlinear networks."""

from contextlib import suppress
from itertools import product

import pytest
from pytest import approx

import gateclose
from clearing.jetra.nonlinear import branch_and_bound as integers
from schemas import ClearingError, InputError
from tests.clearing.jetra.nonlinear.books import (
    buy,
    case_of,
    cleared,
    codes,
    line,
    network,
    random_energy,
    random_network,
    reactive_offers,
    right,
    seeded,
    sell,
    triangle,
)

GRID = network(line("A", "B", reactance=0.1, resistance=0.01, loss=1e-4))
KNAPSACK = [sell("g", "A", 101, 10)] + [
    buy(f"b{size}", "B", size, 50 + size / 100, min_quantity=size) for size in (22, 31, 37, 43, 59)
]


@pytest.mark.parametrize("model", ["losses", "ac"])
def test_block_is_not_taken_just_to_burn_most_of_it(model):
    orders = [
        sell("block", "A", 100, 1, min_quantity=100),
        sell("dear", "A", 100, 30),
        buy("load", "B", 60, 100),
    ]
    reactive = reactive_offers(GRID) if model == "ac" else []
    result = cleared(case_of(GRID, orders + reactive, model=model))
    assert (result.awards["block"], result.prices["A"], result.gap) == (0, 30, 0)


def test_losses_decide_which_blocks_fit():
    # 101 MW deliver 99.98, so 59 + 43 does not fit and 59 + 37 is the best that does.
    result = cleared(case_of(GRID, KNAPSACK))
    assert {name for name, mw in result.awards.items() if mw} == {"g", "b59", "b37"}


def test_all_or_nothing_right_short_of_energy_gets_nothing():
    orders = [right("x", "A", "B", 1000, 10, min_quantity=1000), sell("g", "A", 76, 20)]
    assert cleared(case_of(triangle(), orders)).awards == {"g": 0, "x": 0}


def test_search_that_is_cut_short_publishes_its_gap_or_fails(monkeypatch):
    best = gateclose.clear(case_of(GRID, KNAPSACK)).welfare
    monkeypatch.setattr(integers, "BRANCHES_MAX", 8)
    result = cleared(case_of(GRID, KNAPSACK))
    assert "gap_not_reached" in codes(result)
    assert result.gap == round(result.gap, 6)
    assert result.welfare <= best <= result.welfare * (1 + result.gap)
    monkeypatch.setattr(integers, "BRANCHES_MAX", 1)
    with pytest.raises(ClearingError, match="too_many_branches"):
        gateclose.clear(case_of(GRID, KNAPSACK))


@pytest.mark.parametrize("seed", range(6))
def test_welfare_is_the_best_of_every_choice_of_blocks(seed):
    rng = seeded(seed)
    grid = random_network(rng)
    rest, blocks = random_energy(rng, grid), random_energy(rng, grid, "block", count=3)
    blocks = [each | {"price_end": None, "min_quantity": each["quantity"]} for each in blocks]
    welfares = []
    for taken in product([False, True], repeat=len(blocks)):
        chosen = [each for each, yes in zip(blocks, taken, strict=True) if yes]
        firm = [each | {"price": None, "min_quantity": None} for each in chosen]
        # A firm bid is valued at the cap and a firm offer at zero: put their own prices back.
        worth = sum(
            each["quantity"] * (each["price"] - 3000 if each["side"] == "buy" else -each["price"])
            for each in chosen
        )
        with suppress(InputError):
            result = gateclose.clear(case_of(grid, rest + firm, model="losses"))
            welfares += [] if result.burnt else [result.welfare + worth]
    found = cleared(case_of(grid, rest + blocks, model="losses"))
    assert found.welfare == approx(max(welfares), abs=1e-4)
