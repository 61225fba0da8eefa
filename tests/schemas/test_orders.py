import pytest
from pydantic import ValidationError

from schemas import Order
from tests.clearing.tiny import bid, cleared, line

THIRDS = dict.fromkeys("BCD", 0.333333)


def right(kind="obligation", **ends):
    return bid("x", None, 8, 150, type=kind, **ends)


@pytest.mark.parametrize("kind", ["obligation", "option"])
def test_hub_weights_rounded_to_six_decimals_still_balance(kind):
    lines = [line("AB", 100, reactance=1), line("BC", reactance=1), line("BD", reactance=1)]
    result = cleared("ABCD", lines, [right(kind, source="A", sink=THIRDS | {"A": 0})], "jetra")
    assert (result.awards, result.order_prices) == ({"x": 100}, {"x": 8})


def test_scaled_weights_read_back_unchanged():
    order = Order(**right(source=THIRDS, sink={"A": 1}))
    assert (order.source["B"], order.sink) == (pytest.approx(1 / 3, abs=1e-15), {"A": 1})
    assert Order.model_validate_json(order.model_dump_json()) == order


def test_a_right_that_is_unbalanced_on_purpose_stays_so():
    assert Order(**right(source={"A": 1.001}, sink="B")).source == {"A": 1.001}


def test_a_right_with_no_weight_at_all_is_refused():
    with pytest.raises(ValidationError, match="every weight"):
        Order(**right(source={"A": 0}, sink={"B": 0}))
