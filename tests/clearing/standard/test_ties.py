"""Rules 2 to 4 of the standard auction, and what it refuses."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gateclose
from clearing.numerics import lexicographic
from clearing.standard import dispatch, pricing
from schemas import InputError, Position
from tests.clearing.literal import Program
from tests.clearing.tiny import bid, cleared, line, offer, tiny_case
from tests.clearing.zonal_books import zonal_case


@pytest.mark.parametrize(("meshed", "as_if_large"), [(False, False), (True, False), (True, True)])
def test_welfare_and_the_sum_of_prices_are_the_limit_of_the_manuals_dummy_generators(
    meshed, as_if_large, monkeypatch
):
    if as_if_large:
        monkeypatch.setattr(dispatch, "_STEPS_TO_POOL", 0)
        monkeypatch.setattr(pricing, "_FEW_NODES", 0)
    for seed in range(40):
        case = zonal_case(seed, "standard", ties=True, meshed=meshed, scarce=seed % 2)
        result = gateclose.clear(case)
        assert result.welfare == pytest.approx(Program(case, False).solve()[0], abs=1e-5), seed
        lowest = Program(case).solve()[2].clip(0).sum()
        assert sum(max(price, 0) for price in result.prices.values()) == pytest.approx(lowest), seed


def test_equal_orders_share_pro_rata_after_those_with_a_priority():
    offers = [offer("a", "A", 30, 10), offer("b", "A", 30, 30), offer("c", "A", 30, 8, priority=9)]
    result = cleared("A", [], [*offers, bid("d", "A", 90, 28)])
    assert result.awards == {"a": 5, "b": 15, "c": 8, "d": 28}


def test_priority_yields_to_a_line_limit():
    offers = [offer("a", "A", 30, 50, priority=2), offer("b", "B", 30, 50, priority=1)]
    result = cleared("AB", [line("AB", 15)], [*offers, bid("d", "A", 90, 40)])
    assert (result.awards["b"], result.awards["a"], result.shadow_prices) == (15, 25, {})


def test_hundreds_of_priorities_fill_in_order():
    offers = [offer(f"s{at}", "AB"[at % 2], 30, 1, priority=-at) for at in range(400)]
    awards = cleared("AB", [line("AB")], [*offers, bid("d", "A", 90, 100.5)]).awards
    assert [awards[f"s{at}"] for at in range(400)] == [0] * 299 + [0.5] + [1] * 100


def test_equal_orders_in_two_zones_go_to_the_first_zone():
    orders = [offer("x", "B", 30, 50), offer("y", "A", 30, 50), bid("d", "B", 90, 60)]
    assert cleared("BA", [line("BA")], orders).awards == {"d": 60, "x": 10, "y": 50}


@pytest.mark.parametrize("seed", range(3))
def test_equal_offers_on_a_congested_mesh_fill_in_order_of_node(seed, monkeypatch):
    monkeypatch.setattr(lexicographic, "_MANY_COLUMNS", 10)
    random, side = np.random.default_rng(seed), 8
    nodes = [f"{at:02}" for at in range(side**2)]
    ends = [(at, at + 1) for at in range(side**2) if (at + 1) % side]
    ends += [(at, at + side) for at in range(side**2 - side)]
    reactance, plants = random.uniform(1, 3, len(ends)), np.sort(random.permutation(side**2)[:30])
    lines = [
        {"id": f"{a}-{b}", "from": nodes[a], "to": nodes[b], "limit": 35, "reactance": x}
        for (a, b), x in zip(ends, reactance, strict=True)
    ]
    offers = [offer(f"s{at}", nodes[at], 30, 50) for at in plants]
    result = cleared(nodes, lines, [*offers, *(bid(f"d{node}", node, 90, 10) for node in nodes)])

    # With the plants before it held, no plant can move up without overloading a full line.
    incidence = np.array([np.eye(side**2)[a] - np.eye(side**2)[b] for a, b in ends])
    on_angles = incidence / reactance[:, None]
    factors = (on_angles @ np.linalg.pinv(incidence.T @ on_angles))[:, plants]
    mw = np.array([result.awards[f"s{at}"] for at in plants])
    flows = factors @ mw
    full = (np.sign(flows)[:, None] * factors)[np.abs(flows) > 35 - 1e-4]
    assert mw.sum() == pytest.approx(640) and np.abs(flows).max() == pytest.approx(35)
    moves = np.column_stack([-1.0 * (mw > 0), 1.0 * (mw < 50)])
    for at, cost in enumerate(-np.eye(30)):
        assert linprog(cost, full, np.zeros(len(full)), np.ones((1, 30)), [0], moves).fun > -1e-6
        moves[at] = 0


def test_free_ring_carries_the_least_flow_and_prefers_the_first_lines():
    ring = [line("AB", 30), line("BD", 99), line("CA", 99), line("CD", 99)]
    result = cleared("ABCD", ring, [offer("g", "A", 5, 99), bid("d", "D", 90, 40)])
    assert result.flows == {"AB": 30, "BD": 30, "CA": -10, "CD": 10}
    assert result.headroom == {"AB": 0, "BD": 69, "CA": 89, "CD": 89}


def test_first_of_two_equal_limits_takes_the_shadow_price():
    twins = [line("AB1", 10, reactance=1), line("AB2", 10, reactance=1)]
    orders = [offer("a", "A", 20, 99), offer("b", "B", 50, 99), bid("d", "B", 90, 60)]
    assert cleared("AB", twins, orders).shadow_prices == {"AB1": 60}


def test_dust_sets_no_price():
    # In binary, 0.1 + 0.2 exceeds 0.3 by 6e-17.
    orders = [offer("a", "A", 10, 0.3), offer("b", "A", 80, 5), bid("c", "A", 99, 0.1)]
    result = cleared("A", [], [*orders, bid("d", "A", 99, 0.2)])
    assert (result.prices["A"], result.unconstrained_price) == (10, 10)


def test_network_can_force_a_price_below_the_floor():
    # AC takes 2/3 of a MW from A to C, and 1/3 of one from B: 100 = 10 + μ/3, and A = 100 - 2μ/3.
    ring = [line("AB", reactance=1), line("BC", reactance=1), line("AC", 20, reactance=1)]
    result = cleared("ABC", ring, [offer("g", "B", 10, 999), bid("d", "C", 100, 99)])
    assert result.prices == {"A": -80, "B": 10, "C": 100}


def test_index_price_leaves_out_foreign_and_zonal_bids():
    orders = [offer("a", "A", 20, 999), offer("b", "B", 50, 999), bid("x", "A", 99, 30)]
    orders += [
        bid("y", "B", 99, 10),
        bid("pump", "B", 99, 70, pricing="zonal"),
        bid("z", "f", 99, 5),
    ]
    result = cleared("ABf", [line("AB", 0), line("Bf")], orders)
    assert (result.index_price, result.unconstrained_price) == ((20 * 30 + 50 * 10) / 40, 20)


def test_sloped_offer_meets_flat_ones_that_are_a_millionth_apart():
    flat = [offer(f"f{at}", "A", 40 + at * 1e-6, 10) for at in range(5)]
    result = cleared(
        "A", [], [*flat, offer("s", "A", 0, 100, price_end=100), bid("d", "A", 99, 65)]
    )
    assert [result.awards[f"f{at}"] for at in range(5)] == [10, 10, 4.999998, 0, 0]
    assert result.prices["A"] == 40.000002


@pytest.mark.parametrize(
    ("orders", "message"),
    [
        (
            [offer("g", "A", None, 70), bid("d", "B", 9, 99)],
            "must-run order 'g' is 20 MW too large",
        ),
        (
            [offer("g", "A", 9, 99), bid("d", "B", None, 51)],
            "must-serve order 'd' is 1 MW too large",
        ),
    ],
)
def test_infeasible_order_without_a_price_is_refused_by_name(orders, message):
    with pytest.raises(InputError, match=message):
        cleared("AB", [line("AB", 50)], orders, "jetra")


def test_constraint_that_nothing_can_meet_is_refused_by_name():
    constraint = {"constraints": [{"id": "floor", "limit": -5, "nodes": {"A": -1}}]}
    with pytest.raises(InputError, match="'floor'"):
        cleared("AB", [line("AB")], [bid("d", "B", 9, 9)], network=constraint)


def test_forward_energy_keeps_its_tie_rules_beside_a_carried_right():
    # The right takes 10 MW of the line, so the offer that goes first can send only 5.
    offers = [offer("a", "A", 30, 50, priority=1), offer("b", "B", 30, 50, priority=2)]
    lines = [line("AB", 15, reactance=1)]
    case = tiny_case("AB", lines, [*offers, bid("d", "B", 30, 40)], design="jetra")
    right = Position(participant="X", type="obligation", source="A", sink="B", quantity=10)
    result = gateclose.clear(case.model_copy(update={"holdings": (right,)}))
    assert (result.awards, result.flows) == ({"a": 5, "b": 35, "d": 40}, {"AB": 15})


def test_slope_over_next_to_nothing_harms_nobody():
    orders = [offer("tiny", "A", 5, 1e-306, price_end=3000), offer("g", "A", 20, 9)]
    assert cleared("A", [], [*orders, bid("d", "A", 90, 5)]).prices == {"A": 20}
