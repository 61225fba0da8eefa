"""The indirect iteration: one round for each period, from stored observations."""

import numpy as np
import pytest

from clearing.charge_iteration import iterate, under_charges
from clearing.charges import next_announcement
from clearing.charges.curves import fit_curve
from clearing.sequence import clear
from schemas.charges import ChargeRules, Observation
from tests.clearing.charges.books import case_of, order, six_node


def periods(cases, rules):
    """Each period's outcome. Observations pass through JSON, as they do in the journal."""
    past, outcomes = [], []
    for case in cases:
        announced = next_announcement(rules, case.network, past)
        outcomes.append(clear(under_charges(case, announced)).capacity_charges)
        past.append(Observation.model_validate_json(outcomes[-1].observed.model_dump_json()))
    return outcomes


@pytest.mark.parametrize("rule", ["gradient", "everett", "secant"])
def test_equal_periods_are_the_rounds_of_the_direct_iteration(rule):
    rules = ChargeRules(rule=rule)
    rounds = iterate(six_node(), rules, rounds=5).rounds
    outcomes = periods([six_node()] * len(rounds), rules)
    assert [each.charges for each in outcomes] == [each.charges for each in rounds]


@pytest.mark.parametrize("window", [1, 2, 4])
def test_optimal_charges_stay_once_the_rounds_that_taught_them_have_left_the_window(window):
    optimal = {"charges": iterate(six_node(), ChargeRules()).charges}
    past = [
        clear(
            six_node(auction={"design": "charges", "announced": optimal})
        ).capacity_charges.observed
    ]
    for _ in range(window + 2):
        announced = next_announcement(ChargeRules(window=window), six_node().network, past)
        past.append(clear(under_charges(six_node(), announced)).capacity_charges.observed)
    assert announced.charges == pytest.approx(optimal["charges"], abs=1e-3)


def test_an_observation_says_nothing_of_bids_that_did_not_trade():
    dear = [order("dear", "sell", "3", 100, 500), order("cheap", "buy", "2", 100, 1)]
    plain, padded = (
        periods([six_node(extra_orders=extra)] * 3, ChargeRules()) for extra in ([], dear)
    )
    assert [each.observed for each in plain] == [each.observed for each in padded]


def with_demand(level):
    case = six_node()
    orders = [
        each.model_copy(update={"quantity": each.quantity * level}) if each.side == "buy" else each
        for each in case.orders
    ]
    return case.model_copy(update={"orders": tuple(orders)})


def test_secant_follows_drifting_demand():
    cases = [with_demand(1 + 0.1 * np.sin(hour / 4)) for hour in range(16)]
    for case, outcome in list(zip(cases, periods(cases, ChargeRules()), strict=True))[8:]:
        # Uncharged, some node is more than 2 away from its nodal price.
        assert outcome.observed.prices == pytest.approx(clear(case).prices, abs=0.3)


def test_secant_answers_a_new_limit_at_once_from_what_it_has_learnt():
    cases = [six_node()] * 3 + [six_node({"1-3": 25, "4-5": None})]
    prices = periods(cases, ChargeRules())[-1].observed.prices
    assert prices == pytest.approx(clear(cases[-1]).prices, abs=1e-3)


@pytest.mark.parametrize("rule", ["gradient", "everett", "secant"])
def test_nodes_and_lines_may_come_and_go(rule):
    past = [each.observed for each in periods([six_node()] * 3, ChargeRules(rule=rule))]
    lines = [("1", "2", 60, 1), ("2", "3", None, 1), ("3", "new", 10, 1)]
    network = case_of(["1", "2", "3", "new"], lines, []).network
    announced = next_announcement(ChargeRules(rule=rule), network, past)
    assert set(announced.charges) == {"1", "2", "3", "new"}
    assert {each.element for each in announced.estimates} <= {"1-2", "3-new"}


def test_no_charge_exceeds_the_markets_maximum():
    charges = periods([six_node()] * 3, ChargeRules(charge_max=1.0))[-1].charges
    # Table 4.7 on node 1, over its largest charge.
    assert list(charges.values()) == pytest.approx(
        np.array([0, 0.90, -1.66, 0.77, -2.43, -0.25]) / 2.43, abs=0.005
    )


def test_a_period_without_trade_brings_no_charges():
    idle = six_node().model_copy(update={"orders": ()})
    assert set(periods([idle] * 3, ChargeRules())[-1].charges.values()) == {0}


def test_a_kink_between_two_seen_lines_is_found_exactly():
    # MW = 2 x price, up to a capacity of 50.
    corners = fit_curve([(5, 10), (10, 20), (40, 50), (60, 50)], prior_slope=1, room_mw=100)
    assert corners[:2] == [(0, 0), (25, 50)]


@pytest.mark.parametrize("seed", range(20))
def test_a_guessed_curve_rises_through_every_point_seen(seed):
    random = np.random.default_rng(seed)
    prices, mw = np.sort(random.integers(0, 12, (2, random.integers(1, 9)))).astype(float)
    corners = np.array(fit_curve(list(zip(prices, mw, strict=True)), 0.7, 30))
    assert (np.diff(corners, axis=0) >= -1e-9).all()
    assert corners[[0, -1], 1] == pytest.approx([0, mw[-1] + 30])
    # Price plus MW rises strictly along the curve, even up a step.
    assert np.interp(prices + mw, corners.sum(axis=1), corners[:, 1]) == pytest.approx(mw)
