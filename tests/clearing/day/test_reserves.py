"""Reserves with energy and after it, on days worked out by hand."""

import pytest

import gateclose
from clearing.sequence import statements
from schemas import Case, InputError
from tests.clearing.day.unit_days import day, offer, order, requirement, two_nodes, unit

COAL = unit("coal", 20, 0, 100, reserve={"spinning": {}})
GAS = order("gas", "sell", 200, 50)
RIGHT = {"participant": "H", "type": "obligation", "source": "A", "sink": "B", "quantity": 100}


def test_a_reserve_price_is_the_profit_forgone_on_energy_and_has_lines_of_its_own():
    case = day([150], units=[COAL], orders=[GAS], reserve_requirements=[requirement(10)])
    result = gateclose.clear(case)
    assert result.periods["1"].reserve_prices == {"spin": 50 - 20}
    assert result.reserves == {"coal": {"1": 10}}
    lines = {line.kind: line for own in statements(case, result).values() for line in own.lines}
    held, funded = lines["reserve"], lines["reserve_funding"]
    assert (held.product, held.quantity, held.price, held.amount) == ("spinning", 10, 30, 300)
    assert (funded.product, funded.quantity, funded.price, funded.amount) == ("spin", -10, 30, -300)


def test_a_faster_product_earns_the_slower_ones_price_too():
    needs = [requirement(10, "fast", "regulation"), requirement(30, "slow", "supplemental")]
    offers = [offer("hydro", 9, 50, product="regulation"), offer("oil", 4, 50)]
    result = gateclose.clear(
        day([50], orders=[GAS], reserve_requirements=needs, reserve_offers=offers)
    )
    assert result.periods["1"].reserve_prices == {"fast": 9 - 4, "slow": 4}
    assert (result.payments["hydro"], result.payments["oil"]) == (10 * 9, 20 * 4)


def test_a_shortage_sets_the_price_and_counts_against_welfare():
    needs = [requirement(30, shortage_price=200)]
    case = day([0], reserve_requirements=needs, reserve_offers=[offer("oil", 4, 20)])
    result = gateclose.clear(case)
    assert result.periods["1"].reserve_prices == {"spin": 200}
    assert result.welfare == -20 * 4 - 10 * 200
    # Nobody buys energy, so the operator pays.
    assert (result.operator_surplus, result.shortfall) == (-20 * 200, 0)


def test_demand_and_a_store_hold_only_what_they_could_deliver():
    store = {"id": "store", "participant": "store", "node": "A", "capacity": 8, "initial": 8}
    offers = [
        offer(f"{name}-r", 0, 99, participant=name, resource=name) for name in ("mill", "store")
    ]
    fields = {
        "orders": [GAS, order("mill", "buy", 15, 45)],
        "storage": [store | {"charge_limit": 20, "discharge_limit": 20}],
        "reserve_requirements": [requirement(20)],
    }
    result = gateclose.clear(day([50], reserve_offers=offers, **fields))
    assert result.reserves == {"mill-r": {"1": 12}, "store-r": {"1": 8}}
    assert (result.awards["mill"], result.periods["1"].reserve_prices) == (12, {"spin": 50 - 45})


def zonal(demand_mw, design, *orders, **fields):
    return day(
        [demand_mw],
        {"design": design},
        "B",
        network=two_nodes(100),
        orders=[order("hydro", "sell", 300, 20), order("gas", "sell", 300, 30, "B"), *orders],
        reserve_requirements=[requirement(40, nodes=["B"])],
        reserve_offers=[offer("far", 2, 99), offer("near", 25, 99, "B")],
        **fields,
    )


def test_imported_reserve_takes_the_interface_from_energy_and_its_rent_funds_the_rights():
    result = gateclose.clear(zonal(150, "jetra", holdings=[RIGHT]))
    period = result.periods["1"]
    assert (period.flows["AB"], period.reserve.requirements["spin"].imported) == (60, 40)
    assert period.reserve_prices == {"spin": 2 + 30 - 20}
    assert (result.payments["H"], result.shortfall, result.operator_surplus) == (1000, 0, 0)


@pytest.mark.parametrize(
    ("source", "sink", "price", "flow"), [("A", "B", 10, 40), ("B", "A", 0, 60)]
)
def test_an_option_pays_for_what_it_reserves_of_an_interface(source, sink, price, flow):
    option = order("H", "buy", 20, 15, None, type="option", source=source, sink=sink)
    case = zonal(150, "jetra", option)
    line = case.network.lines[0].model_copy(update={"reactance": 0.1})
    network = case.network.model_copy(update={"lines": (line,)})
    result = gateclose.clear(case.model_copy(update={"network": network}))
    assert (result.order_prices["H"], result.periods["1"].flows["AB"]) == (price, flow)


def test_a_full_line_keeps_the_shadow_price_that_its_interface_need_not_bear():
    case = zonal(150, "jetra")
    needs = (case.reserve_requirements[0].model_copy(update={"quantity": 0.0}),)
    result = gateclose.clear(case.model_copy(update={"reserve_requirements": needs}))
    assert result.periods["1"].shadow_prices["AB"] == 10


@pytest.mark.parametrize("design", ["standard", "uppo"])
def test_after_energy_a_zone_imports_only_what_its_interface_has_left(design):
    case = zonal(70, design)
    result = gateclose.clear(case)
    alone = case.model_copy(update={"reserve_requirements": (), "reserve_offers": ()})
    assert result.periods["1"].prices == gateclose.clear(alone).prices
    assert result.reserves == {"far": {"1": 30}, "near": {"1": 10}}
    assert result.periods["1"].reserve_prices == {"spin": 25}
    assert (result.payments["far"], result.operator_surplus) == (30 * 2, 30 * (25 - 2))


def test_an_only_period_needs_no_name():
    case = Case(
        format=1,
        auction={"id": "a", "design": "standard"},
        network={"nodes": [{"id": "A"}]},
        orders=[GAS | {"period": None}, order("town", "buy", 190, 99, period=None)],
        reserve_requirements=[requirement(15)],
        reserve_offers=[
            offer("spare", 1, 0, participant="gas", resource="gas", profile=99),
            offer("oil", 7, 0, profile=99),
        ],
    )
    assert gateclose.clear(case).reserves == {"oil": {"1": 5}, "spare": {"1": 10}}


@pytest.mark.parametrize(
    ("code", "terms", "need", "held"),
    [
        ("infeasible_reserves", {}, {"quantity": 11}, {}),
        ("infeasible_reserves", {"design": "uppo"}, {"quantity": 11}, {}),
        ("unknown_node", {}, {"nodes": ["Z"]}, {}),
        ("unknown_period", {}, {"quantity": {"9": 1}}, {}),
        ("unknown_period", {}, {}, {"profile": {"9": 1}}),
        ("unknown_resource", {}, {}, {"resource": "gas"}),
        ("invalid_resource", {}, {}, {"resource": "gas", "participant": "gas", "node": "B"}),
        ("linked_order_not_allowed", {"stage": "forward"}, {}, {}),
    ],
)
def test_bad_reserves_are_refused_by_name(code, terms, need, held):
    fields = {
        "reserve_requirements": [requirement(10) | need],
        "reserve_offers": [offer("oil", 4, 10) | held],
    }
    with pytest.raises(InputError) as refusal:
        gateclose.clear(day([50], terms, network=two_nodes(99), orders=[GAS], **fields))
    assert refusal.value.code == code
