"""Results that are feasible and rightly priced, yet not the best: the audit must find better."""

import gzip
from pathlib import Path

import pytest

from clearing.audit import audit, commitment, trials, verdict
from clearing.sequence import clear
from clearing.stage import clear_auction
from clearing.uppo import auction as uppo
from schemas import Case, GatecloseError, Result
from tests.clearing.audit.tampering import (
    auction,
    changed,
    checks,
    cleared,
    energy,
    line,
    right,
    triangle,
)
from tests.clearing.wild import ending_of, wild_case
from tests.clearing.zonal_books import zonal_case

WRONG = Path(__file__).parent / "wrong_results"


def stored(name):
    files = (
        gzip.decompress((WRONG / name / f"{x}.json.gz").read_bytes()) for x in ("case", "result")
    )
    return Case.model_validate_json(next(files)), Result.model_validate_json(next(files))


def found_by(case, result):
    return {finding.check for finding in audit(case, result)}


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("uppo-blackout", "best_point"),
        ("uppo-second-best", "best_point"),
        ("rights-prorata", "pro_rata"),
        ("block-left-out", "commitment"),
    ],
)
def test_a_wrong_result_of_the_released_format_fails_and_the_right_one_is_proved(name, check):
    case, wrong = stored(name)
    assert found_by(case, wrong) == {check}
    findings, on_trust = verdict(case, clear(case))
    assert not findings
    assert check not in {claim.check for claim in on_trust}


def lesser_points(case, monkeypatch):
    """The results of a search that settles for another of the balanced points that it finds."""
    search, results = uppo.search, []

    def settling(*arguments):
        searched = search(*arguments)
        searched.points = searched.points[len(results) :]
        return searched

    with monkeypatch.context() as patch:
        patch.setattr(uppo, "search", settling)
        patch.setattr("clearing.uppo.search.BalanceSearch._is_outdone", lambda _, x, __: x != x)
        try:
            while True:
                results.append(clear_auction(case, audit=False))
        except (IndexError, GatecloseError):
            return [each for each in results if each.welfare < results[0].welfare - 0.1]


def without_evidence(result):
    return result.model_copy(
        update={"search": result.search.model_copy(update={"truncated": None})}
    )


@pytest.mark.parametrize("kind", [{}, {"meshed": True}, {"scarce": True, "must_trade": True}])
def test_every_lesser_balanced_point_fails(kind, monkeypatch):
    planted = 0
    for seed in range(12):
        case = zonal_case(seed, "uppo", ties=seed % 2, **kind)
        for result in lesser_points(case, monkeypatch):
            planted += 1
            assert "best_point" in found_by(case, result), seed
            assert "best_point" in found_by(case, without_evidence(result)), seed
    assert planted > 3


SCARCE = auction(
    "uppo",
    [line("A", "B", limit=10)],
    [
        energy("plant", "sell", "A", 20, 100),
        energy("first", "buy", "B", 90, 8),
        energy("second", "buy", "B", 15, 8),
    ],
)


@pytest.mark.parametrize(
    ("changes", "check"),
    [
        ({"search.truncated.second": 0.5}, "rationing_not_forced"),
        ({"search.truncated.second": 5}, "rationing_not_forced"),
        ({"search.truncated.nobody": 1}, "extra"),
        ({"scarce_zones": []}, "scarce_zone"),
    ],
)
def test_the_searchs_evidence_is_checked(changes, check):
    result = cleared(SCARCE)
    assert result["search"]["truncated"] == {"second": 2}
    assert checks(SCARCE, changed(result, changes)) == {check}


def with_an_order_left_out(case):
    """For each accepted order with a minimum, the result of a solver that overlooks it."""
    best = ending_of(case)[2]
    for at, order in enumerate(case.orders):
        if best and order.min_quantity and best.awards[order.id]:
            gone = order.model_copy(update={"quantity": 0.0, "min_quantity": None})
            orders = (*case.orders[:at], gone, *case.orders[at + 1 :])
            result = ending_of(case.model_copy(update={"orders": orders}))[2]
            if result and result.welfare < best.welfare - 0.1:
                yield result


def test_every_winning_order_with_a_minimum_is_missed_if_left_out():
    planted = 0
    for seed in range(40):
        case = wild_case("lumpy", seed)
        if all(order.price is not None for order in case.orders):
            for result in with_an_order_left_out(case):
                planted += 1
                assert "commitment" in found_by(case, result), seed
    assert planted > 10


BLOCK = energy("block", "buy", "B", 60, 40, min_quantity=40)


@pytest.mark.parametrize(
    "case",
    [
        auction(
            "jetra", [line("A", "B")], [energy("ramp", "sell", "A", 10, 90, price_end=90), BLOCK]
        ),
        auction(
            "jetra",
            triangle(loss=1e-4),
            [energy("plant", "sell", "A", 10, 50), energy("town", "buy", "B", 30, 90), BLOCK],
        ),
        auction(
            "jetra",
            triangle(30),
            [
                right("small", "option", 2, 90),
                right("gate", "flowgate", 9, 20, element="AB", min_quantity=20),
            ],
            network={"contingencies": "every_line"},
            holdings=[
                {
                    "participant": "H",
                    "type": "obligation",
                    "source": "A",
                    "sink": "B",
                    "quantity": 9,
                }
            ],
        ),
    ],
    ids=["sloped", "losses", "rights"],
)
def test_an_order_left_out_is_missed_beside_slopes_losses_and_reservations(case):
    case = Case.model_validate(case)
    [result] = with_an_order_left_out(case)
    assert found_by(case, result) == {"commitment"}


def test_a_lesser_choice_passes_within_the_gap_that_it_states():
    case, wrong = stored("block-left-out")  # 0.7% below the best
    case = case.model_copy(update={"auction": case.terms.model_copy(update={"gap": 0.01})})
    assert found_by(case, wrong.model_copy(update={"gap": 0.01})) == set()
    assert found_by(case, wrong.model_copy(update={"gap": 0.001})) == {"commitment"}


@pytest.mark.parametrize(
    ("twin", "lines"),
    [
        (right("twin", "obligation", 5, 90), triangle(30)),
        (right("twin", "flowgate", 5, 90, element="AB"), triangle(30)),
        (energy("twin", "buy", "B", 50, 90), triangle(30, loss=1e-4)),
    ],
)
def test_equal_orders_must_share_and_priority_must_hold(twin, lines):
    def book(first, second):
        orders = [twin | {"id": "a"} | first, twin | {"id": "b"} | second]
        return auction("jetra", lines, [*orders, energy("plant", "sell", "A", 10, 900)])

    favoured = cleared(book({"priority": 1}, {}))
    assert checks(book({}, {}), favoured) == {"pro_rata"}
    assert checks(book({}, {"priority": 1}), favoured) == {"priority"}


@pytest.mark.parametrize(
    ("name", "module", "budget", "check"),
    [
        ("uppo-second-best", trials, "_TRIALS", "best_point"),
        ("block-left-out", commitment, "_BRANCHES", "commitment"),
    ],
)
def test_a_check_that_runs_out_of_work_says_so(name, module, budget, check, monkeypatch):
    monkeypatch.setattr(module, budget, (0, 0))
    findings, on_trust = verdict(*stored(name))
    assert not findings
    assert check in {claim.check for claim in on_trust}
