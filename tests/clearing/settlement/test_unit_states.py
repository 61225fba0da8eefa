"""A unit passes from the day-ahead auction to real time, and from day to day."""

from itertools import pairwise
from random import Random

import pytest

import gateclose
from clearing.audit import audit
from schemas import Case
from tests.clearing.day.unit_days import order, random_unit, two_nodes, unit

COAL = unit("coal", 20, 20, 100, ramp_up=30, initial={"on": True, "output": 40})
GAS = unit("gas", 50, 10, 60, start_costs=[{"cost": 500}], hours_up=3)


def stage(name, demand_mw, design="jetra", at="A", **fields):
    """The town and a dear import are in each period. A name that starts with `now` is real time."""
    kind = "real_time" if name.startswith("now") else "day_ahead"
    auction = {"id": name, "design": design, "stage": kind, "periods": [*demand_mw]}
    orders = [order(f"town-{p}", "buy", mw, None, at, p) for p, mw in demand_mw.items()]
    orders += [order(f"import-{p}", "sell", 500, 200, at, p) for p in demand_mw]
    return {"auction": auction, "orders": orders + fields.pop("orders", [])} | fields


def cleared(*stages, limit=0):
    case = Case(format=1, network=two_nodes(limit), stages=stages)
    result = gateclose.clear(case)
    assert not audit(case, result)
    return result.stages


@pytest.mark.parametrize("design", ["jetra", "standard"])
def test_real_time_keeps_the_commitment_and_ramps_from_the_last_dispatch(design):
    ahead, first, second = cleared(
        stage("ahead", {"1": 60, "2": 80}, units=[COAL, GAS]),
        stage("now1", {"1": 30}, design),
        stage("now2", {"2": 100}, design),
    )
    assert ahead.commitments["gas"] == second.commitments["gas"] == ()
    assert first.schedules["coal"] == {"1": 30}
    assert (second.schedules["coal"], second.awards["import-2"]) == ({"2": 60}, 40)
    assert second.payments["coal"] == (60 - 80) * 200
    assert not second.make_whole


def test_without_the_last_periods_real_time_a_unit_ramps_from_its_day_ahead_schedule():
    _, now = cleared(stage("ahead", {"1": 60, "2": 80}, units=[COAL]), stage("now", {"2": 99}))
    assert now.schedules["coal"] == {"2": 90}


def test_real_time_may_restate_a_unit_or_replace_it():
    ahead = stage("ahead", {"1": 60, "2": 80}, units=[COAL])
    derated = unit("coal", 25, 20, 50)
    assert cleared(ahead, stage("now", {"2": 99}, units=[derated]))[1].cost == 50 * 25
    now = cleared(ahead, stage("now", {"2": 99}, orders=[order("coal", "sell", 7, 9, period="2")]))
    assert (now[1].commitments, now[1].awards["coal"]) == (None, 7)


def test_real_time_leaves_a_unit_able_to_make_the_stop_that_was_decided():
    coal = COAL | {"ramp_up": None, "ramp_down": 15, "stop_limit": 25}
    _, first, second = cleared(
        stage("ahead", {"1": 30, "2": 20, "3": 0}, units=[coal]),
        stage("now1", {"1": 90}),
        stage("now2", {"2": 90}),
    )
    assert (first.schedules["coal"], second.schedules["coal"]) == ({"1": 25 + 15}, {"2": 25})


def test_the_next_day_starts_where_the_last_one_ended():
    free = unit("coal", 20, 20, 100)
    _, second = cleared(
        stage("monday", {"1": 60, "2": 130}, units=[COAL, GAS]),
        stage("tuesday", {"3": 50, "4": 50, "5": 50}, units=[free, GAS]),
    )
    assert second.commitments["gas"] == ("3", "4")
    assert second.cost == 130 * 20 + 20 * 50


def test_rights_stay_funded_through_make_whole_and_real_time():
    right = {"id": "r", "participant": "H", "type": "obligation", "source": "A", "sink": "B"}
    bid = right | {"side": "buy", "price": 1, "quantity": 50}
    forward = {"auction": {"id": "year", "design": "jetra", "periods": ["1", "2"]}, "orders": [bid]}
    _, ahead, now = cleared(
        forward,
        stage("ahead", {"1": 80, "2": 90}, at="B", units=[COAL, GAS | {"node": "B"}]),
        stage("now", {"1": 70, "2": 120}, at="B"),
        limit=50,
    )
    assert (ahead.payments["H"], ahead.make_whole) == (2 * 50 * (50 - 20), {"gas": 500})
    assert {each.shortfall for each in (ahead, now)} == {0}
    assert {each.operator_surplus for each in (ahead, now)} == {0}


@pytest.mark.parametrize("seed", range(8))
def test_whatever_real_time_asks_the_whole_dispatch_keeps_to_each_units_terms(seed):
    """Real time in pieces, joined up, would pass as one day with that commitment."""
    draw = Random(seed)
    units = [random_unit(draw, f"unit{at}", "A") for at in range(3)]

    def any_demand(name, periods, **fields):
        pumps = [order(f"pump-{each}", "buy", 500, 0, period=each) for each in periods]
        demand_mw = {each: draw.choice([0, 40, 90, 200]) for each in periods}
        return stage(name, demand_mw, orders=pumps, **fields)

    pieces = draw.choice(["1 2 3 4 5", "12 3 45", "1 234 5"]).split()
    stages = (any_demand(f"now{periods}", periods) for periods in pieces)
    ahead, *now = cleared(any_demand("ahead", "12345", units=units), *stages)
    for each in units:
        least, on = each["minimum_output"], ahead.commitments[each["id"]]
        output_mw = {p: mw for piece in now for p, mw in piece.schedules[each["id"]].items()}
        above_mw = [each["initial"]["output"] - least * each["initial"]["on"]]
        above_mw += (mw - least * (period in on) for period, mw in output_mw.items())
        assert tuple(p for piece in now for p in piece.commitments[each["id"]]) == on
        for before, after in pairwise(above_mw):
            assert (
                -each.get("ramp_down", 999) - 1e-5
                <= after - before
                <= each.get("ramp_up", 999) + 1e-5
            )
        for last, period in pairwise(output_mw):
            assert period in on or output_mw[last] <= each.get("stop_limit", 999) + 1e-5
