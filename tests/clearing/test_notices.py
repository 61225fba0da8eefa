"""No surprising figure goes out without its cause."""

import gzip
import json

import pytest

import gateclose
from clearing.notices import public
from schemas import Case
from schemas.result import Notice
from tests.clearing.tiny import bid, cleared, line, offer
from tests.support import ROOT

BOOK = [offer("cheap", "A", 10, 200), offer("dear", "B", 40, 200), bid("load", "B", None, 150)]


def said(result):
    return {notice.code: notice.message for notice in result.notices}


def test_an_ordinary_auction_has_no_notice():
    assert cleared("AB", [line("AB", 100, reactance=0.1)], BOOK).notices == ()


def test_a_flow_based_price_far_above_the_cap_says_why():
    path = ROOT / "tests" / "clearing" / "samples" / "flow-based-at-the-cap.json.gz"
    result = gateclose.clear(Case.model_validate(json.loads(gzip.decompress(path.read_bytes()))))
    assert (result.uniform_price, round(result.prices["Z11"])) == (4000, 41012)
    above, below = said(result)["price_above_cap"], said(result)["price_below_floor"]
    assert "above the cap of 4000 at Z11 (41012)" in above
    assert "CNEC83" in above
    assert "uniform price" in above
    assert "below the floor of -500 at Z01 (-1675.31)." in below


def test_a_loop_flow_takes_prices_past_both_bounds():
    """A MW at C takes 2 more from B and 1 less from A, to keep A-C at its limit: 2 x 90 - 10."""
    lines = [line(name, 60 if name == "AC" else None, reactance=1) for name in ("AB", "BC", "AC")]
    orders = [offer("a", "A", 10, 500), offer("b", "B", 90, 500), bid("c", "C", None, 150)]
    message = said(cleared("ABC", lines, orders, price_cap=100))["price_above_cap"]
    assert "cap of 100 at C (170)" in message
    assert "AC (forward) at 240" in message
    # With the cheap offer at B, a MW taken at A allows 2 more from B and 1 less from C.
    orders = [offer("b", "B", 10, 500), offer("c", "C", 90, 500), bid("load", "C", None, 300)]
    assert "floor of 0 at A (-70)" in said(cleared("ABC", lines, orders))["price_below_floor"]


def test_losses_can_take_a_price_past_the_cap():
    orders = [offer("s", "A", 99, 200), bid("b", "B", None, 100)]
    result = cleared("AB", [line("AB", reactance=1, loss=0.0005)], orders, price_cap=100)
    assert "Marginal losses" in said(result)["price_above_cap"]


def test_rights_alone_are_not_held_to_the_bounds_of_energy():
    right = bid("r", None, 9, 50, type="obligation", source="B", sink="A")
    result = cleared("AB", [line("AB", 10, reactance=1)], [right], "jetra")
    assert result.prices["A"] - result.prices["B"] == 9
    assert result.notices == ()


@pytest.mark.parametrize(
    ("design", "orders", "cause"),
    [
        ("standard", [], "the book is empty"),
        ("standard", [offer("s", "A", 17, 5)], "no bid"),
        ("uppo", [bid("b", "A", 17, 5)], "no offer"),
        ("standard", [offer("s", "A", 23, 5), bid("b", "A", 17, 5)], "below every offer"),
        ("standard", [offer("s", "A", 17, 5), bid("b", "B", 23, 5)], "network cannot bring"),
        ("jetra", [offer("s", "A", 17, 9, min_quantity=9), bid("b", "A", 23, 5)], "minimum"),
        ("jetra", [bid("r", None, 17, 5, type="obligation", source="A", sink="B")], "no room"),
    ],
)
def test_no_trade_has_a_cause_that_shows_no_order(design, orders, cause):
    message = said(cleared("AB", [line("AB", 0, reactance=1)], orders, design))["no_trade"]
    assert cause in message
    assert not any(character.isdigit() for character in message)


def test_the_loss_model_says_that_no_line_has_a_loss():
    result = cleared("AB", [line("AB", 900, reactance=0.1)], BOOK, "jetra", model="losses")
    assert list(said(result)) == ["no_losses"]


