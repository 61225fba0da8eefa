"""The audit catches a result that is right only for slightly different units or reserves."""

import json

import pytest

import gateclose
from clearing.audit import audit, verdict
from schemas import Result
from tests.clearing.audit.test_day import figures
from tests.clearing.day.unit_days import day, offer, order, requirement, two_nodes, unit

IMPORTS = [order(f"import-{period}", "sell", 500, 90, period=period) for period in "1234"]


def with_gas(**terms):
    """Gas runs at 40, 60, 0 and 40 MW, and holds 5 MW of reserve in the first period."""
    gas = unit("gas", 50, 30, 60, reserve={"spinning": {}}) | terms
    need = requirement({"1": 5}, shortage_price=300)
    return day([40, 70, 0, 40], units=[gas], orders=IMPORTS, reserve_requirements=[need])


def found(true, cleared):
    return " ".join(map(str, audit(true, gateclose.clear(cleared))))


@pytest.mark.parametrize(
    ("words", "terms"),
    [
        ("outside its range", {"minimum_output": 41}),
        ("outside its range", {"maximum_output": 59}),
        ("after 2 of 3 hours on", {"hours_up": 3}),
        ("after 1 of 2 hours off", {"hours_down": 2}),
        ("after 0.5 of 1 hours off", {"hours_down": 1, "initial": {"hours": 0.5}}),
        ("must run", {"must_run": True}),
        ("its start limit in period '1'", {"start_limit": 44}),
        ("its stop limit in period '2'", {"stop_limit": 59}),
        ("its final limit", {"final_limit": 39}),
        ("its ramp up in period '2'", {"ramp_up": 19}),
        ("its ramp down in period '3'", {"ramp_down": 29}),
        ("its ramp down in period '1'", {"ramp_down": 19, "initial": {"on": True, "output": 60}}),
        ("its commitment gives", {"commitment": ["1", "2"]}),
        ("and offers 4", {"reserve": {"spinning": {"quantity": 4}}}),
        ("was not offered", {"reserve": {}}),
        ("[linked_against_prices]", {"maximum_output": 61, "costs": [{"up_to": 61, "price": 50}]}),
        ("[linked_against_prices]", {"reserve": {"spinning": {"price": 1}}}),
        ("[cost]", {"start_costs": [{"cost": 0.01}]}),
        ("[make_whole]", {"no_load_cost": 900}),
    ],
)
def test_a_schedule_that_is_wrong_for_its_unit_is_found(words, terms):
    assert words in found(with_gas(**terms), with_gas())


def zonal(design="jetra", limit=100, need=(), price=2, **terms):
    return day(
        [90],
        {"design": design} | terms,
        "B",
        network=two_nodes(limit),
        orders=[order("hydro", "sell", 300, 20), order("gas", "sell", 300, 30, "B")],
        units=[unit("oil", 40, 5, 9, "B", must_run=True)] * (design == "jetra"),
        reserve_requirements=[requirement(40, nodes=["B"], shortage_price=70) | dict(need)],
        reserve_offers=[offer("far", price, 99), offer("near", 25, 20, "B")],
    )


@pytest.mark.parametrize("design", ["jetra", "uppo"])
@pytest.mark.parametrize(
    "change",
    [
        {"limit": 95},
        {"limit": 105},
        {"price": 1},
        {"price": 3},
        {"need": {"quantity": 41}},
        {"need": {"product": "regulation"}},
        {"need": {"shortage_price": 5}},
    ],
)
def test_reserves_that_are_wrong_for_their_case_are_found(design, change):
    words = found(zonal(design, **change), zonal(design))
    assert any(each in words for each in ("[reserve_", "reserve:spin", "[linked_against_prices]"))


@pytest.mark.parametrize("case", [zonal(), zonal("uppo"), zonal(prices_from="relaxation")])
def test_no_figure_of_units_or_reserves_can_change_unseen(case):
    text = gateclose.clear(case).to_json()
    paths = [path for path in figures(json.loads(text)) if path[0] != "forgone_profit"]
    paths += (("periods", "1", "reserve", "awards", 0, key) for key in ("quantity", "price"))
    for *parents, key in (path for path in paths if "search" not in path):
        owner = document = json.loads(text)
        for name in parents:
            owner = owner[name]
        owner[key] = type(owner[key])(round(float(owner[key]) + 0.5, 2))
        assert audit(case, Result.model_validate(document)), (*parents, key)


@pytest.mark.parametrize("field", ["commitments", "reserves", "forgone_profit", "cost"])
def test_a_result_without_a_field_of_the_units_fails(field):
    assert field in str(audit(zonal(), gateclose.clear(zonal()).model_copy(update={field: None})))


def test_the_audit_says_what_it_takes_on_trust():
    case = zonal(prices_from="relaxation")
    trusted = {claim.check for claim in verdict(case, gateclose.clear(case)).on_trust}
    assert trusted >= {"commitment", "forgone_profit", "relaxation", "reserve_prices"}
