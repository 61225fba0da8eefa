"""AC books whose program has no multipliers as it is written, or whose optimum is at a corner."""

import gzip
import math

import pytest
from pytest import approx

import gateclose
from clearing.audit import audit
from clearing.numerics.route import plain_route
from schemas import Case, InputError
from tests.clearing.jetra.nonlinear.books import (
    SAMPLES,
    buy,
    case_of,
    cleared,
    codes,
    flowgate,
    line,
    network,
    pglib,
    reactive_offers,
    right,
    sell,
)
from tests.clearing.jetra.nonlinear.test_ac import CHEAP_AND_DEAR, clear_ac, one_line
from tests.clearing.jetra.nonlinear.wild import KINDS, ending_of, wild_on
from tests.clearing.wild import wild_case


def test_headroom_counts_real_power_that_enters_a_line_at_both_ends():
    result = cleared(gateclose.load_case(SAMPLES / "ac-power-in-at-both-ends.json"))
    entering_at_b = result.awards["gb"] - result.awards["db"]
    assert result.flows["l"] > 0 and entering_at_b > 0 and result.route is None
    assert result.headroom["l"] == approx(100 - math.hypot(entering_at_b, result.awards["qs"]))


def test_a_rating_is_priced_at_the_end_that_fills_it():
    """Both ends feed the line's losses, and B's end is full although the flow runs from A."""
    grid = network(line("A", "B", reactance=0.28, resistance=0.084, limit=15))
    energy = [sell("a", "A", 0.04, 10), sell("b", "B", 10, 20)]
    mvar = [sell("qs", "B", 50, 0, type="reactive"), buy("qd", "A", 50, 9, type="reactive")]
    result = cleared(case_of(grid, energy + mvar, model="ac", stage="real_time"))
    assert math.hypot(result.awards["b"], result.awards["qs"]) == approx(15)
    assert [each.direction for each in result.binding] == ["reverse"]


def test_flowgate_rights_take_nearly_all_of_a_line_of_a_real_grid():
    """The grid is from PGLib-OPF (CC BY 4.0)."""
    case = Case.model_validate_json(
        gzip.decompress((SAMPLES / "ac-flowgates.json.gz").read_bytes())
    )
    assert cleared(case).route is None


def test_counterflow_runs_beside_a_right_to_all_of_the_other_direction():
    # Each end draws Q = 1000 (1 - cos δ), and only that is kept back from the right.
    orders = [*CHEAP_AND_DEAR, flowgate("gate", "A-B", 150, 5, direction="reverse")]
    orders[2] = buy("load", "B", 10)
    result = clear_ac(one_line(limit=100), orders)
    assert result.awards["cheap"] == 10
    assert result.awards["gate"] == approx(100 - 1000 * (1 - math.sqrt(1 - 0.01**2)), abs=1e-6)


def test_a_limit_of_zero_one_way_leaves_no_room_for_the_reactive_power_of_a_flow():
    result = clear_ac(one_line(limit=100, reverse_limit=0), CHEAP_AND_DEAR)
    assert (result.awards["cheap"], result.prices["B"]) == (0, 50)


def test_without_energy_a_lossless_line_carries_a_right_and_a_resistive_one_none():
    grid = network(line("A", "B", reactance=0.1), line("B", "C", reactance=0.1, resistance=0.01))
    rights = [right("near", "A", "B", 25, 40), right("far", "A", "C", 25, 40)]
    result = clear_ac(grid, rights)
    assert (result.awards["near"], result.awards["far"]) == (25, 0)
    assert result.order_prices["far"] == approx(40) and "no_energy_for_losses" in codes(result)


def two_areas():
    """Only the area of A and B has reactive power."""
    meshed = {"reactance": 0.1, "resistance": 0.01}
    grid = network(line("A", "B", **meshed), line("B", "C"), line("C", "D", **meshed))
    orders = [sell("g", "A", 100, 10), buy("c", "C", 30, 50), buy("d", "D", 30, 70)]
    return case_of(grid, orders + reactive_offers(grid)[:4], model="ac", stage="real_time")


def test_an_area_without_reactive_power_carries_nothing_while_another_trades():
    result = cleared(two_areas())
    assert (result.awards["c"], result.awards["d"], result.prices["D"]) == (30, 0, 70)


def test_the_audit_excuses_no_idle_line_that_has_reactive_power():
    case = two_areas()
    result = cleared(case)
    offer = case.orders[-2].model_copy(update={"id": "more", "node": "C", "price": 1e3})
    figures = {
        "awards": result.awards | {"more": 0.0},
        "order_prices": result.order_prices | {"more": result.reactive_prices["C"]},
    }
    richer = case.model_copy(update={"orders": (*case.orders, offer)})
    assert "first_order" in {
        each.check for each in audit(richer, result.model_copy(update=figures))
    }


@pytest.mark.parametrize(
    "seed", [282, 387, 599, 742, 755, 867, 1302, 1404, 1439, 1775, 1879, 2103, 2734]
)
def test_wild_books_clear_by_the_usual_route_at_prices_near_their_bids(seed):
    result = cleared(wild_case("ac", seed))
    assert result.route is None and max(map(abs, result.prices.values())) < 1000


@pytest.mark.parametrize("model", ["losses", "ac"])
def test_the_plain_route_gives_the_same_prices(model):
    case = pglib("case30_ieee", model)
    with plain_route():
        plain = cleared(case)
    assert plain.prices == approx(cleared(case).prices, abs=2e-6)


def test_too_little_supply_is_refused_with_both_figures():
    with pytest.raises(InputError, match="100 MW of supply cannot serve the 150 MW"):
        gateclose.clear(gateclose.load_case(SAMPLES / "short-supply.m", "ac"))


def test_too_little_supply_in_one_island_names_its_nodes():
    grid = one_line()
    grid["nodes"].append({"id": "C"})
    with pytest.raises(
        InputError, match=r"0 MW of supply cannot serve the 7 MW .* at 'C', cut off"
    ):
        clear_ac(grid, [*CHEAP_AND_DEAR, buy("stranded", "C", 7)])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", ["losses", "ac"])
def test_no_wild_book_is_lost(model, kind):
    assert "lost" not in {ending_of(wild_on(model, kind, seed))[0] for seed in range(2)}


@pytest.mark.parametrize("seed", [16, 53])
def test_a_sequence_whose_prices_are_hard_to_choose_is_published(seed):
    assert ending_of(wild_on("ac", "sequence", seed))[0] in ("cleared", "second route")
