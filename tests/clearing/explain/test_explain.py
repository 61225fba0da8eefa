import re
from decimal import Decimal
from itertools import pairwise

import pytest

from clearing.explain import explainers
from clearing.sequence import clear
from schemas import Case, GatecloseError, InputError
from tests.clearing.audit.markets import KINDS
from tests.clearing.audit.tampering import (
    AC,
    CHARGES,
    MESH,
    OUTAGE,
    RIGHTS,
    ZONES,
    auction,
    bundled,
    changed,
    energy,
    line,
    right,
    triangle,
)
from tests.clearing.tiny import bid, offer, tiny_case
from tests.clearing.tiny import line as link

BLOCK = bundled("jetra/minimum-quantity")
SLOPED = auction(
    "standard",
    [],
    [energy("s", "sell", "A", 10, 100, price_end=30), energy("b", "buy", "A", None, 25)],
)
TOO_BIG = auction(
    "jetra",
    [],
    [
        energy("block", "sell", "A", 10, 100, min_quantity=100),
        energy("s", "sell", "A", 30, 100),
        energy("b", "buy", "A", 50, 40),
    ],
)
UNBALANCED = auction(
    "jetra",
    triangle(),
    [right("ob", "obligation", 9, 10, sink={"B": 1.1}), energy("s", "sell", "A", 20, 100)],
)
NO_ENERGY = auction("jetra", triangle(loss=0.001), [right("ob", "obligation", 9, 10)])


def explainer(document):
    case = Case.model_validate(document)
    [only] = explainers(case, clear(case))
    return only


@pytest.mark.parametrize(
    ("case", "order", "outcome", "words"),
    [
        (ZONES, "load", "accepted", ["bid of 100 is 50 above the price", "you pay 7500.00"]),
        (ZONES, "cheap", "cut", ["sold 60 of 300 MW", "offer of 20 equals", "receive 1200.00"]),
        (changed(ZONES, {"auction.minutes": 15}), "load", "accepted", ["0.25 h you pay 1875.00"]),
        (changed(ZONES, {"network.lines.0.limit": 200}), "dear", "priced_out", ["is 30 above"]),
        (changed(ZONES, {"orders.2.quantity": 0}), "load", "accepted", ["asked for nothing"]),
        (SLOPED, "s", "cut", ["from 10 to 30", "at 25 MW", "the price was 15"]),
        (SLOPED, "b", "accepted", ["It has no price"]),
        (bundled("uppo/scarce-zone"), "s2", "rationed", ["100 above the uniform", "20 MW were"]),
        (bundled("uppo/scarce-zone"), "s3", "priced_out", ["bid of 90 is 10 below the uniform"]),
        (bundled("uppo/two-zones-7a"), "s2", "accepted", ["The price at S, 60, does not decide"]),
        (BLOCK, "s2", "made_whole", ["cannot go below 50 MW", "payment of 500.00"]),
        (TOO_BIG, "block", "passed_over", ["at least 100 MW or nothing"]),
        # Two thirds of a transfer from A to B takes line AB, so a bid of 6 prices the line at 9.
        (RIGHTS, "ob", "cut", ["uses 0.667 MW of AB (forward)", "is 9: that adds 6."]),
        (RIGHTS, "op", "accepted", ["no credit for counterflow", "that adds 6."]),
        (RIGHTS, "fg", "accepted", ["uses 1 MW of AB", "you pay 90.00"]),
        (UNBALANCED, "ob", "accepted", ["takes out 0.1 MW more", "comes to 2."]),
        (NO_ENERGY, "ob", "cut", ["bought 0 of 10 MW", "nothing in this auction could make"]),
        (CHARGES, "dear", "counter_purchased", ["gave it 0 MW", "added 60 MW", "of 1560.00"]),
        (CHARGES, "load", "accepted", ["energy price of 24 less its announced charge of 0"]),
        (bundled("losses/three-node"), "l", "accepted", ["Marginal losses add 3.28."]),
        (AC, "absorb", "cut", ["of 80 Mvar", "price of reactive power at A"]),
    ],
)
def test_an_order(case, order, outcome, words):
    explained = explainer(case).order(order)
    text = " ".join(explained.reasons)
    assert explained.outcome == outcome
    assert [each for each in words if each not in text] == [], text


def test_two_prices_differ_by_the_limits_between_them():
    """A to C puts a third of its power on AB, whose shadow price is (50 - 20) / (2/3) = 45."""
    explained = explainer(MESH).prices("A", "C")
    [cause] = explained.causes
    assert (cause.element, cause.shadow_price, cause.use, cause.amount) == ("AB", 45, 0.333333, 15)
    assert (explained.difference, explained.losses, explained.other) == (15, 0, 0)
    assert "frees 0.333 MW of AB" in explainer(MESH).prices("C", "A").reasons[-1]


