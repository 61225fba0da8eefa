"""No mix of features may crash a clearing, or give a result that the audit holds back."""

import pytest

from clearing.sequence import clear
from schemas import InputError
from tests.clearing.wild import CONVEX, KINDS, ending_of, fault_in, wild_case


@pytest.mark.parametrize("kind", KINDS)
def test_any_mix_clears_or_is_refused_by_name(kind):
    assert [(s, fault) for s in range(20) if (fault := fault_in(wild_case(kind, s)))] == []


@pytest.mark.parametrize("numbers", ["fine", "extreme"])
@pytest.mark.parametrize("kind", CONVEX)
def test_six_decimals_and_extreme_scales_lose_no_book(kind, numbers):
    cases = (wild_case(kind, seed, numbers) for seed in range(8))
    assert [fault for case in cases if (fault := fault_in(case))] == []


NEAR_MISSES = {
    "a bid just below the uniform price is not at it": ("uppo", 40401, "fine"),
    "an offer a millionth above a bid is no tie": ("standard", 680, "fine"),
    "nor is a bid a millionth below an offer": ("standard", 2322, "fine"),
    "a line with under half a watt to spare is not full": ("standard", 1459, "fine"),
    "nor is one after an outage": ("standard", 994, "extreme"),
    "nor is a constraint": ("uppo", 456, "fine"),
    "round-off in the rent is no objective": ("uppo", 4, "extreme"),
    "a steep slope has one price": ("sloped", 479, "extreme"),
    "so has the end of one": ("sloped", 30315, "extreme"),
    "round-off in high prices does not move a tie": ("contracts", 794, "extreme"),
    "a kilowatt for all the losses has a price": ("losses", 40004, "extreme"),
    "spare energy that is dust at each node is none": ("losses", 40735, "extreme"),
}


@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_near_miss_is_cleared_by_the_usual_route(name):
    assert ending_of(wild_case(*NEAR_MISSES[name]))[:2] == ("cleared", "")


def test_limits_of_zero_among_a_million_mw_lose_no_book():
    assert ending_of(wild_case("uppo", 30248, "extreme"))[0] in ("cleared", "second route")


@pytest.mark.parametrize("seed", [63, 301, 423])
def test_a_price_with_no_upper_end_does_not_run_off(seed):
    """In these books some node can get no power, so any price above its bids is valid."""
    case = wild_case("sloped", seed)
    assert fault_in(case) is None
    assert max(map(abs, clear(case).prices.values())) <= 3 * case.terms.price_cap


@pytest.mark.parametrize("seed", [282, 387, 584])
def test_an_ac_grid_with_lines_that_can_carry_nothing_is_priced(seed):
    assert fault_in(wild_case("ac", seed)) is None


def test_a_phase_shift_alone_raises_no_limit_under_losses():
    with pytest.raises(InputError, match="infeasible_network"):
        clear(wild_case("losses", 273))
