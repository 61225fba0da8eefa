"""Emergency limits, forced flows and lossy links, under every design and model."""

import numpy as np
import pytest
from scipy.optimize import linprog

from clearing.audit import audit
from clearing.settlement import nesting
from gateclose import clear
from schemas import Case, InputError
from tests.clearing.tiny import bid, cleared, line, offer, tiny_case
from tests.clearing.wild import KINDS, Dice, fault_in, wild_case

near = pytest.approx
BOOK = [offer("a", "A", 10, 200), offer("b", "B", 40, 200), bid("d", "B", 500, 150)]
SECURED = {"contingencies": "every_line"}


def pair(**more):
    return [line(name, 100, reactance=0.1, **more) for name in ("AB", "AB2")]


def with_lines(case, **fields):
    lines = tuple(each.model_copy(update=fields) for each in case.network.lines)
    return case.model_copy(update={"network": case.network.model_copy(update={"lines": lines})})


@pytest.mark.parametrize("emergency_mw", [130, 70])
@pytest.mark.parametrize(
    "terms", [{}, {"design": "uppo"}, {"design": "jetra"}, {"model": "losses"}], ids=str
)
def test_the_emergency_limit_holds_after_an_outage(terms, emergency_mw):
    result = cleared("AB", pair(emergency_limit=emergency_mw), BOOK, network=SECURED, **terms)
    assert (result.awards["a"], result.prices) == (near(emergency_mw), near({"A": 10, "B": 40}))
    assert all(limit.contingency for limit in result.binding)


@pytest.mark.parametrize("kind", ["obligation", "option"])
def test_rights_are_sold_up_to_the_emergency_limit(kind):
    right = bid("r", None, 5, 300, type=kind, source="A", sink="B")
    result = cleared("AB", pair(emergency_limit=130), [right], "jetra", SECURED)
    assert result.awards["r"] == near(130)


def test_the_audit_holds_a_result_to_the_emergency_limit():
    case = tiny_case("AB", pair(emergency_limit=130), BOOK, network=SECURED)
    checks = [
        {finding.check for finding in audit(with_lines(case, emergency_limit=mw), clear(case))}
        for mw in (120, 140)
    ]
    assert "contingency" in checks[0]
    assert "slack_limit" in checks[1]


def test_a_strip_counts_on_its_lowest_emergency_limit():
    lines = pair(emergency_limit=130, by_period={"2": {"emergency_limit": 110}})
    network = tiny_case("AB", lines, []).network
    found = [network.during(each).lines[0].emergency_limit for each in ("1", "2", "12")]
    assert found == [130, 110, 110]


@pytest.mark.parametrize(
    "terms", [{}, {"design": "uppo"}, {"design": "jetra"}, {"model": "losses"}], ids=str
)
def test_a_negative_limit_forces_a_flow_against_the_prices(terms):
    book = [*BOOK, bid("e", "A", 500, 100)]
    result = cleared("AB", [line("AB", -30, reverse_limit=100)], book, **terms)
    assert (result.flows, result.prices) == (near({"AB": -30}), near({"A": 10, "B": 40}))


def test_a_negative_rating_in_mva_is_refused():
    with pytest.raises(InputError, match="force the flow with a constraint"):
        cleared("AB", [line("AB", -30, reverse_limit=100, reactance=0.1)], BOOK, model="ac")


def test_a_forced_flow_is_not_asked_of_a_line_that_is_out():
    lines = [line("AB", -30, reverse_limit=100, reactance=1), line("AB2", reactance=1)]
    result = cleared("AB", lines, [*BOOK, bid("e", "A", 500, 100)], network=SECURED)
    assert result.flows == near({"AB": -30, "AB2": -30})


@pytest.mark.parametrize("model", ["losses", "ac"])
@pytest.mark.parametrize(("name", "sign"), [("AB", 1), ("BA", -1)])
def test_a_link_loses_its_share_either_way(model, name, sign):
    result = cleared("AB", [line(name, 500, loss_share=0.04)], BOOK, model=model)
    assert (result.flows[name], result.losses[name]) == near((sign * 150 / 0.96, 150 / 24))
    assert result.prices == near({"A": 10, "B": 10 / 0.96})


def test_a_lossy_link_makes_losses_the_model_which_uppo_refuses():
    lines = [line("AB", 50, loss_share=0.04)]
    assert cleared("AB", lines, BOOK).losses == near({"AB": 2})
    with pytest.raises(InputError, match="model_not_allowed"):
        cleared("AB", lines, BOOK, "uppo")


def test_a_link_is_idle_while_the_price_gap_is_less_than_its_loss():
    book = [offer("a", "A", 39, 200), bid("e", "A", 500, 10), *BOOK[1:]]
    case = tiny_case("AB", [line("AB", 50, loss_share=0.04)], book, model="losses")
    result = clear(case)
    assert (result.flows, result.prices) == ({"AB": 0}, near({"A": 39, "B": 40}))
    assert "congestion" in {each.check for each in audit(with_lines(case, loss_share=0.01), result)}


