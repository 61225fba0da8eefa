import pytest

from clearing.jetra import simultaneous_feasibility
from clearing.settlement import holdings_after
from schemas import Network, Position
from tests.clearing.jetra.books import cleared, held, line, network, pair, random_case, triangle


def check(grid, *positions):
    return simultaneous_feasibility(Network(**grid), [Position(**each) for each in positions])


def test_obligations_net_and_options_do_not():
    assert check(pair(60), held("X", 100), held("Y", 40, "BA")).feasible
    (overload,) = check(pair(60), held("X", 100), held("Y", 40, "BA", "option")).overloads
    assert (overload.element, overload.used, overload.limit) == ("A-B", 100, 60)


def test_worst_outage_is_named():
    grid = triangle(60, contingencies=[{"id": "out", "lines": ["A-C"]}])
    (overload,) = check(grid, held("X", 96)).overloads
    assert (overload.contingency, overload.used) == ("out", 96)


def test_dc_link_is_set_to_suit_the_rights():
    grid = network(line("A", "B", 60), line("A", "B", 25, None, id="link"))
    assert check(grid, held("X", 85)).feasible
    assert sum(each.used - each.limit for each in check(grid, held("X", 90)).overloads) == 5


def test_periods_are_tested_one_by_one():
    positions = held("X", 10), held("Y", 50, period="1"), held("Z", 50, period="2")
    assert check(pair(60), *positions).feasible
    assert not check(pair(59), *positions).feasible


def test_injection_without_a_withdrawal_is_not_feasible():
    found = check(pair(60), {"participant": "G", "node": "B", "quantity": -5})
    assert (found.feasible, found.imbalances) == (False, {"A": 5})


@pytest.mark.parametrize("seed", range(8))
def test_awards_are_feasible_and_twice_as_much_is_not(seed):
    case = random_case(seed, controls=seed % 2)
    positions = holdings_after(case, cleared(case))
    assert simultaneous_feasibility(case.network, positions).feasible
    doubled = [each.model_copy(update={"quantity": 2 * each.quantity}) for each in positions]
    assert simultaneous_feasibility(case.network, doubled).overloads
