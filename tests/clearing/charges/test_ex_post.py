import pytest

from clearing.charges.ex_post import as_charges
from clearing.sequence import clear, stage_cases
from clearing.settlement import period_cases
from gateclose import load_case
from schemas import InputError
from tests.clearing.charges.books import case_of, order, six_node
from tests.support import CASES, case_files

FOLDERS = {path.parent.name for path in CASES.glob("*/*.expected.json")}


def auctions_of(whole):
    """A period with linked orders publishes no welfare. Its schedules count at cap and floor."""
    for case, result in stage_cases(whole, clear(whole)):
        if not case.is_day:
            yield case, result
        for _, own, part in period_cases(case, result) if case.is_day else ():
            bounds = {"buy": own.terms.price_cap, "sell": own.terms.price_floor}
            welfare = sum(
                part.awards[o.id]
                * (bounds[o.side] if o.price is None else o.price)
                * (1 if o.side == "buy" else -1)
                for o in own.orders
            )
            yield own, part.model_copy(update={"welfare": welfare})


@pytest.mark.parametrize("path", case_files(*FOLDERS))
def test_any_cleared_auction_is_one_price_and_charges(path):
    for case, result in auctions_of(load_case(path)):
        for reference in (None, case.network.nodes[-1].id):
            report = as_charges(case, result, reference)
            net = {node: report.energy_price - charge for node, charge in report.charges.items()}
            assert net == pytest.approx(result.prices, abs=2e-6)
            collected = sum(report.burdens.values()) - report.loss_cost
            assert collected == pytest.approx(result.congestion_rent, abs=0.05)
            surplus = sum(n.supply_surplus + n.demand_surplus for n in report.nodes.values())
            total = surplus + report.path_surplus + report.grid_revenue
            assert total == pytest.approx(result.welfare, abs=0.05)


def two_zones(auction=None, extra=()):
    """North sells at 10 and South at 30, over a line of 50 MW. Each buys 100 MW."""
    orders = [order("gn", "sell", "N", 500, 10), order("gs", "sell", "S", 500, 30)]
    orders += [order("ln", "buy", "N", 100, 90), order("ls", "buy", "S", 100, 90), *extra]
    return case_of("NS", [("N", "S", 50, None)], orders, auction)


def test_a_regular_bid_bears_the_uniform_price_and_not_its_zones():
    case = two_zones({"design": "uppo"})
    report = as_charges(case, clear(case))
    # The uniform price is (100 x 10 + 100 x 30) / 200 = 20, which is 10 above the unconstrained.
    assert (report.energy_price, report.charges) == (10, {"N": 0, "S": -20})
    assert report.burdens == {"GN": 0, "GS": -20 * 50, "LN": 10 * 100, "LS": 10 * 100}


def test_a_bilateral_schedule_bears_the_difference_of_two_charges():
    schedule = {"id": "b", "participant": "B", "side": "buy", "type": "bilateral", "quantity": 5}
    case = two_zones(
        {"design": "jetra", "stage": "day_ahead"}, [schedule | {"source": "N", "sink": "S"}]
    )
    for reference in (None, "S"):
        report = as_charges(case, clear(case), reference)
        assert report.burdens["B"] == report.path_revenue == 5 * 20


def test_an_islands_own_price_shows_as_a_charge_that_collects_nothing():
    orders = [order("ga", "sell", "A", 500, 10), order("gb", "sell", "B", 500, 30)]
    orders += [order("la", "buy", "A", 100, 90), order("lb", "buy", "B", 40, 90)]
    case = case_of("AB", [], orders)
    report = as_charges(case, clear(case))
    assert (report.charges, report.grid_revenue) == ({"A": 0, "B": -20}, 0)
    assert report.burdens == {"GA": 0, "GB": -800, "LA": 0, "LB": 800}


def test_an_unknown_reference_is_refused():
    with pytest.raises(InputError, match="reference '7' is no node"):
        as_charges(six_node(), clear(six_node()), "7")
