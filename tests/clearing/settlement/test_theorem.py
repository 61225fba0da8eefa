"""Theorem 1 both ways on random sequences, and the warnings that name a broken nesting."""

import copy
from decimal import Decimal

import numpy as np
import pytest

from clearing.sequence import statements
from clearing.settlement import nesting
from clearing.settlement.nesting import theorem_1
from schemas import Network
from tests.clearing.jetra.books import (
    auction,
    cleared,
    line,
    network,
    pair,
    random_network,
    random_orders,
    sequence,
    stage,
    triangle,
)

RULES = ("carry", "rebid", "liquidate")


def scaled(grid, share):
    grid = copy.deepcopy(grid)
    for element in (*grid["lines"], *grid["constraints"]):
        for limit in {"limit", "reverse_limit"} & element.keys():
            element[limit] *= share
    return grid


def random_sequence(seed, shares):
    """Three forward rounds over two periods, then day-ahead and real time for one of them."""
    random = np.random.default_rng(seed)
    grid = random_network(random, int(random.integers(4, 7)), controls=seed % 2)
    kinds = ("forward", "forward", "forward", "day_ahead", "real_time")
    periods = (["1", "2"], ["1"], ["1", "2"], ["1"], ["1"])
    odd = {"sloped": 0.1, "lumpy": 0.08 * (seed % 4 == 0)}
    stages = [
        stage(
            f"s{at}",
            *random_orders(random, grid, 16, physical=kind == "real_time", **odd),
            grid=scaled(grid, share),
            stage=kind,
            periods=sold,
        )
        for at, (kind, sold, share) in enumerate(zip(kinds, periods, shares, strict=True))
    ]
    return sequence(grid, *stages, holdings=RULES[seed % 3])


def assert_statements_add_up(case, result):
    assert sum(result.payments.values()) + result.operator_surplus == 0
    for name, statement in statements(case, result).items():
        assert sum(each.amount for each in statement.lines) == result.payments[name]
        for each in statement.lines:
            if each.quantity is not None:
                amount = each.quantity * each.price * each.hours
                assert float(each.amount) == pytest.approx(amount, abs=0.00501)


@pytest.mark.parametrize("seed", range(18))
def test_nested_sequence_is_never_short(seed):
    case = random_sequence(seed, (0.6, 0.8, 0.8, 1, 1))
    result = cleared(case)
    assert result.shortfall == 0
    for each in result.stages:
        assert each.operator_surplus >= Decimal("-0.02")
        assert {notice.code for notice in each.notices} <= {"outage_splits_grid"}
    assert_statements_add_up(case, result)


def test_broken_nesting_is_always_warned_of_and_often_short():
    short = 0
    for seed in range(6):
        case = random_sequence(seed, (1, 1, 0.7, 0.2, 0.2))
        result = cleared(case)
        day_ahead = result.stages[3]
        codes = {notice.code for notice in day_ahead.notices}
        assert "nesting_limit" in codes
        assert ("revenue_inadequate" in codes) == (day_ahead.shortfall > 0)
        assert_statements_add_up(case, result)
        short += day_ahead.shortfall > 0
    assert short >= 2


def test_shortfall_with_every_premise_met_is_called_a_fault():
    (notice,) = theorem_1(auction(pair(60)), Decimal("1.00"))
    assert notice.code == "theorem_1_violated"


def changed(**fields):
    grid = triangle(60)
    grid["lines"][0] |= fields
    return grid


@pytest.mark.parametrize(
    ("after", "code", "named"),
    [
        (triangle(59), "nesting_limit", "'A-B' falls from 60 to 59"),
        (changed(reverse_limit=1), "nesting_limit", "reverse limit"),
        (triangle(60, constraints=[{"id": "K", "limit": 5}]), "nesting_limit", "'K' is new"),
        (triangle(60, contingencies="every_line"), "nesting_contingency", "'A-C' is new"),
        (network(line("A", "B", 60), line("A", "C")), "nesting_topology", "'C-B' is gone"),
        (network(*triangle(60)["lines"], line("B", "A")), "nesting_topology", "'B-A' is new"),
        (changed(reactance=2), "nesting_reactance", "'A-B'"),
        (changed(tap=1.1), "nesting_reactance", "'A-B'"),
        (changed(phase_shift=3), "nesting_phase_shift", "'A-B'"),
        (changed(loss=1e-4), "nesting_losses", "'A-B'"),
        (changed(loss=1e-4), "nesting_model", "from dc to losses"),
    ],
)
def test_warning_names_its_cause(after, code, named):
    warnings = {each.code: each for each in nesting(Network(**triangle(60)), Network(**after))}
    assert named in warnings[code].message


@pytest.mark.parametrize(
    "after",
    [
        triangle(60),
        triangle(61),
        triangle(None),
        changed(phase_shift_range=(-5, 5)),
        network(*triangle(60)["lines"], line("B", "A", 5, None)),
    ],
)
def test_more_room_is_no_cause_to_warn(after):
    assert nesting(Network(**triangle(60)), Network(**after)) == ()
