"""Each refusal has its stable name, and names the order."""

import pytest

import gateclose
from schemas import InputError
from tests.clearing.tiny import bid, line, tiny_case

LINES = [line("AB", 9, reactance=1), line("AB2", reactance=1), line("BC", 9)]
NETWORK = {"constraints": [{"id": "sum", "limit": 9, "lines": {"AB": 1}}]}


def right(kind, **place):
    return bid("x", None, 1, 5, type=kind, **place)


@pytest.mark.parametrize(
    ("code", "order", "terms"),
    [
        ("unknown_node", bid("x", "Q", 1, 5), {}),
        ("unknown_node", right("obligation", source="A", sink={"B": 0.5, "Q": 0.5}), {}),
        ("between_islands", right("obligation", source="A", sink="D"), {}),
        ("option_needs_linear_network", right("option", source="A", sink="C"), {}),
        ("option_needs_linear_network", right("option", source="A", sink="B"), {"model": "losses"}),
        ("option_not_balanced", right("option", source={"A": 1.1}, sink="B"), {}),
        ("unknown_element", right("flowgate", element="Q"), {}),
        ("no_such_limit", right("flowgate", element="AB2"), {}),
        ("no_such_limit", right("flowgate", element="sum", direction="reverse"), {}),
        ("unknown_contingency", right("flowgate", element="AB", contingency="Q"), {}),
        ("price_out_of_bounds", bid("x", "A", 3000.01, 5), {}),
        ("price_out_of_bounds", bid("x", "A", 5, 5, price_end=-1), {}),
        ("not_physical", bid("x", "A", 1, 5, virtual=True), {"stage": "real_time"}),
        ("not_physical", right("obligation", source="A", sink="B"), {"stage": "real_time"}),
        ("type_not_allowed", right("obligation", source="A", sink="B"), {"design": "standard"}),
        ("type_not_allowed", bid("x", "A", 1, 5, type="reactive"), {}),
    ],
)
def test_order_is_refused(code, order, terms):
    case = tiny_case("ABCD", LINES, [order], network=NETWORK, **{"design": "jetra"} | terms)
    with pytest.raises(InputError, match="order 'x'") as refusal:
        gateclose.clear(case)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("code", "lines", "terms"),
    [
        ("model_not_allowed", [line("AB", loss=0.001)], {"design": "uppo"}),
        ("stage_not_allowed", [], {"design": "uppo", "stage": "forward"}),
        ("charges_not_allowed", [], {"announced": {}}),
        ("singular_network", [line("AB", reactance=1), line("AB2", reactance=-1)], {}),
    ],
)
def test_auction_is_refused(code, lines, terms):
    with pytest.raises(InputError) as refusal:
        gateclose.clear(tiny_case("AB", lines, [], **terms))
    assert refusal.value.code == code
