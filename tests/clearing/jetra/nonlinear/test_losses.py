"""Quadratic losses: the paper's example, closed forms on one line, and each product."""

import json
from decimal import Decimal

import pytest
from pytest import approx

import gateclose
from schemas import Case, InputError
from tests.clearing.jetra.nonlinear.books import (
    buy,
    case_of,
    cleared,
    codes,
    flowgate,
    line,
    marginal_cost,
    network,
    pglib,
    right,
    sell,
    sent_mw,
    triangle,
)
from tests.support import CASES, assert_matches, case_files, expected_for

LOSS = 1e-4
ONE_LINE = network(line("A", "B", reactance=1, loss=LOSS))
CHEAP_AND_DEAR = [sell("cheap", "A", 500, 20), sell("dear", "B", 500, 50), buy("load", "B", 300)]


def exactly(value):
    return approx(value, abs=1e-6)


def held(quantity, **product):
    return {"participant": "H", "quantity": quantity, **product}


def held_right(quantity):
    return held(quantity, type="obligation", source="A", sink="B")


@pytest.mark.parametrize("path", case_files("losses"))
def test_case_gives_its_expected_result(path):
    result = cleared(gateclose.load_case(path))
    assert_matches(json.loads(result.to_json()), expected_for(path))


def test_figures_printed_in_section_five():
    result = cleared(gateclose.load_case(CASES / "losses" / "inadequate-right.json"))
    dispatch = result.stages[1]
    assert round(dispatch.awards["g"], 1) == 1076.3
    assert round(dispatch.prices["B"], 2) == 23.28
    assert round(result.shortfall) == Decimal(1526)


@pytest.mark.parametrize("reactance", [1, None], ids=["with reactance", "free"])
@pytest.mark.parametrize("ends", ["AB", "BA"])
def test_one_line_has_the_closed_form_either_way_round(reactance, ends):
    grid = network(line(*ends, reactance=reactance, loss=LOSS))
    result = cleared(case_of(grid, CHEAP_AND_DEAR))
    flow_mw = sent_mw(LOSS, 300)
    assert result.awards == {"cheap": exactly(flow_mw), "dear": 0, "load": 300}
    assert list(result.flows.values()) == [exactly(flow_mw if ends == "AB" else -flow_mw)]
    assert list(result.losses.values()) == [exactly(flow_mw - 300)]
    assert result.prices == {"A": 20, "B": exactly(20 / (1 - 2 * LOSS * flow_mw))}


def test_losses_alone_can_make_two_offers_marginal():
    # 20 = 21 x (1 - 2 x 0.0001 x f), so f = 1 / 0.0042.
    orders = [sell("far", "A", 500, 20), sell("near", "B", 500, 21), buy("load", "B", 400)]
    result = cleared(case_of(ONE_LINE, orders))
    assert result.awards["far"] == exactly(1 / 0.0042)
    assert result.prices == {"A": 20, "B": 21}


@pytest.mark.parametrize("reactance", [1, None], ids=["with reactance", "free"])
def test_price_splits_into_energy_congestion_and_loss(reactance):
    # At 100 MW the last MW delivers 0.98: congestion is 50 x 0.98 - 20, and loss 50 x 0.02.
    grid = network(line("A", "B", reactance=reactance, loss=LOSS, limit=100))
    result = cleared(case_of(grid, CHEAP_AND_DEAR))
    parts = result.price_parts
    assert (parts.energy["B"], parts.congestion["B"], parts.loss["B"]) == (20, 29, 1)
    assert result.shadow_prices == {"A-B": 29}
    assert result.awards["dear"] == 201


def test_sloped_offer_sets_the_price_where_it_stops():
    orders = [sell("g", "A", 1000, 10, price_end=30), buy("load", "B", 300)]
    assert cleared(case_of(ONE_LINE, orders)).prices["A"] == exactly(10 + sent_mw(LOSS, 300) / 50)


def test_constraint_on_an_injection_lowers_that_nodes_price():
    grid = ONE_LINE | {"constraints": [{"id": "export", "limit": 200, "nodes": {"A": 2}}]}
    result = cleared(case_of(grid, CHEAP_AND_DEAR))
    assert (result.awards["cheap"], result.prices["A"]) == (100, 20)
    assert result.shadow_prices == {"export": 14.5}


def test_contingency_holds_the_flow_that_one_line_could_carry():
    pair = [line("A", "B", reactance=1, loss=LOSS, limit=100) | {"id": name} for name in "12"]
    result = cleared(case_of(network(*pair, contingencies="every_line"), CHEAP_AND_DEAR))
    assert result.flows == {"1": 50, "2": 50}
    assert sum(limit.shadow_price for limit in result.binding) == exactly(50 * 0.99 - 20)


def test_phase_shifter_is_set_for_the_least_losses():
    # Equal loss factors lose least with equal flows. The shift makes up the gap in reactance.
    steered = line("A", "B", reactance=0.1, loss=LOSS, phase_shift_range=[-30, 30]) | {"id": "1"}
    plain = line("A", "B", reactance=0.2, loss=LOSS) | {"id": "2"}
    result = cleared(case_of(network(steered, plain), CHEAP_AND_DEAR))
    each_mw = sent_mw(LOSS, 150)
    assert result.flows == {"1": exactly(each_mw), "2": exactly(each_mw)}
    assert result.phase_shifts["1"] == exactly((0.2 - 0.1) * each_mw / 100 * 57.29577951308232)


