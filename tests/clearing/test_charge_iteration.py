"""The direct iteration. The optimum to reach is that of the nodal auction."""

import pytest

from clearing.charge_iteration import iterate
from clearing.sequence import clear
from gateclose import load_case
from schemas import InputError
from schemas.charges import ChargeRules
from tests.clearing.charges.books import case_of, order, random_case, six_node, tightened
from tests.support import CASES

SECANT, GRADIENT, EVERETT = (ChargeRules(rule=rule) for rule in ("secant", "gradient", "everett"))


def assert_optimal(case, played):
    for line in case.network.lines:
        assert abs(played.flows[line.id]) <= line.limit * 1.001 + 1e-4
    assert played.welfare == pytest.approx(clear(case).welfare, abs=1)


def test_the_gradients_first_step_is_each_relative_overload():
    first, second = iterate(six_node(), GRADIENT, rounds=2).rounds
    assert set(first.charges.values()) == {0}
    assert first.welfare == pytest.approx(7552.33, abs=0.005)
    overloads = {"2-3": 78.39 / 60 - 1, "3-5": 17.73 / 10 - 1, "4-5": 43.99 / 30 - 1}
    assert second.shadow_prices == pytest.approx(overloads, abs=1e-3)


def test_everetts_first_step_aims_at_alpha_of_each_limit():
    second = iterate(six_node(), EVERETT, rounds=2).rounds[1]
    overloads = {"2-3": 78.39 / 42 - 1, "3-5": 17.73 / 7 - 1, "4-5": 43.99 / 21 - 1}
    assert second.shadow_prices == pytest.approx(overloads, abs=1e-3)


def test_the_gradient_is_still_infeasible_after_60_rounds_and_counter_purchases_mend_it():
    report = iterate(six_node(), GRADIENT, rounds=60)
    assert (report.stop, len(report.rounds)) == ("round_limit", 60)
    assert report.rounds[-1].overload == pytest.approx(0.077, abs=5e-4)
    assert_optimal(six_node(), report)
    assert 0 < report.counter_purchase_cost < 7552.33 - 7482.79


def test_everett_stops_at_its_first_feasible_round():
    report = iterate(six_node(), EVERETT)
    assert report.stop == "feasible"
    assert 45 <= len(report.rounds) <= 50
    assert report.rounds[-2].overload > 0 == report.rounds[-1].overload
    assert not report.counter_purchases


@pytest.mark.parametrize(
    "limits",
    [{}, {"1-3": 25}, {"1-2": 10, "5-6": 20}, {"1-4": 5}, {"3-5": 2}, {"4-6": 0, "2-3": 0}],
    ids=str,
)
def test_secant_needs_at_most_six_rounds(limits):
    report = iterate(six_node(limits), SECANT, rounds=6)
    assert report.stop == "converged"
    assert_optimal(six_node(limits), report.rounds[-1])


@pytest.mark.parametrize("seed", range(25))
def test_secant_needs_at_most_six_rounds_however_the_limits_are_tightened(seed):
    assert_optimal(tightened(seed), iterate(tightened(seed), SECANT, rounds=6).rounds[-1])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "network",
    [
        {},
        {"free_share": 0.4},
        {"free_share": 1},
        {"contingencies": "every_line"},
        {"constraints": [{"id": "c", "limit": 5, "nodes": {"n00": 1, "n01": -0.5}}]},
    ],
    ids=["meshed", "links", "zones", "outages", "constraint"],
)
def test_secant_converges_on_other_grids(network, seed):
    case = random_case(seed, **network)
    report = iterate(case, SECANT, rounds=10)
    assert report.stop == "converged"
    assert_optimal(case, report.rounds[-1])


@pytest.mark.parametrize("seed", range(3))
def test_on_steps_secant_leaves_counter_purchases_next_to_nothing_to_pay(seed):
    case = random_case(seed, steps=4)
    report = iterate(case, SECANT, rounds=40)
    assert report.stop == "settled"
    assert_optimal(case, report)
    assert float(report.counter_purchase_cost) < 2e-4 * report.welfare


def test_limits_of_zero_round_a_loop_do_not_send_the_estimates_to_infinity():
    case = load_case(CASES / "standard" / "ties-11.json")
    report = iterate(case, SECANT, rounds=40)
    assert report.stop == "settled"
    # The optimal shadow prices are not unique here. Only optimal ones leave nothing to compensate.
    assert report.counter_purchase_cost == 0
    ours, nodal = (sum(map(abs, each.shadow_prices.values())) for each in (report, clear(case)))
    assert ours <= nodal + 0.1


def one_step(reactance=0.1, local_price=30):
    orders = [order("gn", "sell", "N", 500, 10), order("gs", "sell", "S", 500, local_price)]
    return case_of("NS", [("N", "S", 50, reactance)], [*orders, order("l", "buy", "S", 100)])


@pytest.mark.parametrize("local_price", [10.5, 30, 2900])
def test_secant_finds_an_offer_that_it_has_never_seen_run(local_price):
    report = iterate(one_step(local_price=local_price), SECANT, rounds=60)
    assert report.stop == "settled"
    assert report.shadow_prices["N-S"] == pytest.approx(local_price - 10, rel=2e-3)
    assert report.flows["N-S"] == 50


@pytest.mark.parametrize("reactance", [0.1, None])
def test_the_papers_rules_climb_to_a_step_on_a_line_or_a_free_exchange(reactance):
    # The line carries twice its limit, so the gradient adds 1 a round until it passes 30 - 10.
    rounds = iterate(one_step(reactance), GRADIENT, rounds=22).rounds
    assert [each.charges["N"] - each.charges["S"] for each in rounds[:21]] == list(range(21))
    assert (rounds[19].flows["N-S"], rounds[20].flows["N-S"]) == (100, 50)


def test_an_uncongested_auction_needs_one_round():
    report = iterate(six_node({line.id: 100 for line in six_node().network.lines}), GRADIENT)
    assert (report.stop, len(report.rounds), report.grid_revenue) == (
        "converged",
        1,
        pytest.approx(0, abs=1e-3),
    )


def test_the_rounds_start_from_the_cases_own_announcement():
    optimal = {"charges": iterate(six_node(), SECANT).charges}
    report = iterate(six_node(auction={"design": "charges", "announced": optimal}), SECANT)
    assert len(report.rounds) == 1


def test_rights_cannot_be_traded_under_announced_charges():
    right = {"id": "r", "participant": "R", "side": "buy", "quantity": 1, "price": 1}
    right |= {"type": "obligation", "source": "1", "sink": "2"}
    with pytest.raises(InputError, match="charges does not trade obligation"):
        iterate(six_node(extra_orders=[right], auction={"design": "jetra"}), SECANT)
