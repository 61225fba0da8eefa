"""A failed solve or audit is tried again by the plain route, and the result says so."""

from dataclasses import replace

import pytest

import gateclose
from clearing import stage
from clearing.numerics.route import is_plain, plain_route
from schemas import ClearingError, InputError
from tests.clearing.tiny import bid, line, offer, tiny_case
from tests.clearing.wild import wild_case

CASE = tiny_case(
    "AB",
    [line("AB", 30)],
    [offer("a", "A", 10, 100), offer("b", "B", 40, 100), bid("c", "B", 90, 50)],
)


def spoil_the_usual_route(monkeypatch):
    solve = stage.solve_period

    def spoilt(*arguments):
        outcome = solve(*arguments)
        return outcome if is_plain() else replace(outcome, prices=outcome.prices + 1)

    monkeypatch.setattr(stage, "solve_period", spoilt)


def raising(monkeypatch, usual, plain=None):
    """Make the solve raise these on the two routes. The list gets an entry for each solve."""
    solve, calls = stage.solve, []

    def failing(*arguments):
        calls.append(is_plain())
        if error := plain if is_plain() else usual:
            raise error
        return solve(*arguments)

    monkeypatch.setattr(stage, "solve", failing)
    return calls


def test_a_result_of_the_usual_route_names_none():
    assert '"route"' not in gateclose.clear(CASE).to_json()


def test_a_failed_audit_is_named_as_the_cause(monkeypatch):
    spoil_the_usual_route(monkeypatch)
    result = gateclose.clear(CASE)
    assert (result.route, result.prices) == ("plain", {"A": 10, "B": 40})
    assert result.notices[-1].code == "second_route"
    assert "[order_price]" in result.notices[-1].message
    assert gateclose.clear(CASE, audit=False).prices == {"A": 11, "B": 41}


@pytest.mark.parametrize("error", [ClearingError("solver_failed", "stuck"), ValueError("stuck")])
def test_a_failed_solve_is_named_as_the_cause(monkeypatch, error):
    raising(monkeypatch, error)
    result = gateclose.clear(CASE)
    assert (result.route, result.awards) == ("plain", {"a": 30, "b": 20, "c": 50})
    assert "stuck" in result.notices[-1].message
    assert not is_plain()


def test_if_both_routes_fail_both_causes_are_given(monkeypatch):
    raising(monkeypatch, ValueError("first"), ClearingError("solver_failed", "second"))
    with pytest.raises(ClearingError, match=r"second.*first.*solver_failed"):
        gateclose.clear(CASE)


@pytest.mark.parametrize("error", [InputError("bad", "no"), ClearingError("time_limit", "no")])
def test_bad_input_and_lack_of_time_are_not_tried_again(monkeypatch, error):
    calls = raising(monkeypatch, error)
    with pytest.raises(type(error)):
        gateclose.clear(CASE)
    assert calls == [False]


@pytest.mark.parametrize("kind", ["standard", "uppo", "sloped", "rights", "charges"])
def test_both_routes_reach_the_same_result(kind):
    for case in (wild_case(kind, seed) for seed in range(12)):
        try:
            usual = gateclose.clear(case)
        except InputError:
            continue
        with plain_route():
            plain = gateclose.clear(case)
        assert plain.welfare == pytest.approx(usual.welfare, abs=1e-4)
        if all(order.type == "energy" for order in case.orders):
            assert plain.prices == pytest.approx(usual.prices, abs=1e-5)
            assert plain.awards == pytest.approx(usual.awards, abs=1e-5)
