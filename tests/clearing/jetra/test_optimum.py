"""The optimum against the reference cases and against the auction written out in full."""

import json
import random

import pytest

import gateclose
from clearing.jetra import integers, sifting
from tests.clearing.jetra.books import cleared, random_case
from tests.clearing.jetra.dense import STEPS, best_welfare
from tests.support import assert_matches, case_files, expected_for


@pytest.mark.parametrize("path", case_files("jetra", "sequence"))
def test_case_gives_its_expected_result(path):
    result = cleared(gateclose.load_case(path))
    assert_matches(json.loads(result.to_json()), expected_for(path))


def assert_optimal(case):
    # Steps lose at most a triangle inside one step of each sloped order.
    coarseness = sum(
        abs(order.price_end - order.price) * order.quantity / STEPS**2
        for order in case.orders
        if order.price_end is not None
    )
    assert cleared(case).welfare == pytest.approx(best_welfare(case), abs=1e-4 + coarseness)


@pytest.mark.parametrize("seed", range(24))
def test_welfare_with_every_product_and_outage(seed):
    assert_optimal(random_case(seed, controls=seed % 2))


@pytest.mark.parametrize("seed", range(6))
def test_welfare_with_sloped_orders(seed):
    assert_optimal(random_case(seed, 15, controls=seed % 2, sloped=0.3))


@pytest.mark.parametrize("seed", range(10))
def test_welfare_with_minimum_quantities(seed):
    assert_optimal(random_case(seed, 12, controls=seed % 2, lumpy=0.3))


@pytest.mark.parametrize("seed", range(4))
def test_welfare_with_minimum_quantities_and_slopes(seed):
    assert_optimal(random_case(seed, 8, lumpy=0.25, sloped=0.25))


@pytest.mark.parametrize("seed", range(8))
def test_welfare_when_most_orders_start_outside_the_program(seed, monkeypatch):
    monkeypatch.setattr(sifting, "WHOLE_BOOK_MAX", 0)
    monkeypatch.setattr(sifting, "_COLUMNS_MIN", 1)
    monkeypatch.setattr(sifting, "_COLUMNS_PER_ROW", 0)
    assert_optimal(random_case(seed, 60, controls=seed % 2, sloped=0.03 * (seed > 5)))


@pytest.mark.parametrize("seed", range(14))
def test_welfare_when_the_integer_program_is_sifted(seed, monkeypatch):
    monkeypatch.setattr(integers, "SIFTED_MIN", 0)
    monkeypatch.setattr(sifting, "_COLUMNS_MIN", 1)
    monkeypatch.setattr(sifting, "_COLUMNS_PER_ROW", 0)
    size, sloped = (8, 0.25) if seed > 10 else (14, 0.0)
    assert_optimal(random_case(seed, size, controls=seed % 2, lumpy=0.3, sloped=sloped))


def test_welfare_of_a_book_that_is_large_enough_to_be_sifted(monkeypatch):
    monkeypatch.setattr(sifting, "WHOLE_BOOK_MAX", 3000)
    assert_optimal(random_case(1, 3100))


@pytest.mark.parametrize("seed", range(6))
def test_reordering_the_input_changes_no_byte(seed):
    case = random_case(seed, controls=seed % 2, lumpy=0.1)

    def shuffled(items):
        return tuple(random.Random(seed).sample(items, len(items)))

    parts = {name: shuffled(getattr(case.network, name)) for name in ("nodes", "lines")}
    other = {"orders": shuffled(case.orders), "network": case.network.model_copy(update=parts)}
    assert cleared(case.model_copy(update=other)).to_json() == cleared(case).to_json()
