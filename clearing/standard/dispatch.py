"""Rule 1: the most welfare, which is the least cost of the steps taken.

Most orders are nowhere near marginal, so the program starts with each node's curve merged into a
few segments. A segment is split only while the node's price falls inside it. Once none does, the
coarse optimum meets every optimality condition of the whole book. The plain route merges nothing.
"""

from dataclasses import dataclass

import numpy as np

from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Flags, Floats, Ints
from clearing.numerics.highs import LinearProgram, Solution
from clearing.numerics.quadratic import solve_quadratic
from clearing.numerics.route import is_plain
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import Steps, sum_by

_NEAR = np.array([0, 1, 2, 3, 4, 6, 8, 12])
_CUTS_AROUND = np.concatenate([_NEAR, 16 * 2 ** np.arange(18)])
_CUTS_AROUND = np.concatenate([-_CUTS_AROUND[:0:-1], _CUTS_AROUND])
"""Where to cut a curve, in steps from the price: finely near it, and ever more coarsely beyond."""


@dataclass(frozen=True)
class Dispatch:
    """One optimum. Any duals that keep each variable's value in its range are as valid as these."""

    taken_mw: Floats
    """By step."""
    point: Floats
    duals: Floats
    low: Floats
    high: Floats


class Dispatcher:
    """Finds the dispatch, and finds it again from the same basis when the controls' bounds move."""

    def __init__(self, rows: NetworkRows, steps: Steps, likely_price: float) -> None:
        self._rows, self._steps = rows, steps
        self._base = np.zeros(rows.variable_count)
        self._base[: rows.curve_count] = steps.base_mw
        self._steered = np.arange(rows.curve_count, rows.variable_count)
        self._program: LinearProgram | None = None
        self._row_count = 0
        self._passed = np.zeros(0, np.intp)
        """The rows in the program. A free line's limits are quicker as its column's bounds."""
        self._as_bounds = rows.on_one_control()
        self._likely_price = likely_price
        # Running totals in extended precision, so that their differences are exact enough.
        sizes = np.stack([steps.quantity_mw, steps.quantity_mw * steps.price])
        self._totals = np.zeros((2, len(steps.node) + 1), np.longdouble)
        np.cumsum(sizes, axis=1, dtype=np.longdouble, out=self._totals[:, 1:])
        self._curve = np.searchsorted(steps.node, np.arange(rows.curve_count + 1))
        """Node n has the steps from `_curve[n]` to `_curve[n + 1]`."""
        self._nodes_with_steps = np.flatnonzero(np.diff(self._curve))
        self._is_cut = np.full(len(steps.node) + 1, is_plain())
        self._is_cut[self._curve] = True
        self._start, self._stop = np.zeros((2, 0), np.intp)
        self._size_mw = np.zeros(0)
        """By segment, in the order of the program's columns. Zero once it has been split."""

    def solve(self) -> Dispatch | None:
        """None if no dispatch is feasible."""
        if self._steps.slope.any():
            return self._solve_sloped()
        program = self._program or self._first_program()
        rows, steered = self._rows, self._steered
        program.set_bounds(np.arange(len(steered)), *self._steered_bounds())
        while True:
            self._pass_new_rows(program)
            found = program.solve()
            if found is None:
                return None
            controls, filled_mw = np.split(found.values, [len(steered)])
            point = self._point(self._steps.node[self._start], filled_mw, controls)
            duals = self._duals(found)
            prices = rows.values(duals)
            contested = self._contested(filled_mw, prices)
            if len(contested):
                self._cut_around(np.unique(self._steps.node[self._start[contested]]), prices)
                self._pass_new_segments(program)
            if not rows.add_violated(point) and not len(contested):
                return self._dispatch(self._spread(filled_mw), point, duals)

    def _steered_bounds(self) -> tuple[Floats, Floats]:
        rows, (row, control, direction) = self._rows, self._as_bounds
        lower, upper = rows.lower[self._steered], rows.upper[self._steered]
        upper[control[direction > 0]] = rows.bound[row[direction > 0]]
        lower[control[direction < 0]] = -rows.bound[row[direction < 0]]
        return lower, upper

    def _duals(self, found: Solution) -> Floats:
        duals, (row, control, direction) = np.zeros(self._row_count), self._as_bounds
        duals[self._passed] = -found.row_duals
        duals[row] = np.maximum(-direction * found.reduced_costs[control], 0.0)
        return duals

    def _first_program(self) -> LinearProgram:
        rows, steered, none = self._rows, self._steered, np.zeros(0)
        bounds = rows.lower[steered], rows.upper[steered]
        cost, matrix = np.zeros(len(steered)), rows.matrix[:0, steered]
        self._program = LinearProgram(cost, *bounds, matrix, none, none)
        # Left alone, HiGHS keeps its updated factors from solve to solve, and prices drift by 1e-7.
        self._program.set_options(no_unnecessary_rebuild_refactor=False)
        nodes = np.flatnonzero(np.diff(self._curve) > 1)
        self._cut_around(nodes, np.full(rows.curve_count, self._likely_price))
        self._pass_new_segments(self._program)
        return self._program

    def _row_bounds(self, chosen: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        upper = self._rows.bound[chosen] - self._rows.matrix[chosen] @ self._base
        return np.where(self._rows.is_equality()[chosen], upper, -np.inf), upper

    def _pass_new_rows(self, program: LinearProgram) -> None:
        if self._row_count < len(self._rows):
            variables = np.concatenate([self._steered, self._steps.node[self._start]])
            new = np.delete(np.arange(len(self._rows)), self._as_bounds[0])[len(self._passed) :]
            program.add_rows(self._rows.matrix[new][:, variables], *self._row_bounds(new))
            self._row_count, self._passed = len(self._rows), np.append(self._passed, new)

    def _cut_around(self, nodes: Ints, prices: Floats) -> None:
        cheaper = np.append(0, np.cumsum(self._steps.price < prices[self._steps.node]))
        first, stop = self._curve[nodes], self._curve[nodes + 1]
        at_price = first + cheaper[stop] - cheaper[first]
        cuts = np.clip(at_price[:, None] + _CUTS_AROUND, first[:, None], stop[:, None])
        self._is_cut[cuts] = True

    def _pass_new_segments(self, program: LinearProgram) -> None:
        """Retire the segments that have been cut, and add their parts."""
        cuts = np.flatnonzero(self._is_cut)
        next_cut = cuts[np.searchsorted(cuts, self._start) + 1]
        whole = next_cut == self._stop
        retired = np.flatnonzero(~whole & (self._size_mw > 0))
        self._size_mw[retired] = 0.0
        program.set_bounds(len(self._steered) + retired, *np.zeros((2, len(retired))))

        is_new = np.ones(len(cuts) - 1, bool)
        is_new[np.searchsorted(cuts, self._start[whole])] = False
        start, stop = cuts[:-1][is_new], cuts[1:][is_new]
        size_mw, cost = (self._totals[:, stop] - self._totals[:, start]).astype(float)
        size_mw = np.where(stop - start == 1, self._steps.quantity_mw[start], size_mw)
        size_mw = np.maximum(size_mw, np.finfo(float).eps)
        price = np.clip(cost / size_mw, self._steps.price[start], self._steps.price[stop - 1])
        matrix = self._rows.matrix[:, self._steps.node[start]][self._passed]
        program.add_columns(price, np.zeros(len(start)), size_mw, matrix)
        self._start, self._stop = np.append(self._start, start), np.append(self._stop, stop)
        self._size_mw = np.append(self._size_mw, size_mw)

    def _contested(self, filled_mw: Floats, prices: Floats) -> Ints:
        """The segments that straddle their node's price, with a step on its wrong side."""
        steps = self._steps
        price = prices[steps.node[self._start]]
        first, last = steps.price[self._start], steps.price[self._stop - 1]
        wrong = (filled_mw > DUST_MW) & (last > price + DUST_PRICE)
        wrong |= (filled_mw < self._size_mw - DUST_MW) & (first < price - DUST_PRICE)
        return np.flatnonzero(wrong & (first < price) & (price <= last))

    def _spread(self, filled_mw: Floats) -> Floats:
        live = np.flatnonzero(self._size_mw > 0)
        live = live[np.argsort(self._start[live], kind="stable")]  # quick on sorted runs
        share = np.clip(filled_mw[live] / self._size_mw[live], 0.0, 1.0)
        return np.repeat(share, self._stop[live] - self._start[live]) * self._steps.quantity_mw

    def _solve_sloped(self) -> Dispatch | None:
        rows, steps, steered = self._rows, self._steps, self._steered
        while True:
            found = solve_quadratic(
                np.append(0.0 * steered, steps.price),
                np.append(0.0 * steered, steps.slope),
                np.append(rows.lower[steered], 0.0 * steps.node),
                np.append(rows.upper[steered], steps.quantity_mw),
                rows.matrix[:, np.append(steered, steps.node)],
                *self._row_bounds(),
            )
            if found is None:
                return None
            controls, taken_mw = np.split(found.values, [len(steered)])
            point = self._point(steps.node, taken_mw, controls)
            if not rows.add_violated(point):
                return self._dispatch(taken_mw, point, -found.row_duals)

    def _point(self, node: Ints, taken_mw: Floats, controls: Floats) -> Floats:
        injections = self._steps.base_mw + sum_by(node, taken_mw, self._rows.curve_count)
        return np.concatenate([injections, controls])

    def _dispatch(self, taken_mw: Floats, point: Floats, duals: Floats) -> Dispatch:
        """A price may not fall below a step that is used, nor rise above one with room left."""
        rows, steps = self._rows, self._steps
        # A control is a step that costs nothing.
        low = np.where(point > rows.lower + DUST_MW, 0.0, -np.inf)
        high = np.where(point < rows.upper - DUST_MW, 0.0, np.inf)
        margin = steps.price + steps.slope * taken_mw
        low[: rows.curve_count] = self._highest(margin, taken_mw > DUST_MW)
        high[: rows.curve_count] = -self._highest(-margin, taken_mw < steps.quantity_mw - DUST_MW)
        rows.add_tight(point)
        return Dispatch(taken_mw, point, np.pad(duals, (0, len(rows) - len(duals))), low, high)

    def _highest(self, prices: Floats, among: Flags) -> Floats:
        highest = np.full(self._rows.curve_count, -np.inf)
        if len(nodes := self._nodes_with_steps):
            candidates = np.where(among, prices, -np.inf)
            highest[nodes] = np.maximum.reduceat(candidates, self._curve[nodes])
        return highest
