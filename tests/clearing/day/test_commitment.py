"""The search for the commitment: its routes agree, its bound is true, and its limits hold."""

from math import inf
from random import Random

import pytest

import gateclose
from clearing.day import commitment
from clearing.progress import watching
from schemas import Case, InputError
from tests.clearing.day.enumeration import best_welfare
from tests.clearing.day.test_wild import wild_day
from tests.clearing.day.unit_days import day, order, random_unit, requirement, unit


@pytest.fixture
def as_large(monkeypatch):
    return lambda: monkeypatch.setattr(commitment, "LARGE_ROWS", 0)


def welfare(case):
    try:
        result = gateclose.clear(case)
    except InputError as error:
        return error.code
    assert not result.route
    assert "gap_not_reached" not in {notice.code for notice in result.notices}
    return pytest.approx(result.welfare, abs=1e-3)


def market_day(units, prices, mw):
    """A buyer takes so many MW at each of these prices. The fields suit `best_welfare`."""
    periods = [str(at) for at in range(1, len(prices) + 1)]
    terms = {"id": "day", "design": "jetra", "stage": "day_ahead", "minutes": 60, "gap": 0}
    orders = [
        order(f"town-{period}", "buy", mw, price, period=period)
        for period, price in zip(periods, prices, strict=True)
    ]
    orders += [order(f"dump-{period}", "buy", 500, 0, period=period) for period in periods]
    return {
        "format": 1,
        "auction": terms | {"periods": periods},
        "network": {"nodes": [{"id": "A"}], "lines": [], "constraints": []},
        "orders": orders,
        "units": units,
        "reserve_requirements": [requirement(10, shortage_price=15)],
    } | {name: [] for name in ("blocks", "complex_orders", "storage", "reserve_offers")}


@pytest.mark.parametrize("seed", range(10))
def test_the_ramps_after_a_start_and_before_a_stop_cut_off_no_schedule(seed):
    draw = Random(seed)
    slow = random_unit(draw, "slow", "A") | {
        "minimum_output": 20,
        "maximum_output": 80,
        "costs": [{"up_to": 45, "price": 30}, {"up_to": 80, "price": 40}],
        "hours_up": 1 + seed % 5,
        "initial": {"on": False, "output": 0},
        "must_run": False,
        **{key: draw.choice([10, 25]) for key in ("ramp_up", "ramp_down")},
        **{key: draw.choice([20, 35, 60]) for key in ("start_limit", "stop_limit")},
    }
    prices = [1, *(draw.choice([20, 90, 150]) for _ in range(slow["hours_up"])), 1, 1][:7]
    fields = market_day([slow], prices, 100)
    assert best_welfare(fields) == welfare(Case.model_validate(fields))


@pytest.mark.parametrize("seed", range(8))
def test_identical_units_have_the_welfare_that_enumeration_finds(seed, as_large):
    draw = Random(seed)
    first = random_unit(draw, "a", "A") | {"ramp_up": 10, "ramp_down": 10}
    prices = [draw.choice([5, 70, 150]) for _ in range(3)]
    fields = market_day([first, first | {"id": "b"}], prices, first["maximum_output"] + 5)
    best = best_welfare(fields)
    assert best == welfare(Case.model_validate(fields))
    as_large()
    assert best == welfare(Case.model_validate(fields))


def test_of_identical_units_priority_and_then_the_id_decide():
    units = [unit(name, 20, 30, 50, no_load_cost=100) for name in "abc"]
    units[2]["priority"] = 1
    result = gateclose.clear(day([40, 90], units=units))
    assert result.commitments == {"a": ("2",), "b": (), "c": ("1", "2")}


@pytest.mark.parametrize("seed", range(95, 111))
def test_the_route_of_a_large_day_finds_the_same_welfare_under_true_bounds(seed, as_large):
    case, seen = wild_day(seed, units=True), []
    whole = welfare(case)
    as_large()
    with watching(seen.append):
        found = welfare(case)
    assert getattr(found, "expected", found) == whole
    assert all(each.bound <= seen[-1].cost + 1e-4 for each in seen)


@pytest.mark.parametrize(("no_load_cost", "on"), [(1_510, ("1",)), (1_511, ())])
def test_a_sloped_offer_counts_at_its_true_cost(no_load_cost, on):
    """The offer alone costs 93²/2 = 4,324.5. With the unit's 60 MW it costs 33²/2 = 544.5."""
    sloped = order("hydro", "sell", 100, 0, price_end=100)
    gas = unit("gas", 37.825, 60, 60, no_load_cost=no_load_cost)
    result = gateclose.clear(day([93], {"gap": 0}, units=[gas], orders=[sloped]))
    assert (result.commitments["gas"], result.gap) == (on, 0)


def knapsack_day(**terms):
    """Units of odd sizes that cannot follow the demand, so that the search has much to do."""
    draw = Random(1)
    sizes = [draw.uniform(20, 90) for _ in range(24)]
    units = [
        unit(f"u{at}", draw.uniform(20, 22), mw, mw, hours_up=2, start_costs=[{"cost": 40}])
        for at, mw in enumerate(sizes)
    ]
    units.append(unit("peak", 90, 0, 2000))
    return day([draw.uniform(300, 900) for _ in range(6)], {"gap": 0} | terms, units=units)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_time_limit_that_has_passed_still_gives_a_schedule_and_its_gap(is_large, as_large):
    if is_large:
        as_large()
    result = gateclose.clear(knapsack_day(time_limit_s=1e-6))
    assert 0 < result.gap < inf
    assert "gap_not_reached" in {notice.code for notice in result.notices}


def test_without_a_time_limit_the_work_is_fixed_and_progress_ends_at_the_result(monkeypatch):
    monkeypatch.setattr(commitment, "WORK_MAX", 8_000)
    monkeypatch.setattr(commitment, "_PART_WORK", 1_000)
    seen = []
    with watching(seen.append):
        result = gateclose.clear(knapsack_day())
    assert result.to_json() == gateclose.clear(knapsack_day()).to_json()
    assert [each.gap for each in seen] == sorted((each.gap for each in seen), reverse=True)
    assert result.cost <= seen[-1].cost + 0.01
    assert 0 < 1 - seen[-1].bound / result.cost <= result.gap


def test_a_large_day_that_nothing_can_serve_is_refused(as_large):
    as_large()
    slow = unit("slow", 20, 0, 100, ramp_up=10, initial={"on": True, "output": 10})
    with pytest.raises(InputError, match="no commitment can serve"):
        gateclose.clear(day([10, 90], units=[slow]))
