"""The tables of Bjørndal, Jørnsten and Rud (2003), section 4, to their printed digits."""

import json
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from clearing.charge_iteration import under_charges
from clearing.charges.estimates import Estimates, charges_of
from clearing.charges.ex_post import as_charges
from clearing.networks.dc import Grid
from clearing.sequence import clear
from schemas.charges import Announcement, Estimate
from tests.clearing.charges.books import SIX_NODE, six_node
from tests.support import assert_matches, expected_for

NODES = "123456"
LINES = ("1-2", "1-3", "1-4", "2-3", "3-5", "4-5", "4-6", "5-6")
BASES = (None, *NODES)

LOAD_FACTORS = """
19/30 4/15 1/10 1/6 2/15 -11/30 -8/15 -7/15 -1/2 -1/6 -1/10 -2/15 1/15 1/30 -1/30
4/15 8/15 1/5 1/3 4/15 4/15 -1/15 1/15 0 -1/3 -1/5 -4/15 2/15 1/15 -1/15
1/10 1/5 7/10 1/2 3/5 1/10 3/5 2/5 1/2 1/2 3/10 2/5 -1/5 -1/10 1/10
-11/30 4/15 1/10 1/6 2/15 19/30 7/15 8/15 1/2 -1/6 -1/10 -2/15 1/15 1/30 -1/30
-1/10 -1/5 3/10 1/2 2/5 -1/10 2/5 3/5 1/2 1/2 7/10 3/5 1/5 1/10 -1/10
1/15 2/15 -1/5 1/3 1/15 1/15 -4/15 4/15 0 -1/3 1/5 -1/15 8/15 4/15 -4/15
1/30 1/15 -1/10 1/6 8/15 1/30 -2/15 2/15 1/2 -1/6 1/10 7/15 4/15 19/30 11/30
-1/30 -1/15 1/10 -1/6 7/15 -1/30 2/15 -2/15 1/2 1/6 -1/10 8/15 -4/15 11/30 19/30
"""
# Price, supply, demand, net injection, supply surplus, demand surplus, grid revenue, total.
UNCONSTRAINED = """
17.09  85.47  58.14   27.33  730.43  84.51 0.00  814.93
17.09 170.93  58.14  112.79 1460.86  84.51 0.00 1545.36
17.09  24.42 129.07 -104.65  208.69 832.95 0.00 1041.64
17.09  85.47  58.14   27.33  730.43  84.51 0.00  814.93
17.09  24.42 129.07 -104.65  208.69 832.95 0.00 1041.64
17.09 170.93 129.07   41.86 1460.86 832.95 0.00 2293.81
"""
NODAL = """
17.05  85.23  59.08  26.15  726.42  87.26  -445.78  813.68
16.15 161.47  77.05  84.42 1303.69 148.43 -1363.17 1452.11
18.71  26.73 112.89 -86.17  250.06 637.26  1612.20  887.32
16.28  81.40  74.39   7.01  662.62 138.36  -114.08  800.98
19.48  27.82 105.24 -77.41  270.95 553.74  1507.73  824.69
17.30 173.00 127.00  46.00 1496.45 806.45  -795.80 2302.90
"""
# As above, with the charge in place of the price.
CHARGED = """
 0.05  85.23  59.08  26.15  726.42  87.26   1.23  814.91
 0.95 161.47  77.05  84.42 1303.69 148.43  79.83 1531.95
-1.62  26.73 112.89 -86.17  250.06 637.26 139.37 1026.69
 0.81  81.40  74.39   7.01  662.62 138.36   5.69  806.68
-2.38  27.82 105.24 -77.41  270.95 553.74 184.50 1009.19
-0.21 173.00 127.00  46.00 1496.45 806.45  -9.52 2293.38
"""
OPTIMAL_FLOWS = "-24.42 35.58 14.99 60.00 9.41 30.00 -8.00 -38.00"
CHARGES_BY_BASIS = """
17.09 17.05 16.15 18.71 16.28 19.48 17.30
 0.05  0.00 -0.90  1.66 -0.77  2.43  0.25
 0.95  0.90  0.00  2.56  0.13  3.33  1.15
-1.62 -1.66 -2.56  0.00 -2.43  0.77 -1.41
 0.81  0.77 -0.13  2.43  0.00  3.20  1.02
-2.38 -2.43 -3.33 -0.77 -3.20  0.00 -2.18
-0.21 -0.25 -1.15  1.41 -1.02  2.18  0.00
"""
BURDENS_BY_BASIS = """
  4.00   0.00  -76.60  141.86  -65.27  207.13  21.64
 -2.77   0.00   53.09  -98.33   45.24 -143.58 -15.00
152.70 145.12    0.00  413.88   21.46  537.54 186.12
-72.87 -69.25    0.00 -197.50  -10.24 -256.50 -88.81
-43.23 -44.49  -68.51    0.00  -64.96   20.47 -37.70
182.61 187.91  289.37    0.00  274.36  -86.45 159.24
 66.16  62.34  -10.82  197.83    0.00  260.16  83.01
-60.46 -56.97    9.89 -180.80    0.00 -237.77 -75.86
-66.31 -67.62  -92.62  -21.31  -88.92    0.00 -60.55
250.81 255.75  350.33   80.59  336.34    0.00 229.03
-35.81 -43.93 -199.41  244.02 -176.41  376.50   0.00
 26.29  32.25  146.39 -179.14  129.50 -276.39   0.00
401.11 401.11  401.11  401.11  401.11  401.11 401.11
"""