def test_flowgate_right_competes_with_flow():
    grid = network(line("A", "B", reactance=1, loss=LOSS, limit=100))
    result = cleared(case_of(grid, [*CHEAP_AND_DEAR, flowgate("gate", "A-B", 40, 35)]))
    assert (result.awards["gate"], result.flows["A-B"]) == (40, 60)
    assert result.order_prices["gate"] == exactly(50 * (1 - 2 * LOSS * 60) - 20)


def test_matpower_loss_factor_is_the_resistance_over_the_base():
    first = pglib("case5_pjm", "losses").network.lines[0]
    assert first.loss == approx(0.00281 / 100)


@pytest.mark.parametrize(("name", "nodes"), [("case5_pjm", "1245"), ("case162_ieee_dtc", "17")])
def test_prices_agree_with_finite_differences(name, nodes):
    case = pglib(name, "losses")
    prices = cleared(case).prices
    for node in nodes:
        assert prices[node] == approx(marginal_cost(case, node), abs=2e-4)


def test_balanced_rights_alone_get_nothing_and_are_told_why():
    result = cleared(
        case_of(triangle(), [right("x", "A", "B", 1000, 10), right("y", "C", "B", 5, 2)])
    )
    assert set(result.awards.values()) == set(result.flows.values()) == {0}
    assert codes(result) == {"no_energy_for_losses"}


def test_balanced_right_gets_nothing_from_energy_that_cannot_reach_it():
    grid = network(line("A", "B", reactance=1, loss=LOSS), line("S", "A", limit=0))
    result = cleared(case_of(grid, [right("x", "A", "B", 1000, 10), sell("g", "S", 200, 20)]))
    assert result.awards == {"g": 0, "x": 0}
    assert "no_energy_for_losses" in codes(result)


def test_opposite_rights_need_no_energy():
    orders = [right("x", "A", "B", 100, 10), right("y", "A", "B", 60, 4, side="sell")]
    result = cleared(case_of(triangle(), orders))
    assert (result.awards, result.order_prices["x"]) == ({"x": 60, "y": 60}, 10)


def test_unbalanced_right_is_awarded_as_far_as_it_pays_its_losses():
    # It sends 1.05 q and delivers q, so 0.05 q = 0.0001 x (1.05 q)².
    result = cleared(case_of(ONE_LINE, [right("x", {"A": 1.05}, "B", 1000, 10)]))
    assert result.awards["x"] == exactly(0.05 / LOSS / 1.05**2)
    assert not result.notices


def test_carried_positions_whose_energy_is_used_up_leave_no_dust_to_sell():
    holdings = [held_right(1000), held(-76.292287, node="A")]
    result = cleared(case_of(triangle(), [right("x", "A", "B", 100, 10)], holdings))
    assert result.awards == {"x": 0}
    assert result.flows["A-B"] == approx(713.132, abs=1e-3)
    assert codes(result) == {"no_energy_for_losses"}


def test_operator_stands_in_for_the_losses_of_a_right_sold_without_them():
    orders = [right("x", "A", "B", 100, 10), sell("g", "A", 100, 20)]
    result = cleared(case_of(ONE_LINE, orders, [held_right(200)]))
    assert result.burnt == {"A": exactly(200 - sent_mw(LOSS, 200))}
    assert result.awards["g"] == exactly(sent_mw(LOSS, 300) - sent_mw(LOSS, 200) - 100)
    assert "losses_covered" in codes(result) and result.operator_surplus >= 0


def test_carried_positions_raise_a_tightened_limit_to_their_own_flow():
    grid = network(line("A", "B", reactance=1, loss=LOSS, limit=150))
    orders = [right("x", "A", "B", 100, 10)]
    result = cleared(case_of(grid, orders, [held_right(200), held(-10, node="A")]))
    assert [each.raised_to for each in result.raised_limits] == [exactly(sent_mw(LOSS, 200))]
    assert result.awards == {"x": 0}


def test_load_that_the_losses_put_out_of_reach_is_refused_by_name():
    with pytest.raises(InputError, match=r"'load'.*infeasible_must_run"):
        gateclose.clear(case_of(ONE_LINE, [sell("g", "A", 300, 20), buy("load", "B", 300)]))


def test_options_are_refused_as_orders_and_as_carried_holdings():
    option = {"type": "option", "source": "A", "sink": "B"}
    for case in (
        case_of(triangle(), [right("x", "A", "B", 10, 1, type="option")]),
        case_of(triangle(), [], [held(10, **option)]),
    ):
        with pytest.raises(InputError, match="option_needs_linear_network"):
            gateclose.clear(case)


def test_holding_for_part_of_a_strip_is_refused():
    case = case_of(triangle(), [], [held_right(10) | {"period": "1"}], periods=["1", "2"])
    with pytest.raises(InputError, match="strip_needs_linear_network"):
        gateclose.clear(case)


def test_forward_energy_hedges_the_papers_right():
    stages = json.loads((CASES / "losses" / "inadequate-right.json").read_text())
    forward = stages["stages"][0]
    del forward["network"]
    forward["orders"].append(sell("hedge", "A", 200, 20))
    result = cleared(Case.model_validate(stages))
    assert result.stages[0].awards["x"] == 1000
    assert result.shortfall == 0 and abs(result.stages[1].operator_surplus) <= Decimal("0.02")
