"""Units, against enumeration, finite differences and days worked out by hand."""

from decimal import Decimal
from math import inf
from random import Random

import pytest

import gateclose
from clearing.explain import explainers
from schemas import Case, InputError
from tests.clearing.day.days import small_day
from tests.clearing.day.enumeration import Committed, best_welfare
from tests.clearing.day.unit_days import (
    day,
    offer,
    order,
    random_reserves,
    random_unit,
    requirement,
    two_nodes,
    unit,
)

STEP_MW = 1e-3


def unit_day(seed, switches):
    fields = small_day(seed, switches, commitment_pricing="make_whole")
    draw, periods = Random(seed), fields["auction"]["periods"]
    nodes = [node["id"] for node in fields["network"]["nodes"]]
    resources = [each for each in fields["orders"] if "period" in each] + fields["storage"] * 9
    units = [random_unit(draw, f"unit{at}", nodes) for at in range(6 // len(periods))]
    return fields | {"units": units} | random_reserves(draw, nodes, periods, resources)


@pytest.mark.parametrize("seed", range(24))
def test_a_small_day_has_the_welfare_that_enumeration_finds(seed):
    fields = unit_day(seed, switches=seed % 2)
    if (best := best_welfare(fields)) == -inf:
        with pytest.raises(InputError, match="no commitment can serve"):
            gateclose.clear(Case.model_validate(fields))
    else:
        assert gateclose.clear(Case.model_validate(fields)).welfare == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(30, 42))
def test_each_price_lies_between_its_finite_differences(seed):
    fields = unit_day(seed, switches=0)
    for each in fields["reserve_requirements"]:
        each.setdefault("shortage_price", 500)
    for each in fields["units"]:  # A unit that may stay off leaves every day feasible.
        each |= {"initial": {"on": False, "output": 0}, "must_run": False}
    result, hours = gateclose.clear(Case.model_validate(fields)), fields["auction"]["minutes"] / 60
    commitment = [
        [period in result.commitments[each["id"]] for period in result.periods]
        for each in fields["units"]
    ]
    welfare = Committed(fields, commitment).welfare((), False)
    for period, cleared in result.periods.items():
        for name, price in (cleared.prices | cleared.reserve_prices).items():
            less, more = (
                (welfare - Committed(fields, commitment, {(period, name): mw}).welfare((), False))
                / (mw * hours)
                for mw in (-STEP_MW, STEP_MW)
            )
            assert less - 1e-3 <= price <= more + 1e-3, (period, name)


BASE = unit("base", 20, 0, 100, initial={"on": True, "output": 80})
PEAK = unit("peak", 50, 30, 60, start_costs=[{"cost": 600}])


def reasons(case, name):
    explained = next(explainers(case, gateclose.clear(case))).order(name)
    return explained.outcome, " ".join(explained.reasons)


def test_a_unit_at_its_minimum_sets_no_price_and_buyers_make_it_whole():
    result = gateclose.clear(day([80, 110], units=[BASE, PEAK]))
    assert result.commitments == {"base": ("1", "2"), "peak": ("2",)}
    assert result.periods["2"].prices == {"A": 20}
    assert result.cost == 160 * 20 + 30 * 50 + 600
    assert result.make_whole == {"peak": 30 * (50 - 20) + 600}
    assert result.payments == {"base": 3200, "peak": 2100, "town": -5300}


def test_the_relaxation_puts_the_start_into_the_price():
    """Relaxed, a sixth of the peaker runs at full output, at 50 + 600 / 60."""
    result = gateclose.clear(day([80, 110], {"prices_from": "relaxation"}, units=[BASE, PEAK]))
    assert result.schedules["peak"] == {"1": 0, "2": 30}
    assert result.periods["2"].prices == {"A": 60}
    assert result.make_whole == {"peak": 600 - 30 * (60 - 50)}
    assert result.forgone_profit == {"base": 20 * (60 - 20), "peak": 0}


def test_at_the_relaxations_prices_a_bid_that_loses_is_made_whole_too():
    pump = order("pump", "buy", 15, 25)
    case = day([110], {"prices_from": "relaxation"}, units=[BASE, PEAK], orders=[pump])
    assert gateclose.clear(case).make_whole["pump"] == 15 * (60 - 25)
    assert reasons(case, "pump")[0] == "made_whole"


def test_rights_stay_funded_where_the_relaxation_prices_a_line_that_is_not_full():
    right = {"participant": "H", "type": "obligation", "source": "A", "sink": "B", "quantity": 90}
    units = [BASE, PEAK | {"node": "B"}]
    fields = {"network": two_nodes(90), "units": units, "holdings": [right]}
    result = gateclose.clear(day([100], {"prices_from": "relaxation"}, "B", **fields))
    assert result.periods["1"].flows == {"AB": 70}
    assert (result.payments["H"], result.shortfall, result.operator_surplus) == (90 * 40, 0, 0)


def test_an_outage_that_binds_commits_the_unit_behind_it():
    lines = [{"id": name, "from": "A", "to": "B", "reactance": 0.1, "limit": 60} for name in "LM"]
    network = two_nodes(0) | {"lines": lines}
    store = {"id": "store", "participant": "S", "node": "B", "capacity": 5}
    block = {"id": "block", "participant": "K", "side": "sell", "node": "B", "price": 10}
    fields = {
        "units": [BASE, PEAK | {"node": "B"}],
        "orders": [order("trader", "sell", 5, 15, "B", "2", virtual=True)],
        "blocks": [block | {"profile": {"1": 5, "2": 5}}],
        "storage": [store | {"charge_limit": 5, "discharge_limit": 5}],
    }
    assert not gateclose.clear(day([50, 110], at="B", network=network, **fields)).commitments[
        "peak"
    ]
    secure = network | {"contingencies": "every_line"}
    result = gateclose.clear(day([50, 110], at="B", network=secure, **fields))
    assert result.schedules["peak"] == {"1": 0, "2": 110 - 60 - 3 * 5}
    assert result.periods["2"].prices == {"A": 20, "B": 50}
    assert all(limit.contingency for limit in result.periods["2"].binding)


def test_a_unit_forgoes_no_reserve_price_of_a_zone_that_it_cannot_reach():
    network = two_nodes(99) | {"nodes": [{"id": name} for name in "ABC"]}
    idle = unit("C", 30, 0, 10, "C", reserve={"spinning": {}})
    needs = [requirement(5, nodes=["A"], shortage_price=70)]
    case = day([80], network=network, units=[BASE, idle], reserve_requirements=needs)
    result = gateclose.clear(case)
    assert result.periods["1"].reserve.requirements["spin"].outside_price == 70
    assert result.forgone_profit["C"] == 0


def test_beside_units_the_standard_auction_still_cuts_a_surplus_at_the_floor():
    terms = {"design": "standard", "commitment_pricing": "make_whole"}
    case = day([50, 110], terms, units=[BASE, PEAK], orders=[order("wind", "sell", 70)])
    assert gateclose.clear(case).curtailed == {"wind": 20}


@pytest.mark.parametrize(("is_pglib", "restart"), [(False, 100), (True, 400)])
def test_a_restart_costs_by_its_hours_off_unless_pglib_uc_counts_it(is_pglib, restart):
    starts = [{"hours_off": 1, "cost": 100}, {"hours_off": 5, "cost": 400}]
    peak = PEAK | {"start_costs": starts, "pglib_uc_starts": is_pglib}
    assert gateclose.clear(day([40, 0, 40], units=[peak])).cost == 80 * 50 + 400 + restart


def test_explain_says_why_a_unit_ran_at_a_loss_or_stayed_off():
    cheap = unit("cheap", 5, 150, 150)
    case = day([80, 110], units=[BASE, PEAK, cheap, unit("oil", 200, 5, 50)])
    outcome, text = reasons(case, "peak")
    assert outcome == "made_whole"
    assert "earns 600.00 for energy, against costs of 2100.00, of which starts are 600.00" in text
    assert "running cost in period 2" in text
    outcome, text = reasons(case, "cheap")
    assert (outcome, "would gain 4500.00" in text) == ("passed_over", True)
    outcome, text = reasons(case, "oil")
    assert (outcome, "price was 20. At full output it costs 200" in text) == ("priced_out", True)


def test_explain_says_why_a_reserve_offer_was_cut_or_left():
    offers = [offer("a", 3, 30), offer("b", 9, 30), offer("c", 0, 30, product="replacement")]
    case = day([50], units=[BASE], reserve_offers=offers, reserve_requirements=[requirement(20)])
    assert reasons(case, "a")[0] == "cut"
    assert "worth at most 3, below its own 9" in reasons(case, "b")[1]
    assert "No requirement is for its product" in reasons(case, "c")[1]
    assert next(explainers(case, gateclose.clear(case))).order("a").net == Decimal(60)


FALLING = [{"up_to": 40, "price": 50}, {"up_to": 60, "price": 45}]
RESTING = {"must_run": True, "hours_down": 3, "initial": {"hours": 1}}


@pytest.mark.parametrize(
    ("code", "terms"),
    [
        ("cost_not_convex", {"costs": FALLING}),
        ("invalid_cost_curve", {"costs": FALLING[:1]}),
        ("invalid_cost_curve", {"costs": FALLING[1:] * 2}),
        ("invalid_start_costs", {"start_costs": [{"cost": 9}, {"hours_off": 2, "cost": 8}]}),
        ("minimum_above_maximum", {"minimum_output": 61}),
        ("limit_below_minimum", {"start_limit": 29}),
        ("limit_below_minimum", {"final_limit": 29}),
        ("invalid_initial_state", {"initial": {"on": True, "output": 29}}),
        ("invalid_initial_state", {"initial": {"output": 30}}),
        ("invalid_initial_state", RESTING),
        ("price_out_of_bounds", {"costs": [{"up_to": 60, "price": 3001}]}),
        ("unknown_node", {"node": "Z"}),
        ("unknown_period", {"commitment": ["9"]}),
    ],
)
def test_a_bad_unit_is_refused_by_name(code, terms):
    with pytest.raises(InputError, match="unit 'peak'") as refusal:
        gateclose.clear(day([80], units=[BASE, PEAK | terms]))
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("code", "words", "demand_mw", "terms", "units"),
    [
        ("no_commitment", "'2', 170 MW must be bought, and 160", [80, 170], {}, [BASE, PEAK]),
        ("no_commitment", "'1', 30 MW must be sold, and 9", [9], {}, [PEAK | {"must_run": True}]),
        ("no_commitment", "limits of the units", [20], {}, [PEAK]),
        ("needs_make_whole", "'peak'", [40], {"design": "standard"}, [PEAK]),
        ("linked_order_not_allowed", "under uppo", [40], {"design": "uppo"}, [PEAK]),
        (
            "prices_from_not_allowed",
            "no_loss",
            [0, 0],
            {"design": "standard", "prices_from": "relaxation"},
            [],
        ),
        (
            "prices_from_not_allowed",
            "forward",
            [0],
            {"stage": "forward", "prices_from": "relaxation"},
            [],
        ),
    ],
)
def test_a_day_that_cannot_be_committed_is_refused_by_name(code, words, demand_mw, terms, units):
    with pytest.raises(InputError, match=words) as refusal:
        gateclose.clear(day(demand_mw, terms, units=units))
    assert refusal.value.code == code