def test_a_limit_after_an_outage_is_named_with_it():
    [cause] = explainer(OUTAGE).prices("A", "B").causes
    assert (cause.element, cause.use, cause.amount) == ("AB", 1, 30)
    assert cause.contingency in ("AC", "BC")


def test_losses_explain_the_papers_price_gap():
    explained = explainer(bundled("losses/three-node")).prices("A", "B")
    assert explained.causes == ()
    assert explained.losses == pytest.approx(23.28 - 20, abs=0.001)


def test_islands_have_no_limit_between_them():
    case = changed(ZONES, {"network.lines": []})
    assert "No line joins them" in explainer(case).prices("A", "B").reasons[1]


def test_many_limits_are_summed_after_the_first_five():
    nodes = "ABCDEFGH"
    lines = [line(a, b, limit=10 + at) for at, (a, b) in enumerate(pairwise(nodes))]
    orders = [energy(f"s{node}", "sell", node, 10 * at, 50) for at, node in enumerate(nodes)]
    case = auction("standard", lines, [*orders, energy("b", "buy", "H", 100, 30)])
    explained = explainer(case).prices("A", "H")
    assert [cause.amount for cause in explained.causes] == [10] * 7
    assert explained.reasons[-1] == "The 2 other limits come to 20."


@pytest.mark.parametrize("kind", ["standard", "scarce", "rights", "blocks", "charges", "sequence"])
def test_on_random_cases_the_causes_add_up_and_no_other_order_is_named(kind):
    explained = 0
    for seed in range(3 if kind == "sequence" else 8):
        case = KINDS[kind](seed)
        try:
            result = clear(case)
        except GatecloseError:
            continue
        nodes = [node.id for node in case.network.nodes]
        for stage, cleared in zip(explainers(case, result), result.stages or [result], strict=True):
            for node in nodes:
                gap = stage.prices(nodes[0], node)
                apart = "No line joins" in gap.reasons[1]
                assert kind == "charges" or apart or abs(gap.other) < 1e-3, (seed, gap)
            for order in cleared.awards:
                one = stage.order(order)
                text = one.model_dump_json(exclude={"order", "participant"})
                assert not any(name in text for name in (*cleared.awards, *cleared.payments))
                assert not re.search(r"[1-9]\d*\.\d{4}", " ".join(one.reasons[1:])), one.reasons
                explained += 1
    assert explained > 10


def test_an_explanation_is_the_same_whatever_others_bid_for_the_same_prices():
    others = {"orders.0.quantity": 61, "orders.0.participant": "Z", "orders.2.price": 77}
    assert explainer(ZONES).order("dear") == explainer(changed(ZONES, others)).order("dear")


def test_what_does_not_exist_is_refused_by_name():
    with pytest.raises(InputError, match=r"no order 'x'.*unknown_order"):
        explainer(ZONES).order("x")
    with pytest.raises(InputError, match=r"no node 'Z'.*unknown_node"):
        explainer(ZONES).prices("A", "Z")
    with pytest.raises(InputError, match="wrong_result"):
        list(explainers(Case.model_validate(MESH), clear(Case.model_validate(ZONES))))


@pytest.mark.parametrize(
    ("held_mw", "words"),
    [(50, "not made whole again"), (20, "900.00 covers the loss on the MW that you did not hold")],
)
def test_a_block_that_renews_a_position_is_not_told_that_it_loses_nothing(held_mw, words):
    # It sells 50 MW at 10 against its own 40, so each new MW loses 30.
    block = energy("block", "sell", "A", 40, 50, min_quantity=50)
    others = [energy("s", "sell", "A", 10, 30), energy("b", "buy", "A", 100, 60)]
    position = {"participant": block["participant"], "node": "A", "quantity": -held_mw}
    case = changed(auction("jetra", [], [block, *others]), {"auction.stage": "real_time"})
    assert words in explainer(case | {"holdings": [position]}).order("block").reasons[1]


RULES = ("cheapest zone", "better priority", "put it ahead", "pro rata", "id comes", "Higher bids")
TWO_COSTS = [offer("ga", "A", 20, 500), offer("gb", "B", 100, 500)]
TWO_COSTS += [bid("da", "A", 3000, 100), bid("db", "B", 3000, 20)]
LOAD = bid("load", "A", 99, 30)
SHORT = [offer("g", "A", 10, 50), offer("far", "B", 10, 500), bid("other", "B", 99, 400)]


