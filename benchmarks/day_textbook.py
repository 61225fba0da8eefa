"""The floor for a day: the whole welfare program in HiGHS, and the textbook loop around it.

The loop solves the mixed-integer program, tests its selection with the relaxed program, cuts the
selection and all that contain it off if it is invalid, and starts again. It takes zones with free
lines, flow-based constraints, blocks and complex orders. Presolve is off, as that is faster here.
"""

import time
from collections import defaultdict
from itertools import pairwise

import highspy
import numpy as np
from scipy import sparse

from schemas import Block, Case, ComplexOrder


class Textbook:
    def __init__(self, case: Case) -> None:
        self.hours = case.terms.minutes / 60
        self.cost, self.lower, self.upper, self.switches = [], [], [], []
        self.entries, self.row_bounds = [], []
        periods, nodes = case.terms.periods, [node.id for node in case.network.nodes]
        self.balance = {(p, n): self.row({}, 0, 0) for p in periods for n in nodes}
        for order in case.orders:
            lower = order.quantity * (order.price is None)
            bound = case.terms.price_cap if order.side == "buy" else case.terms.price_floor
            price = bound if order.price is None else order.price
            self.trade(order, price, {order.period: 1.0}, lower, order.quantity)
        self.add_blocks(case.blocks)
        for order in case.complex_orders:
            self.add_complex_order(order, periods)
        for period in periods:
            network, exports = case.network.during([period]), defaultdict(dict)
            for line in network.lines:
                flow = self.column(0, -line.limits_mw[1], line.limits_mw[0])
                for node, way in ((line.from_, 1), (line.to, -1)):
                    self.entries.append((self.balance[period, node], flow, -way))
                    exports[node][flow] = way
            for constraint in network.constraints:
                row = self.row({}, upper=constraint.limit)
                for node, factor in constraint.nodes.items():
                    self.entries += ((row, at, factor * way) for at, way in exports[node].items())

    def column(self, cost: float, lower: float, upper: float) -> int:
        self.cost.append(cost)
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.cost) - 1

    def row(self, terms: dict[int, float], lower: float = -np.inf, upper: float = np.inf) -> int:
        self.entries += ((len(self.row_bounds), at, weight) for at, weight in terms.items())
        self.row_bounds.append((lower, upper))
        return len(self.row_bounds) - 1

    def trade(
        self, order, price: float, profile: dict[str, float], lower: float, upper: float
    ) -> int:
        way = 1 if order.side == "sell" else -1
        at = self.column(way * price * sum(profile.values()), lower, upper)
        self.entries += ((self.balance[p, order.node], at, way * mw) for p, mw in profile.items())
        return at

    def add_blocks(self, blocks: tuple[Block, ...]) -> None:
        ratio = {b.id: self.trade(b, b.price, b.profile, 0, 1) for b in blocks}
        groups = defaultdict(dict)
        for block in blocks:
            at = on = ratio[block.id]
            if block.min_ratio < 1:
                on = self.column(0, 0, 1)
                self.row({at: 1, on: -1}, upper=0)
                self.row({at: 1, on: -block.min_ratio}, lower=0)
            self.switches.append(on)
            if block.parent:
                self.row({at: 1, ratio[block.parent]: -1}, upper=0)
            if block.group:
                groups[block.participant, block.group][at] = 1
        for members in groups.values():
            self.row(members, upper=1)

    def add_complex_order(self, order: ComplexOrder, periods: tuple[str, ...]) -> None:
        on, output = self.column(order.fixed_cost / self.hours, 0, 1), defaultdict(list)
        self.switches.append(on)
        for step in order.steps:
            at = self.trade(order, step.price, {step.period: 1.0}, 0, step.quantity)
            self.row({at: 1, on: -step.quantity}, upper=0)
            output[step.period].append(at)
        for period, least_mw in order.minimum.items():
            self.row(dict.fromkeys(output[period], 1) | {on: -least_mw}, lower=0)
        for before, after in pairwise(periods):
            for way, ramp in ((1, order.ramp_up), (-1, order.ramp_down)):
                if ramp is not None:
                    change = dict.fromkeys(output[after], way) | dict.fromkeys(output[before], -way)
                    self.row(change | {on: -ramp}, upper=0)

    def highs(self) -> highspy.Highs:
        row, column, value = np.array(self.entries).T
        shape = len(self.row_bounds), len(self.cost)
        matrix = sparse.csc_array((value, (row.astype(int), column.astype(int))), shape=shape)
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = shape
        program.col_cost_, program.col_lower_, program.col_upper_ = (
            self.cost,
            self.lower,
            self.upper,
        )
        program.row_lower_, program.row_upper_ = np.array(self.row_bounds, float).T
        entries = program.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.passModel(program)
        return highs

    def relaxation(self) -> tuple[float, float]:
        """Seconds in HiGHS's `run()` alone, and welfare."""
        highs, start = self.highs(), time.perf_counter()
        highs.run()
        return time.perf_counter() - start, -self.hours * highs.getObjectiveValue()

    def loop(self, gap: float, limit_s: float) -> tuple[float, float | None, int]:
        """Seconds with the programs already built, welfare unless time ran out, and rounds."""
        master, relaxed = self.highs(), self.highs()
        switches, count = np.array(self.switches, np.int32), len(self.switches)
        master.changeColsIntegrality(count, switches, np.ones(count, np.uint8))
        master.setOptionValue("mip_rel_gap", gap)
        start, rounds = time.perf_counter(), 0
        while (left_s := limit_s - (time.perf_counter() - start)) > 0:
            rounds += 1
            master.setOptionValue("time_limit", left_s)
            master.run()
            if master.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            on, cost = (
                np.array(master.getSolution().col_value)[switches].round(),
                master.getObjectiveValue(),
            )
            relaxed.changeColsBounds(count, switches, 0 * on, on)
            relaxed.run()
            if relaxed.getObjectiveValue() >= cost - 1e-12 * abs(cost):
                return time.perf_counter() - start, -self.hours * cost, rounds
            chosen = switches[on > 0]
            master.addRow(-np.inf, len(chosen) - 1, len(chosen), chosen, np.ones(len(chosen)))
        return time.perf_counter() - start, None, rounds