def numbers(text):
    return np.array([[float(Fraction(w)) for w in row.split()] for row in text.strip().split("\n")])


def assert_printed(found, text, rounding=0.0):
    np.testing.assert_allclose(np.atleast_2d(found), numbers(text), rtol=0, atol=0.005 + rounding)


def node_rows(report):
    rows = [
        [
            n.price,
            n.supply,
            n.demand,
            n.supply - n.demand,
            n.supply_surplus,
            n.demand_surplus,
            n.grid_revenue,
        ]
        for n in report.nodes.values()
    ]
    return np.column_stack([rows, np.sum(rows, axis=1, where=np.arange(7) >= 4)])


@pytest.fixture(scope="module")
def cleared():
    return six_node(), clear(six_node())


def test_the_reference_case(cleared):
    assert_matches(json.loads(cleared[1].to_json()), expected_for(SIX_NODE))


def test_table_4_2_is_the_charge_on_each_trade_for_a_shadow_price_of_one():
    grid, found = Grid(six_node().network), []
    for line in LINES:
        charges = charges_of(grid, Estimates.read(grid, [Estimate(element=line, shadow_price=1.0)]))
        found.append(
            [charges[source] - charges[sink] for source, sink in combinations(range(6), 2)]
        )
    np.testing.assert_allclose(found, numbers(LOAD_FACTORS), atol=1e-12)


def test_table_4_3_unconstrained_dispatch():
    case = six_node(dict.fromkeys(LINES))
    report = as_charges(case, clear(case))
    rows = node_rows(report)
    assert_printed(rows, UNCONSTRAINED)
    assert_printed(rows.sum(axis=0)[1:], "561.63 561.63 0.00 4799.96 2752.37 0.00 7552.33")
    # The table omits line 1-2. Node 2 sends 112.79, and 78.39 of it goes by line 2-3.
    flows = "-34.40 43.99 17.73 78.39 17.73 43.99 1.07 -42.93"
    assert_printed([report.flows[line] for line in LINES], flows)


def test_table_4_5_nodal_prices(cleared):
    report = as_charges(*cleared)
    rows = node_rows(report)
    # This table values each injection at its whole price, and its nodes' totals leave that out.
    rows[:, 6], rows[:, 7] = -rows[:, 0] * rows[:, 3], rows[:, 4] + rows[:, 5]
    assert_printed(rows, NODAL)
    assert_printed([report.flows[line] for line in LINES], OPTIMAL_FLOWS)
    assert_printed(
        [report.shadow_prices.get(line, 0) for line in LINES], "0 0 0 3.46 0 6.14 -1.16 0"
    )
    assert_printed([report.grid_revenue, report.welfare], "401.11 7482.79")


def test_table_4_6_charges_on_the_unconstrained_price(cleared):
    report = as_charges(*cleared)
    rows = node_rows(report)
    rows[:, 0] = list(report.charges.values())
    assert_printed(rows, CHARGED)
    assert_printed(rows.sum(axis=0)[1:], "555.66 555.66 0.00 4710.18 2371.50 401.11 7482.79")


def test_tables_4_7_and_4_8_on_every_basis(cleared):
    reports = [as_charges(*cleared, basis) for basis in BASES]
    charges = [[each.energy_price, *each.charges.values()] for each in reports]
    assert_printed(np.transpose(charges), CHARGES_BY_BASIS)
    names = [side + node for node in NODES for side in "SD"]
    burdens = [[*(each.burdens[name] for name in names), each.grid_revenue] for each in reports]
    # Producer 4 on node 1 is 62.335001, and two prices published to 1e-6 blur its 81 MW by 8e-5.
    assert_printed(np.transpose(burdens), BURDENS_BY_BASIS, rounding=8e-5)


@pytest.mark.parametrize("basis", BASES)
def test_the_proposition_optimal_charges_bring_the_optimal_dispatch(cleared, basis):
    report = as_charges(*cleared, basis)
    result = clear(under_charges(six_node(), Announcement(charges=report.charges)))
    outcome = result.capacity_charges
    assert_printed(outcome.energy_price, CHARGES_BY_BASIS.split()[BASES.index(basis)])
    seen = [list(outcome.observed.injections.values()), list(outcome.observed.withdrawals.values())]
    np.testing.assert_allclose(np.transpose(seen), numbers(NODAL)[:, 1:3], atol=0.005)
    assert outcome.counter_purchase_cost == 0