def test_a_link_wastes_nothing_at_a_negative_price():
    book = [offer("a", "A", -20, 200), bid("d", "B", 500, 45)]
    lines = [line("AB", 500, loss_share=0.1)]
    result = cleared("AB", lines, book, model="losses", price_floor=-50)
    assert (result.awards["a"], result.prices["B"]) == near((50, -20 / 0.9))


def with_line_features(case, seed):
    """Give some lines of each of its networks an emergency limit, a forced flow or a loss share."""
    dice, fields = Dice(seed), case.model_dump(exclude_unset=True)
    model = case.auction and case.auction.model
    for owner in (fields, *fields.get("stages", ())):
        for each in owner.get("network", {}).get("lines", ()):
            each |= dice.some(0.6, emergency_limit=dice.tens(10, 90))
            if "reactance" not in each or model != "ac":
                each |= dice.some(0.1, limit=-10, reverse_limit=dice.tens(10, 60))
            if "reactance" not in each and model:
                each |= dice.some(0.8, loss=0, loss_share=dice.choice([0.02, 0.1]))
    return Case.model_validate(fields)


@pytest.mark.parametrize("kind", KINDS)
def test_wild_books_on_such_lines_pass_the_audit(kind):
    for seed in range(3 if kind in ("ac", "sequence") else 12):
        assert fault_in(with_line_features(wild_case(kind, seed), seed)) is None, seed


def best_welfare(case):
    """One linear program, with a set of angles for each outage. None if it is infeasible."""
    orders, lines = case.orders, case.network.lines
    nodes = np.array([node.id for node in case.network.nodes])
    leaves = np.array([1.0 * (nodes == x.from_) - (nodes == x.to) for x in lines])
    signs = np.array([1 if order.side == "sell" else -1 for order in orders])
    injects = np.array([nodes == order.node for order in orders]).T * signs
    states, equal, at_most, bounds = 1 + len(lines), [], [], []
    for state in range(states):
        live = np.arange(len(lines)) != state - 1
        flows = leaves * (live / np.array([x.reactance for x in lines]))[:, None]
        flows = np.kron(np.eye(states)[state], flows)
        equal.append(np.hstack([injects, -leaves.T @ flows]))
        for sign in (1, -1):
            at_most.append(np.hstack([np.zeros((len(lines), len(orders))), sign * flows]))
            for x in lines:
                normal = x.limit if sign > 0 else x.reverse_limit
                bounds.append((x.emergency_limit or max(normal, 0)) if state else normal)
    free = states * len(nodes)
    costs = np.append(signs * [order.price for order in orders], np.zeros(free))
    ranges = [(0, order.quantity) for order in orders] + [(None, None)] * free
    best = linprog(costs, np.vstack(at_most), bounds, np.vstack(equal), np.zeros(free), ranges)
    return None if best.status == 2 else -best.fun


@pytest.mark.parametrize("seed", range(24))
def test_welfare_is_that_of_a_program_with_every_outage_written_out(seed):
    dice = Dice(seed)
    lines = [
        line(name, dice.tens(20, 60), reverse_limit=dice.tens(20, 60), reactance=dice.randint(1, 4))
        | dice.some(0.7, emergency_limit=dice.tens(10, 90))
        | dice.some(0.1, limit=-2)
        for name in ("AB", "BC", "CA", "CD", "DE", "EC")
    ]
    book = [offer(f"s{node}", node, dice.uniform(5, 60), 80) for node in "ABCDE"]
    book += [bid(f"b{node}", node, dice.uniform(20, 90), 60) for node in "ABCDE"]
    # A minimum that cannot matter sends the book to the solver of rights.
    book += [offer("idle", "A", 2000, 1, min_quantity=1)] * (seed % 3 == 1)
    model = "losses" if seed % 3 == 2 else "dc"
    case = tiny_case("ABCDE", lines, book, network=SECURED, model=model)
    if (expected := best_welfare(case)) is None:
        with pytest.raises(InputError, match="infeasible_network"):
            clear(case)
    else:
        assert clear(case).welfare == near(expected, abs=1e-3)


def test_a_lower_emergency_limit_a_new_loss_and_a_new_duty_each_break_the_nesting():
    def warnings(before, after, network=SECURED):
        old, new = (tiny_case("AB", each, [], network=network).network for each in (before, after))
        return " ".join(notice.message for notice in nesting(old, new))

    rated = pair(emergency_limit=130)
    assert "emergency limit of line 'AB' falls from 130 to 100 MW" in warnings(rated, pair())
    assert not warnings(pair(), rated)
    assert not warnings(rated, pair(), network={})
    assert "losses of line" in warnings(*([line("AB", loss_share=s)] for s in (0.01, 0.02)))
    assert "'AB3' is new" in warnings(rated, [*rated, line("AB3", -5, reverse_limit=9)])
