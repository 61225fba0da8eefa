"""Each check fires on the fault that it is named for."""

import re

import pytest

from tests.clearing.audit.tampering import (
    AC,
    BOOK,
    CHARGES,
    MESH,
    NOMOGRAM,
    OUTAGE,
    RAISED,
    RIGHTS,
    SHIFTER,
    ZONES,
    auction,
    bundled,
    changed,
    checks,
    cleared,
    energy,
    findings,
    line,
    plus,
    right,
    triangle,
)
from tests.support import ROOT

SCARCE, LOSSES = bundled("uppo/scarce-zone"), bundled("losses/three-node")
BLOCK, DERATED = bundled("jetra/minimum-quantity"), bundled("sequence/derated-line")
RULE_7A, RULE_7B = bundled("uppo/two-zones-7a"), bundled("uppo/two-zones-7b")

EDITED = [
    ("malformed", ZONES, {"auction": "another"}),
    ("malformed", ZONES, {"binding.0.shadow_price": -30}),
    ("malformed", DERATED, {"stages.2": ...}),
    ("missing", ZONES, {"awards.load": ...}),
    ("missing", AC, {"notices": []}),
    ("extra", ZONES, {"binding.0.contingency": "storm"}),
    ("extra", ZONES, {"binding": lambda once: once * 2}),
    ("extra", ZONES, {"uniform_price": 38}),
    ("extra", DERATED, {"prices": {"A": 1}}),
    ("bounds", ZONES, {"awards.load": 150.01}),
    ("bounds", ZONES, {"awards.dear": -1}),
    ("balance", ZONES, {"awards.cheap": plus(0.001)}),
    ("balance", AC, {"awards.qA": plus(0.01)}),
    ("kirchhoff", MESH, {"flows.AB": plus(-1), "flows.BC": plus(-1), "flows.AC": plus(1)}),
    ("losses", LOSSES, {"losses.A-B": plus(0.01)}),
    ("burning", LOSSES, {"awards.g": plus(5), "burnt": {"A": 5}}),
    ("burning", LOSSES, {"awards.g": plus(-5), "burnt": {"A": -5}}),
    ("constraint_sum", NOMOGRAM, {"flows.N": plus(-0.01)}),
    ("congestion", ZONES, {"binding.0.shadow_price": plus(0.01)}),
    ("congestion", MESH, {"prices.C": plus(0.01)}),
    ("congestion", LOSSES, {"prices.C": plus(0.01)}),
    ("first_order", AC, {"prices.C": plus(0.01)}),
    ("first_order", AC, {"reactive_prices.C": plus(0.01)}),
    ("order_price", RIGHTS, {"order_prices.op": plus(0.01)}),
    ("order_price", RIGHTS, {"held_prices.0": plus(0.01)}),
    ("raised_limit", RAISED, {"raised_limits.0.raised_to": plus(0.01)}),
    ("holdings", RIGHTS, {"held_awards.0": 0}),
    ("cost_recovery", RULE_7B, {"uniform_price": plus(0.01)}),
    ("rationing", SCARCE, {"rationed.s3": 20}),
    ("no_surprise", SCARCE, {"rationed": {}}),
    ("scarce_zone", SCARCE, {"scarce_zones": []}),
    ("scarce_zone", SCARCE, {"scarce_zones": ["N", "S"]}),
    ("search", RULE_7B, {"search.balanced_points": []}),
    ("search", RULE_7B, {"search.balanced_points": lambda p: [p[0], p[0] | {"welfare": 1e9}]}),
    ("welfare", ZONES, {"welfare": plus(0.01)}),
    ("volume", ZONES, {"volume": plus(0.01)}),
    ("congestion_rent", ZONES, {"congestion_rent": plus(0.01)}),
    ("cost", MESH, {"cost": plus(0.01)}),
    ("gap", BLOCK, {"gap": 0.01}),
    ("index_price", ZONES, {"index_price": plus(0.01)}),
    ("unconstrained_price", ZONES, {"unconstrained_price": 50}),
    ("shadow_price", ZONES, {"shadow_prices.AB": -30}),
    ("headroom", ZONES, {"headroom.AB": 0.01}),
    ("price_parts", LOSSES, {"price_parts.loss.B": plus(-1), "price_parts.congestion.B": plus(1)}),
    ("make_whole", BLOCK, {"make_whole": {}}),
    ("payment", ZONES, {"payments.CHEAP": plus(0.01), "payments.DEAR": plus(-0.01)}),
    ("zero_sum", ZONES, {"operator_surplus": plus(0.01)}),
    ("shortfall", DERATED, {"stages.2.shortfall": "0.00", "shortfall": "0.00"}),
    ("proration", DERATED, {"stages.2.proration": 0.51}),
    ("theorem_1", DERATED, {"stages.2.notices": []}),
    ("totals", DERATED, {"payments.X": plus(0.01), "operator_surplus": plus(-0.01)}),
    ("single_price", CHARGES, {"prices.C": plus(0.01)}),
    ("counter_purchase", CHARGES, {"capacity_charges.counter_purchases.dear": plus(-1)}),
    ("observation", CHARGES, {"capacity_charges.observed.injections.A": plus(1)}),
    ("compensation", CHARGES, {"capacity_charges.compensation.dear": plus(0.01)}),
]


