"""Energy that the relaxation would dispose of: avoided, repaired, or declared."""

from pytest import approx

from tests.clearing.jetra.nonlinear.books import (
    buy,
    case_of,
    cleared,
    codes,
    line,
    network,
    right,
    sell,
    sent_mw,
    triangle,
)

ONE_LINE = network(line("A", "B", reactance=1, loss=1e-4))


def test_free_energy_is_taken_only_as_far_as_it_is_needed():
    result = cleared(case_of(triangle(), [sell("g", "A", 2000, 0), buy("l", "B", 1000, 50)]))
    assert result.awards["g"] == approx(1076.292, abs=1e-3)
    assert set(result.prices.values()) == {0}
    assert not result.notices


def test_free_energy_serves_free_bids_and_follows_priority():
    orders = [
        sell("near", "B", 500, 0, priority=2),
        sell("far", "A", 200, 0, priority=1),
        buy("l", "B", 300, 0),
    ]
    result = cleared(case_of(ONE_LINE, orders))
    assert result.awards == {"far": 200, "l": 300, "near": 104}


def test_negative_offer_is_repaired_and_sets_negative_prices():
    orders = [sell("g", "A", 2000, -20), buy("l", "B", 1000, 50)]
    result = cleared(case_of(triangle(), orders, price_floor=-100))
    assert result.awards["g"] == approx(1076.292, abs=1e-3)
    assert result.prices == approx({"A": -20, "B": -23.2799, "C": -21.61}, abs=1e-4)
    assert "burning_repaired" in codes(result) and result.burnt is None


def test_negative_price_from_loop_flow_is_repaired():
    # More load at C would push back on the full line from C to B, and let more cheap energy in.
    lines = triangle()["lines"]
    grid = network(lines[0], lines[1] | {"limit": 50}, lines[2])
    orders = [sell("cheap", "A", 1000, 10), sell("dear", "B", 1000, 100), buy("l", "B", 600)]
    result = cleared(case_of(grid, orders))
    assert result.prices["C"] < -50
    assert result.volume + sum(result.losses.values()) == approx(
        result.awards["cheap"] + result.awards["dear"], abs=1e-5
    )
    assert "burning_repaired" in codes(result)


def test_must_run_energy_with_nowhere_to_go_is_declared():
    result = cleared(case_of(ONE_LINE, [sell("g", "A", 400), buy("l", "B", 300, 50)]))
    assert result.burnt == {"A": approx(400 - sent_mw(1e-4, 300), abs=1e-6)}
    assert "energy_burnt" in codes(result)


def test_right_that_brings_more_energy_than_it_loses_is_awarded_and_declared():
    result = cleared(case_of(ONE_LINE, [right("x", {"A": 1.1}, "B", 300, 10)]))
    assert result.awards == {"x": 300}
    assert result.burnt == {"A": approx(330 - sent_mw(1e-4, 300), abs=1e-6)}
    assert "energy_burnt" in codes(result)
