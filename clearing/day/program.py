"""The day's convex program, solved again and again as the search turns switches on and off."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from clearing.day.builder import Builder
from clearing.day.period_rows import PeriodRows
from clearing.day.reserves import RequirementRows
from clearing.numerics.arrays import DUST_MW, Flags, Floats, Ints, Sparse
from clearing.numerics.highs import LinearProgram, Solution
from clearing.numerics.quadratic import solve_quadratic
from clearing.standard.merged_curves import MergedCurves
from clearing.standard.steps import Steps, single_price

_FIRST_CUTS = np.array([1, 2, 4, 16, 64, 256, 1024, 4096])
_NARROW_CUTS = np.array([1, 2, 8, 64])
"""Where to cut a curve, in steps on either side of a price."""


@dataclass(frozen=True)
class Optimum:
    cost: float
    """Welfare is `DayProgram.welfare_at_zero` less this."""
    values: Floats
    reduced_costs: Floats
    row_duals: Floats
    """The first are the prices."""
    filled_mw: Floats
    """By segment of the curves, as they were cut then."""


class DayProgram:
    """Minimise cost, over the linked orders' columns, each period's own, and the curves' segments.

    The rows are the balance of each node in each period, the linked orders' own rows, and then the
    networks' rows in the order in which they were found to matter. Segments appear only in the
    balances, so `matrix`, `cost` and the bounds leave them out.
    """

    def __init__(
        self,
        linked: Builder,
        periods: Sequence[PeriodRows],
        requirements: Sequence[Sequence[RequirementRows]],
        unit_switches: Mapping[str, list[int]] | None = None,
    ) -> None:
        self.linked, self.periods, self.requirements = linked, periods, requirements
        self.unit_switches = unit_switches or {}
        floor = linked.auction.price_floor
        ends = np.cumsum([len(linked.columns), *(len(period.cost) for period in periods)])
        self.columns_of = [slice(start, stop) for start, stop in pairwise(ends)]
        self.rows_of: list[Ints] = [np.zeros(0, np.intp)] * len(periods)
        self.cost, self.curvature, self.lower, self.upper, least, self.bought, self.priority = (
            np.concatenate([linked.numbers(name), *(getattr(period, name) for period in periods)])
            for name in ("cost", "curvature", "lower", "upper", "least", "bought", "priority")
        )
        self.switches = np.flatnonzero(~np.isnan(least))
        self.least, self.most = least[self.switches], self.upper[self.switches]

        steps = _joined([period.steps for period in periods])
        self.balance_count = len(steps.base_mw)
        on_periods = sparse.block_diag([period.injections() for period in periods])
        is_network = [np.arange(len(each.cost)) >= len(each.orders) for each in periods]
        self.imports: Sparse = on_periods @ sparse.diags_array(1.0 * np.concatenate(is_network))
        """Each period's nodes, by the periods' columns: what a node takes from the network."""
        paths, signs = zip(*(period.options() for period in periods), strict=True)
        # An option reserves its flow into a zone, as on any limit, and frees nothing.
        reserved = (linked.imports() @ sparse.block_diag(paths)).maximum(0) * np.concatenate(signs)
        blocks = [
            [linked.injections(), on_periods],
            [linked.rows(), linked.imports() @ self.imports + reserved],
        ]
        self.matrix: Sparse = sparse.block_array(blocks, format="csr")
        row_lower, row_upper = np.array(linked.row_bounds, np.float64).reshape(-1, 2).T
        self.row_lower = np.append(-steps.base_mw, row_lower)
        self.row_upper = np.append(-steps.base_mw, row_upper)
        self.welfare_at_zero = sum(period.welfare_at_zero for period in periods)

        self._steps = steps
        self._highs: LinearProgram | None = None
        self._add_network_rows()
        likely = [single_price(period.steps, floor) or floor for period in periods]
        self._start(np.repeat(likely, self.balance_count // len(periods)), _FIRST_CUTS)

    def narrow_to(self, optimum: Optimum) -> None:
        """Begin again with the curves cut only near these prices, so that each solve is quicker."""
        self._start(optimum.row_duals[: self.balance_count], _NARROW_CUTS)

    def _start(self, prices: Floats, cuts: Ints) -> None:
        self.curves = MergedCurves(self._steps, cuts)
        if not self.curvature.any():
            bounds = self.lower, self.upper, self.matrix, self.row_lower, self.row_upper
            self._highs = LinearProgram(self.cost, *bounds)
        self._split(prices, None)

    def solve(self, lower: Floats, upper: Floats) -> Optimum | None:
        """The optimum with these bounds on the switches, or None if there is no feasible point."""
        self.lower[self.switches], self.upper[self.switches] = lower, upper
        if self._highs:
            self._highs.set_bounds(self.switches, lower, upper)
        while found := self._highs.solve() if self._highs else self._solve_sloped():
            values, filled_mw = np.split(found.values, [len(self.cost)])
            prices = found.row_duals[: self.balance_count]
            if len(contested := self.curves.contested(filled_mw, prices)):
                self._split(prices, contested)
            if not self.add_violated(values) and not len(contested):
                cost = (self.cost + self.curvature * values / 2) @ values.astype(np.longdouble)
                cost += self.curves.price @ filled_mw.astype(np.longdouble)
                reduced_costs = found.reduced_costs[: len(values)]
                return Optimum(float(cost), values, reduced_costs, found.row_duals, filled_mw)
        return None

    @property
    def size(self) -> int:
        """A measure of the work in one solve. The networks' rows are dense, and count for more."""
        first = self.balance_count + len(self.linked.row_bounds)
        network_entries = self.matrix.nnz - int(self.matrix.indptr[first])
        return len(self.cost) + len(self.curves.node) + 10 * int(network_entries)

    def padded(self, row_duals: Floats) -> Floats:
        """Rows added since these duals were found have none."""
        return np.append(row_duals, np.zeros(len(self.row_lower) - len(row_duals)))

    def delivers(self, values: Floats) -> Flags:
        """By switch: whether its order has any MW."""
        count = len(self.linked.columns)
        sells = np.abs(self.linked.sold_mw(values[:count])).sum(axis=1) > DUST_MW
        return np.append(np.append(sells, True)[self.linked.owner], values[count:] > DUST_MW)[
            self.switches
        ]

    def add_violated(self, values: Floats) -> bool:
        """Add the limits that this point exceeds. False if there are none."""
        parts = zip(self.periods, self.columns_of, strict=True)
        if not sum(period.add_violated(values[columns]) for period, columns in parts):
            return False
        self._add_network_rows()
        return True

    def add_tight(self, values: Floats) -> None:
        """Add the limits that this point just meets: they too may take a shadow price."""
        for period, columns in zip(self.periods, self.columns_of, strict=True):
            period.add_tight(values[columns])
        self._add_network_rows()

    def _add_network_rows(self) -> None:
        first, blocks = len(self.row_lower), []
        for at, (period, columns) in enumerate(zip(self.periods, self.columns_of, strict=True)):
            if found := period.new_rows():
                own, lower, upper = found
                entries = own.data, own.indices + columns.start, own.indptr
                blocks.append(sparse.csr_array(entries, shape=(len(lower), len(self.cost))))
                new = len(self.row_lower) + np.arange(len(lower))
                self.rows_of[at] = np.append(self.rows_of[at], new)
                self.row_lower = np.append(self.row_lower, lower)
                self.row_upper = np.append(self.row_upper, upper)
        if blocks:
            self.matrix = sparse.vstack([self.matrix, *blocks], format="csr")
            if self._highs:
                bounds = self.row_lower[first:], self.row_upper[first:]
                self._highs.add_rows(self.matrix[first:], *bounds)

    def _split(self, prices: Floats, nodes: Ints | None) -> None:
        curves = self.curves
        retired, new = curves.split(prices, nodes)
        if self._highs:
            self._highs.set_bounds(len(self.cost) + retired, *np.zeros((2, len(retired))))
            size_mw, matrix = curves.size_mw[new], self.at_nodes(curves.node[new])
            self._highs.add_columns(curves.price[new], 0.0 * size_mw, size_mw, matrix)

    def at_nodes(self, nodes: Ints) -> Sparse:
        """Columns that each inject one MW at one node in one period."""
        entries = np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)
        return sparse.csc_array(entries, shape=(len(self.row_lower), len(nodes)))

    def _solve_sloped(self) -> Solution | None:
        curves = self.curves
        return solve_quadratic(
            np.append(self.cost, curves.price),
            np.append(self.curvature, 0.0 * curves.price),
            np.append(self.lower, 0.0 * curves.size_mw),
            np.append(self.upper, curves.size_mw),
            sparse.hstack([self.matrix, self.at_nodes(curves.node)]),
            self.row_lower,
            self.row_upper,
        )


def _joined(by_period: Sequence[Steps]) -> Steps:
    """The periods' curves as those of one network, with each period's nodes after the last's."""
    fields = {
        name: np.concatenate([getattr(steps, name) for steps in by_period])
        for name in ("base_mw", "quantity_mw", "price", "slope", "column")
    }
    nodes = [steps.node + at * len(steps.base_mw) for at, steps in enumerate(by_period)]
    return Steps(node=np.concatenate(nodes), **fields)