@pytest.mark.parametrize(
    ("fields", "terms", "words"),
    [
        ({"loss": 1e-4}, {"model": "dc"}, "The model dc ignores loss on 1 line (AB)."),
        ({"resistance": 0.01, "charging": 0.1}, {}, "resistance on 1 line (AB); charging on"),
        ({"loss": 1e-4, "resistance": 0.01}, {}, "The model losses ignores resistance on"),
        ({"angle_range": (-30, 30)}, {}, "ignores angle_range"),
        ({"reactance": None, "tap": 1.1}, {}, "A line without reactance ignores tap"),
        ({}, {"cost_recovery": "generation"}, "The design standard ignores cost_recovery."),
        ({}, {"design": "uppo", "time_limit_s": 5}, "The design uppo ignores time_limit_s."),
    ],
)
def test_ignored_input_is_named(fields, terms, words):
    [notice] = cleared("AB", [line("AB", **{"reactance": 0.1} | fields)], BOOK, **terms).notices
    assert notice.code == "input_ignored"
    assert words in notice.message


def test_a_shunt_is_ignored_without_the_ac_model():
    nodes = [{"id": "A"}, {"id": "B", "shunt_conductance": 3}]
    result = cleared("AB", [line("AB")], BOOK, network={"nodes": nodes})
    assert "shunt_conductance on 1 node (B)" in said(result)["input_ignored"]


@pytest.mark.parametrize(("shift", "degrees"), [(0, "8.6"), (-15, "-6.4"), (-6, None)])
def test_an_angle_past_its_limit_is_given(shift, degrees):
    """150 MW across 0.1 per unit are 0.15 radians."""
    lines = [line("AB", reactance=0.1, angle_range=(-5, 5), phase_shift=shift)]
    message = said(cleared("AB", lines, BOOK)).get("angle_limit_exceeded")
    assert f"AB has {degrees} degrees" in message if degrees else message is None


@pytest.mark.parametrize(("design", "ids"), [("uppo", "'abroad', 's'"), ("standard", "'home'")])
def test_a_uniform_price_that_an_order_cannot_have_is_told_to_the_operator_alone(design, ids):
    asks = {"pricing": "uniform"}
    bids = [bid("home", "A", 50, 5, **asks), bid("abroad", "b", 50, 5, **asks)]
    result = cleared("Ab", [line("Ab")], [offer("s", "A", 10, 99, **asks), *bids], design)
    assert ids in said(result)["order_terms_ignored"]
    assert public(result.notices) == ()


def test_only_listed_codes_are_public():
    notices = [Notice(code=code, message="") for code in ("no_trade", "new", "nesting_limit")]
    assert [notice.code for notice in public(notices)] == ["no_trade", "nesting_limit"]


def test_no_loss_is_not_taken_for_granted_beside_a_minimum_quantity():
    orders = [offer("s", "A", 10, 9, min_quantity=5), bid("b", "A", 50, 7)]
    result = cleared("A", [], orders, commitment_pricing="no_loss")
    assert "ignores commitment_pricing" in said(result)["input_ignored"]


def test_an_estimate_of_a_limit_that_is_not_there_is_ignored_aloud():
    announced = {"estimates": [{"element": "gone", "shadow_price": 3}]}
    result = cleared("AB", [line("AB", reactance=1)], BOOK, "charges", announced=announced)
    assert "ignores 1 estimate" in said(result)["input_ignored"]


def day(**book):
    auction = {"id": "d", "design": "standard", "periods": ["1", "2"]}
    case = {"format": 1, "auction": auction, "network": {"nodes": [{"id": "A"}]}}
    return gateclose.clear(Case.model_validate(case | book))


def test_a_rejected_block_is_named_among_the_causes_of_no_trade():
    block = {"id": "k", "participant": "K", "side": "sell", "node": "A", "price": 5}
    result = day(blocks=[block | {"profile": {"1": 9, "2": 9}}])
    assert "Every order that links periods was rejected" in said(result)["no_trade"]


def test_a_store_can_take_a_price_past_the_cap():
    """Half of what is bought at 2,000 is lost, so a stored MWh costs 4,000."""
    store = {"id": "store", "participant": "S", "node": "A", "efficiency": 0.5, "capacity": 99}
    orders = [offer("s", "A", 2000, 99, period="1"), bid("b", "A", None, 9, period="2")]
    result = day(orders=orders, storage=[store | {"charge_limit": 99, "discharge_limit": 99}])
    assert said(result)["price_above_cap"].startswith("In period 2: The price is above the cap")
    assert "(4000)" in said(result)["price_above_cap"]
    assert "link several periods" in said(result)["price_above_cap"]