@pytest.mark.parametrize(("check", "case", "edits"), EDITED, ids=[row[0] for row in EDITED])
def test_an_edited_result(check, case, edits):
    assert checks(case, cleared(case)) == set()
    assert check in checks(case, changed(cleared(case), edits))


def tied(design, *orders, limit=100):
    return auction(design, [line("A", "B", limit=limit)], list(orders))


ONE_ZONE = tied(
    "standard",
    energy("first", "sell", "A", 20, 60, priority=1),
    energy("second", "sell", "A", 20, 60, priority=2),
    energy("load", "buy", "A", 90, 80),
)
TWO_ZONES = changed(ONE_ZONE, {"orders.1.node": "B"})
AT_THE_UNIFORM_PRICE = tied(
    "uppo",
    energy("first", "buy", "A", 40, 60, priority=1),
    energy("second", "buy", "B", 40, 60, priority=2),
    energy("plant", "sell", "A", 10, 80),
    energy("reserve", "sell", "A", 90, 80),
)
SHORT = tied(
    "uppo",
    energy("plant", "sell", "A", 20, 900),
    energy("reserve", "sell", "B", 900, 30),
    energy("south", "buy", "B", 200, 150),
    energy("north", "buy", "A", 300, 500),
)
SWAP = {"orders.0.priority": 3}
FLAT = tied("standard", energy("s", "sell", "A", 20, 60), energy("b", "buy", "B", 20, 60))
VERTICAL = changed(FLAT, {"orders.1.price": 70})
WITH_OPTION = auction(
    "jetra",
    triangle(60),
    [right("ob", "obligation", 6, 500), right("op", "option", 9, 30)],
)
OPTION_OUTAGE = auction(
    "jetra", triangle(60), [right("op", "option", 9, 500)], network={"contingencies": "every_line"}
)
LONG_STRIP = auction(
    "jetra",
    triangle(60),
    [right("ob", "obligation", 6, 500)],
    terms={"periods": ["h1", "h2"]},
    holdings=[
        {"participant": "H", "type": "obligation", "source": "A", "sink": "B"}
        | {"quantity": 30, "period": "h2"}
    ],
)

