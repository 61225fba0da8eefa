"""The search against the manual's literal method, and against the audit, on random small books."""

import numpy as np
import pytest

import gateclose
from benchmarks.zonal_books import zonal_book
from clearing.audit import audit
from clearing.numerics.lexicographic import Objective
from clearing.standard import alternative_optima
from clearing.uppo.search import BalanceSearch
from schemas import GatecloseError
from tests.clearing.literal import Program, best_point, regular_bids
from tests.clearing.zonal_books import shuffled, zonal_case
from tests.support import CASES, expected_for

KINDS = {
    "plain": {"ties": False},
    "ties": {"ties": True},
    "meshed": {"ties": False, "meshed": True},
    "scarce": {"ties": False, "scarce": True},
    "scarce-meshed": {"ties": False, "scarce": True, "meshed": True},
}


@pytest.mark.parametrize("kind", KINDS)
def test_search_finds_the_literal_methods_best_point(kind):
    for seed in range(25):
        case = zonal_case(seed, "uppo", **KINDS[kind])
        if (point := best_point(case)) is None:
            assert "no_balanced_point" in outcome(case), seed
            continue
        welfare, _, uniform_price = point
        result = gateclose.clear(case)
        assert result.welfare == pytest.approx(welfare, abs=0.1), seed
        assert result.uniform_price == pytest.approx(uniform_price, abs=0.01), seed


def outcome(case):
    try:
        result = gateclose.clear(case)
    except GatecloseError as error:
        assert error.code in ("infeasible_must_run", "no_balanced_point")
        return str(error)
    assert audit(case, result) == []
    return result.to_json()


@pytest.mark.parametrize("design", ["standard", "uppo"])
@pytest.mark.parametrize("meshed", [False, True])
def test_books_full_of_ties_pass_the_audit_and_ignore_their_input_order(design, meshed):
    for seed in range(25):
        case = zonal_case(seed, design, ties=True, meshed=meshed, scarce=seed % 2, must_trade=True)
        assert outcome(case) == outcome(shuffled(case, seed)), seed


@pytest.mark.parametrize(
    ("seed", "design", "kind"),
    [
        (2767, "uppo", {}),  # two zones have a bid at the uniform price, so neither can be cheaper
        (2135, "uppo", {"meshed": True}),
        (2466, "uppo", {"meshed": True, "must_trade": True}),  # at the top of a step
        # Below the floor there would be less rent.
        (1331, "standard", {"meshed": True, "must_trade": True, "scarce": True}),
    ],
)
def test_rare_coincidences_pass_the_audit(seed, design, kind):
    case = zonal_case(seed, design, ties=True, **kind)
    assert audit(case, gateclose.clear(case)) == []


@pytest.mark.parametrize("number", ["001", "002", "006", "010", "012"])
def test_expected_welfare_is_that_of_the_bids_above_the_expected_price(number):
    """Where the last bid taken is at the cap, a search that stops 1e-5 MW short loses cents."""
    path = CASES / "uppo" / f"search-{number}.json"
    case, expected = gateclose.load_case(path), expected_for(path)
    program = Program(case, zero_cost_generators=False)
    for bid in regular_bids(case):
        accepted_mw = bid.quantity * (bid.price > expected["uniform_price"])
        program.highs.changeColBounds(program.orders[bid.id], accepted_mw, accepted_mw)
    assert program.solve()[0] == pytest.approx(expected["welfare"], abs=0.0051)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"meshed": True},
        {"cost_recovery": "generation"},
        {"meshed": True, "scarce": True, "short_by": 20},
    ],
)
def test_bounds_skip_nothing_that_an_exhaustive_search_would_choose(terms, monkeypatch):
    case = zonal_book(700, seed=4, **terms)
    result = gateclose.clear(case)
    monkeypatch.setattr(BalanceSearch, "_close_unbalanced", lambda *_: None)
    monkeypatch.setattr(BalanceSearch, "_is_outdone", lambda _, welfare, __: welfare < -np.inf)
    exhaustive = gateclose.clear(case)
    assert exhaustive.search.trials > 3 * result.search.trials
    assert (result.welfare, result.uniform_price) == (exhaustive.welfare, exhaustive.uniform_price)


@pytest.mark.parametrize(("seed", "short_by"), [(3, 5), (1, 20)])
def test_a_meshed_and_scarce_book_takes_few_trials(seed, short_by):
    """In the first, round-off hides a marginal offer. In the second, a zone stays at the cap."""
    case = zonal_book(10_000, seed, meshed=True, scarce=True, short_by=short_by)
    assert gateclose.clear(case).search.trials < 100


@pytest.mark.parametrize("kind", KINDS)
def test_the_ratio_test_stops_where_the_linear_program_does(kind, monkeypatch):
    ratio_test, shortcuts = alternative_optima._ratio_test, []

    def compared(rows, point, duals, redispatch, direction):
        found = ratio_test(rows, point, duals, redispatch, direction)
        if found:
            last = Objective(np.array([len(redispatch.variable) - 1]), -direction)
            best, _ = alternative_optima.best_redispatch(
                rows, point, duals, redispatch, lambda: iter([last])
            )
            shortcuts.append((found[0][-1], best[-1]))
        return found

    monkeypatch.setattr(alternative_optima, "_ratio_test", compared)
    for seed in range(25):
        outcome(zonal_case(seed, "uppo", **KINDS[kind]))
    assert len(shortcuts) > 10
    assert [ours for ours, _ in shortcuts] == pytest.approx([lp for _, lp in shortcuts], abs=1e-6)
