"""The manuals' own method, slow and approximate, sharing no code with the engine.

One LP with angles, a column for every order and the manual's tiny dummy generators. The uniform
price search solves it at every bid price, and bisects wherever the zonal prices change.
"""

from dataclasses import dataclass
from itertools import pairwise

import highspy
import numpy as np

EPSILON_MW = 1e-5
INFINITY = highspy.kHighsInf


class Program:
    def __init__(self, case, zero_cost_generators=True):
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
        self.network = case.network
        self.zones = [node.id for node in case.network.nodes]
        for _ in self.zones:
            self.row(0, 0, {})
        self.injection = {
            zone: self.column(0, -INFINITY, INFINITY, zone, -1) for zone in self.zones
        }
        self.add_network()
        self.orders = {}
        for order in case.orders:
            buys = order.side == "buy"
            bound = case.auction.price_cap if buys else case.auction.price_floor
            price = bound if order.price is None else order.price
            least = order.quantity if order.price is None else 0
            sign = -1 if buys else 1
            self.orders[order.id] = self.column(
                sign * price, least, order.quantity, order.node, sign
            )
        for zone in self.zones * zero_cost_generators:
            self.column(case.auction.price_floor, 0, EPSILON_MW, zone, 1)

    def column(self, cost, lower, upper, zone=None, sign=0):
        rows = [] if zone is None else [self.zones.index(zone)]
        self.highs.addCol(cost, lower, upper, len(rows), rows, [sign] * len(rows))
        return self.highs.getNumCol() - 1

    def row(self, lower, upper, entries):
        self.highs.addRow(lower, upper, len(entries), list(entries), list(entries.values()))
        return self.highs.getNumRow() - 1

    def add_network(self):
        angle = {zone: self.column(0, -INFINITY, INFINITY) for zone in self.zones}
        kirchhoff = {zone: {self.injection[zone]: -1} for zone in self.zones}
        flows = {}
        for line in self.network.lines:
            limit = INFINITY if line.limit is None else line.limit
            reverse = limit if line.reverse_limit is None else line.reverse_limit
            flow = flows[line.id] = self.column(0, -reverse, limit)
            kirchhoff[line.from_][flow], kirchhoff[line.to][flow] = 1, -1
            if line.reactance:
                self.row(0, 0, {flow: -line.reactance, angle[line.from_]: 1, angle[line.to]: -1})
        for entries in kirchhoff.values():
            self.row(0, 0, entries)
        for each in self.network.constraints:
            entries = {self.injection[zone]: factor for zone, factor in each.nodes.items()}
            self.row(-INFINITY, each.limit, entries | {flows[k]: v for k, v in each.lines.items()})

    def solve(self):
        """Welfare, each column's value and the zonal prices, or None if infeasible."""
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = self.highs.getSolution()
        prices = np.array(found.row_dual[: len(self.zones)])
        return -self.highs.getObjectiveValue(), found.col_value, prices


@dataclass
class Sample:
    volume: float
    welfare: float
    bill: float
    prices: np.ndarray


def regular_bids(case):
    foreign = {node.id for node in case.network.nodes if node.external}
    return [
        order
        for order in case.orders
        if order.side == "buy" and order.pricing != "zonal" and order.node not in foreign
    ]


def truncate(case, search):
    """Steps 1 to 5 of "Demand rationing": each regular bid's quantity, and the PCGens."""
    bids, program = regular_bids(case), Program(case, zero_cost_generators=False)
    for bid in bids:
        program.highs.changeColBounds(program.orders[bid.id], bid.quantity, bid.quantity)
    if program.solve():
        return {bid.id: bid.quantity for bid in bids}, {}
    for order in case.orders:
        column = program.orders[order.id]
        if order.side == "sell":
            program.highs.changeColCost(column, 0)
        else:
            program.highs.changeColBounds(column, 0, order.quantity if order in bids else 0)
    values = program.solve()[1]
    quantities = {bid.id: values[program.orders[bid.id]] for bid in bids}
    extra_mw, dummies = (len(program.zones) + 1) * EPSILON_MW, {}
    for zone in program.zones:
        cut = [bid for bid in bids if bid.node == zone and quantities[bid.id] < bid.quantity - 1e-7]
        if cut:
            marginal = max(cut, key=lambda bid: bid.price)
            quantities[marginal.id] += extra_mw
            dummies[search.column(marginal.price, 0, 0, zone, 1)] = marginal.price, extra_mw
    return quantities, dummies


def balanced_points(case):
    """Each as (welfare, regular volume, uniform price)."""
    program, bids = Program(case), regular_bids(case)
    quantities, dummies = truncate(case, program)
    total = program.row(0, 0, {program.orders[bid.id]: 1 for bid in bids})

    def sample(price, volume):
        for bid in bids:
            least, most = bid.price > price, bid.price >= price
            bounds = least * quantities[bid.id], most * quantities[bid.id]
            program.highs.changeColBounds(program.orders[bid.id], *bounds)
        for column, (bid_price, size_mw) in dummies.items():
            program.highs.changeColBounds(column, 0, size_mw * (bid_price >= price))
        program.highs.changeRowBounds(total, volume, volume)
        if not (found := program.solve()):
            return None
        welfare, values, prices = found
        price_at = dict(zip(program.zones, prices, strict=True))
        bill = sum(price_at[bid.node] * values[program.orders[bid.id]] for bid in bids)
        if case.auction.cost_recovery == "generation":
            bill += sum(price_at[zone] * values[program.injection[zone]] for zone in program.zones)
        return Sample(volume, welfare, bill, prices)

    def trace(price, low, left, high, right):
        same = left and right and np.allclose(left.prices, right.prices, atol=1e-7, rtol=0)
        if same or high - low < EPSILON_MW / 20 or not (left or right or high - low > 1):
            return [right]
        middle = sample(price, half := (low + high) / 2)
        return trace(price, low, left, half, middle) + trace(price, half, middle, high, right)

    path, volume = [(1e9, sample(1e9, 0))], 0
    for price in sorted({bid.price for bid in bids}, reverse=True):
        end = volume + sum(quantities[bid.id] for bid in bids if bid.price == price)
        first = path[-1][1]
        path += [
            (price, each) for each in [first, *trace(price, volume, first, end, sample(price, end))]
        ]
        volume = end
    last = path[-1][1]
    path.append((min([case.auction.price_floor, *(last.prices if last else [])]), last))
    return [point for pair in pairwise(path) for point in crossings(*pair)]


def crossings(start, end):
    (price, one), (next_price, other) = start, end
    if not (one and other):
        return
    here, there = price * one.volume - one.bill, next_price * other.volume - other.bill
    # The dummy generators move the imbalance by about this much.
    here, there = (0 if abs(each) < 1000 * EPSILON_MW else each for each in (here, there))
    if here * there > 0:
        return
    share = 1 if there == 0 else here / (here - there)
    ends = [one.welfare, one.volume, price], [other.welfare, other.volume, next_price]
    yield tuple(a + share * (b - a) for a, b in zip(*ends, strict=True))


def best_point(case):
    """The highest welfare, then the most volume, then the lowest price, as far as ε can tell."""
    points = balanced_points(case)
    for key, blur in ((0, 0.05), (1, 0.001)):
        top = max((point[key] for point in points), default=0)
        points = [point for point in points if point[key] >= top - blur]
    return min(points, key=lambda point: point[2], default=None)