SOLVED_OTHERWISE = [
    ("case", changed(ZONES, {"orders.0.node": "Z"}), {"orders.0.node": "A"}),
    (
        "must_run",
        changed(ZONES, {"orders.1.price": None, "orders.1.quantity": 120}),
        {"orders.1.price": 50},
    ),
    (
        "case",
        changed(MESH, {"network.lines.2.reactance": -0.2}),
        {"network.lines.2.reactance": 0.1},
    ),
    ("minimum_quantity", BLOCK, {"orders.3.min_quantity": ...}),
    ("limit", ZONES, {"network.lines.0.limit": 60.01}),
    ("limit", NOMOGRAM, {"network.constraints.0.limit": 71}),
    ("limit", WITH_OPTION, {"orders.1.source": "B", "orders.1.sink": "A"}),
    ("limit", RIGHTS, {"orders.2.direction": "reverse"}),
    ("limit", LONG_STRIP, {"holdings.0.quantity": 29}),
    ("balance", changed(LONG_STRIP, {"holdings.0.sink": {"B": 0.9}}), {"holdings.0.sink": "B"}),
    ("limit", AC, {"network.lines.0.limit": 60.01}),
    ("contingency", OUTAGE, {"network.contingencies": []}),
    ("contingency", OPTION_OUTAGE, {"network.lines.0.limit": 61}),
    ("slack_limit", ZONES, {"network.lines.0.limit": 59.99}),
    ("slack_limit", OUTAGE, {"network.lines.0.limit": 119.99}),
    ("slack_limit", AC, {"network.lines.0.limit": 59.99}),
    ("kirchhoff", MESH, {"network.lines.1.tap": 1.01}),
    ("kirchhoff", MESH, {"network.lines.1.phase_shift": 0.01}),
    ("kirchhoff", AC, {"network.lines.1.tap": 1.01}),
    ("phase_shift", SHIFTER, {"network.lines.0.phase_shift_range": [-1, 1.1]}),
    ("phase_shift", SHIFTER, {"network.lines.0.phase_shift_range": [-1, 0.9]}),
    (
        "voltage",
        AC,
        {
            "network.nodes.0.voltage_max": 1.2,
            "network.nodes.1.voltage_max": 1.2,
            "network.nodes.2.voltage_max": 1.2,
        },
    ),
    ("first_order", AC, {"network.nodes.0.voltage_max": 1.05}),
    (
        "angle",
        changed(AC, {"network.lines.0.angle_range": [-1, 1]}),
        {"network.lines.0.angle_range": None},
    ),
    ("option_not_held", changed(RIGHTS, {"holdings.0.quantity": 4}), {"holdings.0.quantity": 15}),
    ("order_against_price", ZONES, {"orders.1.price": 50.01}),
    ("order_against_price", ZONES, {"orders.2.quantity": 149.99}),
    ("priority", ONE_ZONE, SWAP),
    ("priority", TWO_ZONES, SWAP),
    ("priority", AT_THE_UNIFORM_PRICE, SWAP),
    ("priority", changed(AT_THE_UNIFORM_PRICE, {"orders.3": ...}), SWAP),
    ("pro_rata", changed(ONE_ZONE, {"orders.1.priority": 1}), SWAP),
    ("most_volume", FLAT, {"orders.0.quantity": 59}),
    ("lowest_price", VERTICAL, {"orders.0.price": 20.01}),
    ("cost_recovery", RULE_7A, {"auction.cost_recovery": "generation_and_rent"}),
    ("rationing_not_forced", SHORT, {"orders.1.quantity": 0}),
    ("scarce_price", changed(SHORT, {"orders.1.quantity": 0}), {"orders.2.price": 190}),
    ("charge", CHARGES, {"auction.announced.charges.A": 4.01}),
    (
        "counter_purchase",
        changed(CHARGES, {"network.lines.0.limit": 500}),
        {"network.lines.0.limit": 60},
    ),
    ("payment", DERATED, {"rules": {"shortfall": "operator"}}),
    ("payment", RIGHTS, {"rules.owners.T1": 1.01}),
    ("payment", ZONES, {"auction.minutes": 30}),
    ("holdings", DERATED, {"rules": {"holdings": "liquidate"}}),
]


@pytest.mark.parametrize(
    ("check", "case", "other"), SOLVED_OTHERWISE, ids=[row[0] for row in SOLVED_OTHERWISE]
)
def test_a_result_that_is_right_for_a_slightly_different_case(check, case, other):
    """Such a result agrees with itself, so only the rule can show that it is wrong."""
    assert check in checks(case, cleared(changed(case, other)))


def test_priority_yields_to_a_full_line():
    case = changed(TWO_ZONES, {"orders.2.node": "B", "network.lines.0.limit": 30})
    result = cleared(case)
    assert (result["awards"]["first"], result["awards"]["second"]) == (30, 50)
    assert checks(case, result) == set()


def test_a_price_below_the_floor_must_be_forced():
    case = auction("standard", [line("A", "B", limit=0)], BOOK[:1], terms={"price_floor": 0})
    assert "lowest_price" in checks(case, cleared(changed(case, {"auction.price_floor": -1})))


def test_a_finding_names_its_place_and_gives_the_figures():
    """Line AB's 60 MW at 20 earn CHEAP 1,200."""
    wrong = changed(cleared(ZONES), {"payments.CHEAP": "1200.01", "operator_surplus": "1799.99"})
    [finding] = findings(ZONES, wrong)
    assert str(finding) == "participant 'CHEAP': is paid 1200.01, but 1200.00 is due [payment]"


def test_a_finding_in_a_sequence_names_its_stage():
    [finding] = findings(DERATED, changed(cleared(DERATED), {"stages.1.welfare": plus(1)}))
    assert finding.place == "stage 'monthly', result.welfare"


def test_a_flood_of_findings_is_cut_short():
    case = auction("standard", [], [energy(f"b{at}", "buy", "A", 9, 1) for at in range(100)])
    wrong = changed(cleared(case), {"order_prices": lambda old: dict.fromkeys(old, 77)})
    found = [each for each in findings(case, wrong) if each.check == "order_price"]
    assert len(found) == 21
    assert found[-1].message == "80 more of the same"


def test_the_manual_lists_just_the_checks_that_are_seen_to_fire():
    page = (ROOT / "docs/designer/audit.md").read_text().partition("## What it takes on trust")[0]
    rows = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    documented = set(re.findall(r"`(\w+)`", " ".join(rows)))
    # These four need results that are planted in test_choices.py and test_surplus.py.
    planted = {"best_point", "commitment", "curtailed", "curtailment_not_forced"}
    assert documented == {row[0] for row in EDITED + SOLVED_OTHERWISE} | planted
