"""One auction under announced charges."""

from decimal import Decimal

import numpy as np
import pytest

from clearing.audit import audit
from clearing.sequence import clear, statements
from schemas import Case, InputError
from schemas.charges import Announcement
from tests.clearing.charges.books import case_of, order, random_case, six_node


def cleared(case):
    result = clear(case)
    assert audit(case, result) == []
    return result


def charged(charges, **terms):
    return {"design": "charges", "announced": {"charges": charges}, **terms}


def schedule(name, source, sink, quantity, **terms):
    fields = {"id": name, "participant": name.upper(), "side": "buy", "type": "bilateral"}
    return fields | {"source": source, "sink": sink, "quantity": quantity, **terms}


def two_nodes(charge, limit=50, extra=(), **terms):
    orders = [order("gn", "sell", "N", 500, 10), order("gs", "sell", "S", 500, 30)]
    orders += [order("ls", "buy", "S", 100), *extra]
    return case_of("NS", [("N", "S", limit, 0.1)], orders, charged({"N": charge}, **terms))


def test_with_no_charges_counter_purchases_cost_the_whole_loss_of_surplus():
    result = cleared(six_node(auction={"design": "charges"}))
    assert set(result.prices.values()) == {17.093023}
    assert result.welfare == pytest.approx(7482.79, abs=0.005)
    # Table 4.3 less table 4.5. Twelve orders are each rounded to the cent.
    cost = result.capacity_charges.counter_purchase_cost
    assert float(cost) == pytest.approx(7552.33 - 7482.79, abs=0.06)
    assert result.operator_surplus == pytest.approx(-cost, abs=Decimal("0.06"))


@pytest.mark.parametrize(("minutes", "hours"), [(60, 1), (15, Decimal("0.25"))])
def test_a_counter_purchase_trades_at_the_orders_own_price(minutes, hours):
    case = two_nodes(15, minutes=minutes)
    result = cleared(case)
    outcome = result.capacity_charges
    # North's 10 + 15 sets the price. 50 MW of it must give way to South's offer at 30.
    assert (outcome.energy_price, result.prices) == (25, {"N": 10, "S": 25})
    assert outcome.counter_purchases == {"gn": -50, "gs": 50}
    assert outcome.compensation == {"gs": 50 * (30 - 25) * hours}
    assert result.payments == {"GN": 500 * hours, "GS": 1500 * hours, "LS": -2500 * hours}
    assert result.operator_surplus == (50 * 15 - 250) * hours
    assert statements(case, result)["GS"].total == 1500 * hours
    assert outcome.observed.injections == {"N": 100}


def test_too_high_a_charge_leaves_the_line_idle_and_nothing_to_mend():
    result = cleared(two_nodes(25))
    assert (result.flows, result.capacity_charges.counter_purchases) == ({"N-S": 0}, {})


@pytest.mark.parametrize(
    ("terms", "accepted"),
    [
        ({}, 20),
        ({"price": 15}, 20),
        ({"price": 14.9}, 0),
        ({"price": 20, "price_end": 0}, 5),
        ({"side": "sell", "price": 14}, 20),
        ({"side": "sell", "price": 16}, 0),
    ],
)
def test_a_bilateral_schedule_is_charged_and_runs_while_it_is_worth_that(terms, accepted):
    result = cleared(two_nodes(15, limit=500, extra=[schedule("b", "N", "S", 20, **terms)]))
    sign = -1 if terms.get("side") == "sell" else 1
    assert (result.awards["b"], result.order_prices["b"]) == (accepted, 15)
    assert result.payments.get("B", 0) == -sign * 15 * accepted
    assert result.flows["N-S"] == 100 + sign * accepted


def test_an_unbalanced_schedule_buys_its_difference_from_the_pool():
    result = cleared(two_nodes(15, limit=500, extra=[schedule("b", {"N": 0.5}, "S", 20, price=21)]))
    assert (result.order_prices["b"], result.awards["gn"]) == (25 - 0.5 * 10, 110)


def test_a_firm_schedule_takes_up_capacity_that_counter_purchases_must_find():
    result = cleared(two_nodes(15, extra=[schedule("b", "N", "S", 20)]))
    assert result.capacity_charges.counter_purchases == {"gn": -70, "gs": 70}


def test_orders_tied_by_their_charges_go_by_priority_and_then_pro_rata():
    first = order("first", "sell", "S", 40, 30) | {"priority": 1}
    result = cleared(two_nodes(20, limit=500, extra=[first]))
    assert result.awards == {"first": 40, "gn": 30, "gs": 30, "ls": 100}


def test_the_energy_price_goes_below_the_floor_only_if_it_must():
    def price(offered_mw):
        orders = [order("g", "sell", "N", offered_mw, 10), order("l", "buy", "S", 100, 50)]
        case = case_of("NS", [("N", "S", None, 0.1)], orders, charged({"N": -15}))
        return cleared(case).capacity_charges.energy_price

    assert (price(100), price(101)) == (0, -5)


def test_each_island_has_its_own_energy_price():
    orders = [order("ga", "sell", "A", 500, 10), order("gb", "sell", "B", 500, 30)]
    orders += [order("la", "buy", "A", 100, 90), order("lc", "buy", "C", 40, 90)]
    result = cleared(case_of("ABCD", [("B", "C", 50, 0.1)], orders, charged({"B": 2, "gone": 1})))
    assert result.prices == {"A": 10, "B": 30, "C": 32, "D": 0}
    assert result.capacity_charges.energy_price == 32
    assert [notice.code for notice in result.notices] == ["charge_without_node"]


@pytest.mark.parametrize("extra", [order("more", "buy", "S", 901), order("more", "buy", "S", 451)])
def test_orders_without_a_price_that_cannot_be_taken_are_refused(extra):
    with pytest.raises(InputError) as refusal:
        clear(two_nodes(0, extra=[extra]))
    assert refusal.value.code == "infeasible_must_run"


def test_held_rights_settle_at_the_announced_charges():
    fields = two_nodes(15, limit=500).model_dump(exclude_none=True)
    fields["auction"]["announced"]["estimates"] = [{"element": "N-S", "shadow_price": 15}]
    fields["holdings"] = [
        {"participant": "O", "type": "obligation", "source": "N", "sink": "S", "quantity": 10},
        {"participant": "F", "type": "flowgate", "element": "N-S", "quantity": 4},
    ]
    result = cleared(Case.model_validate(fields))
    assert (result.payments["O"], result.payments["F"]) == (150, 60)


@pytest.mark.parametrize("seed", range(24))
def test_any_charges_on_any_book_pass_the_audit_whatever_the_order_of_the_input(seed):
    networks = [{}, {"free_share": 0.4}, {"contingencies": "every_line"}, {"free_share": 1}]
    case = random_case(seed, steps=3 * (seed // 4 % 2), **networks[seed % 4])
    random = np.random.default_rng(seed)
    charges = {node.id: round(random.normal(0, 10), 2) for node in case.network.nodes}
    terms = {"design": "charges", "announced": Announcement(charges=charges)}
    case = case.model_copy(update={"auction": case.auction.model_copy(update=terms)})
    reordered = case.model_copy(update={"orders": case.orders[::-1]})
    assert cleared(case).to_json() == clear(reordered).to_json()