@pytest.mark.parametrize(
    ("design", "limit", "own", "others", "rules"),
    [
        # (150 x 20 + 50 x 100) / 200 = 40: all of the bid in A fits, and 30 MW of that in B.
        (
            "uppo",
            0,
            bid("x", "B", 40, 100, priority=1),
            [*TWO_COSTS, bid("y", "A", 40, 50, priority=9)],
            ["cheapest zone"],
        ),
        ("standard", 0, offer("x", "A", 5, 50), [LOAD], []),
        ("standard", 0, offer("x", "A", 5, 50), [LOAD, offer("y", "A", 5, 10)], ["pro rata"]),
        ("jetra", 0, offer("x", "A", 5, 50), [LOAD, offer("y", "A", 5, 10)], ["pro rata"]),
        (
            "standard",
            None,
            offer("x", "A", 5, 50),
            [LOAD, offer("y", "B", 5, 10, priority=1)],
            ["better priority"],
        ),
        (
            "standard",
            0,
            offer("x", "A", 5, 50),
            [LOAD, offer("y", "B", 5, 10, priority=1), bid("z", "B", 99, 9)],
            [],
        ),
        (
            "standard",
            0,
            offer("x", "A", 5, 50, priority=1),
            [LOAD, offer("y", "A", 5, 10)],
            ["put it ahead"],
        ),
        ("standard", None, offer("x", "B", 5, 50), [LOAD, offer("y", "A", 5, 10)], ["id comes"]),
        ("uppo", 0, bid("x", "A", 90, 80), SHORT, []),
        ("uppo", 0, bid("x", "A", 90, 80), [*SHORT, bid("y", "A", 95, 9)], ["Higher bids"]),
        ("uppo", 0, bid("x", "A", 90, 80), [*SHORT, bid("y", "A", 90, 9)], ["pro rata"]),
    ],
)
def test_only_the_rule_that_decided_is_stated(design, limit, own, others, rules):
    case = tiny_case("AB", [link("AB", limit)], [own, *others], design)
    [only] = explainers(case, clear(case))
    explained = only.order("x")
    text = " ".join(explained.reasons)
    assert 0 < explained.accepted < own["quantity"]
    assert [rule for rule in RULES if rule in text] == rules, text
    assert "does not decide" not in text
    assert ("priority" in text) == any(rule in RULES[1:3] for rule in rules)


@pytest.mark.parametrize(
    ("held_mw", "net", "words"),
    [
        (40, "0.00", "receive 0.00 net: +1000.00 for this order, -1000.00 to settle the 40 MW"),
        (50, "-250.00", "pay 250.00 net: +1000.00 for this order, -1250.00 to settle the 50 MW"),
    ],
)
def test_real_time_gives_the_net_of_the_buyback(held_mw, net, words):
    hydro = energy("hydro", "sell", "A", 25, 100)
    case = auction("jetra", [], [hydro, energy("b", "buy", "A", 90, 40)])
    held = [(hydro["participant"], -held_mw), (case["orders"][1]["participant"], held_mw)]
    holdings = [{"participant": name, "node": "A", "quantity": mw} for name, mw in held]
    case = changed(case, {"auction.stage": "real_time"}) | {"holdings": holdings}
    explained = explainer(case).order("hydro")
    assert words in explained.reasons[-1]
    assert explained.net == Decimal(net)
    assert explained.parts == {"trade": 1000, "buyback": -25 * held_mw}


def test_make_whole_money_is_in_the_net_and_in_its_funders_total():
    """The block sells 50 MW at 10 against its own 40, and the one buyer funds the 1,500."""
    orders = [energy("block", "sell", "A", 40, 50, min_quantity=50)]
    orders += [energy("s", "sell", "A", 10, 30), energy("b", "buy", "A", 100, 60)]
    only = explainer(auction("jetra", [], orders))
    assert (
        "receive 2000.00 net: +500.00 for this order, +1500.00" in only.order("block").reasons[-1]
    )
    assert "pay 2100.00 here, with -1500.00 as your share" in only.order("b").reasons[-1]


def test_an_order_cut_by_a_hair_does_not_read_as_filled():
    orders = [energy("s", "sell", "A", 10, 100), energy("b", "buy", "A", 50, 99.999)]
    assert "99.999 of 100 MW" in explainer(auction("standard", [], orders)).order("s").reasons[0]


def test_an_offer_without_a_price_that_is_cut_is_told_so():
    orders = [energy("wind", "sell", "A", None, 100), energy("b", "buy", "A", 50, 60)]
    explained = explainer(auction("uppo", [], orders)).order("wind")
    assert (explained.outcome, explained.price) == ("curtailed", 0)
    assert "40 MW were cut" in explained.reasons[1]
