"""Rule 1: the most welfare, which is the least cost of the steps taken.

The program holds each supply curve as a few merged segments, and only the limits that have been
exceeded. Both are refined until the optimum is that of the whole book on the whole network.
"""

from dataclasses import dataclass

import numpy as np

from clearing.numerics.arrays import DUST_MW, Floats, Ints
from clearing.numerics.highs import LinearProgram, Solution
from clearing.numerics.quadratic import solve_quadratic
from clearing.numerics.route import is_plain
from clearing.standard.merged_curves import MergedCurves
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import Steps, sum_by

_CUTS_AROUND = np.concatenate([[1, 2, 3, 4, 6, 8, 12], 16 * 2 ** np.arange(18)])
"""Where to cut a curve, in steps from the price: finely near it, and ever more coarsely beyond."""
_STEPS_TO_POOL = 50
"""With more steps than this to a node, a meshed network's limits are put on the nodes' totals."""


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
        is_deep = len(steps.node) > _STEPS_TO_POOL * rows.curve_count
        self._pools = np.arange(rows.curve_count * (is_deep and not rows.grid.exchanges_freely))
        """Nodes whose segments add up in a row and a column of their own, before all others.

        Otherwise a segment has an entry in each limit, and every solve must go over them all.
        """
        self._first_segment = len(self._steered) + len(self._pools)
        self._curves = MergedCurves(steps, _CUTS_AROUND)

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
            controls, filled_mw = found.values[: len(steered)], found.values[self._first_segment :]
            point = self._point(self._curves.node, filled_mw, controls)
            duals = self._duals(found)
            prices = rows.values(duals)
            contested = self._curves.contested(filled_mw, prices)
            if len(contested):
                self._split(program, prices, contested)
            if not rows.add_violated(point) and not len(contested):
                return self._dispatch(self._curves.taken_mw(filled_mw), point, duals)

    def _steered_bounds(self) -> tuple[Floats, Floats]:
        rows, (row, control, direction) = self._rows, self._as_bounds
        lower, upper = rows.lower[self._steered], rows.upper[self._steered]
        upper[control[direction > 0]] = rows.bound[row[direction > 0]]
        lower[control[direction < 0]] = -rows.bound[row[direction < 0]]
        return lower, upper

    def _duals(self, found: Solution) -> Floats:
        duals, (row, control, direction) = np.zeros(self._row_count), self._as_bounds
        duals[self._passed] = -found.row_duals[len(self._pools) :]
        duals[row] = np.maximum(-direction * found.reduced_costs[control], 0.0)
        return duals

    def _first_program(self) -> LinearProgram:
        rows, variables = self._rows, np.append(self._steered, self._pools)
        bounds, none = (rows.lower[variables], rows.upper[variables]), np.zeros(len(self._pools))
        matrix = -np.eye(len(none), len(variables), len(self._steered))
        self._program = LinearProgram(np.zeros(len(variables)), *bounds, matrix, none, none)
        # Left alone, HiGHS keeps its updated factors from solve to solve, and prices drift by 1e-7.
        self._program.set_options(no_unnecessary_rebuild_refactor=False)
        self._split(self._program, np.full(rows.curve_count, self._likely_price))
        return self._program

    def _row_bounds(self, chosen: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        upper = self._rows.bound[chosen] - self._rows.matrix[chosen] @ self._base
        equal = self._rows.is_equality()[chosen]
        if is_plain():
            # Round-off in a million MW can leave no point between two limits of zero.
            upper += 1e-15 * ~equal * (np.abs(self._rows.matrix[chosen]) @ np.abs(self._base))
        return np.where(equal, upper, -np.inf), upper

    def _pass_new_rows(self, program: LinearProgram) -> None:
        if self._row_count < len(self._rows):
            variables = np.append(
                self._steered, self._pools if len(self._pools) else self._curves.node
            )
            new = np.delete(np.arange(len(self._rows)), self._as_bounds[0])[len(self._passed) :]
            program.add_rows(self._rows.matrix[new][:, variables], *self._row_bounds(new))
            self._row_count, self._passed = len(self._rows), np.append(self._passed, new)

    def _split(self, program: LinearProgram, prices: Floats, nodes: Ints | None = None) -> None:
        """Cut these nodes' curves around their prices, and put the parts in place of the whole."""
        curves = self._curves
        retired, new = curves.split(prices, nodes)
        program.set_bounds(self._first_segment + retired, *np.zeros((2, len(retired))))
        node, size_mw = curves.node[new], curves.size_mw[new]
        if len(self._pools):
            matrix = 1.0 * (self._pools[:, None] == node)
        else:
            matrix = self._rows.matrix[:, node][self._passed]
        program.add_columns(curves.price[new], np.zeros(len(size_mw)), size_mw, matrix)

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
        rows = self._rows
        # A control is a step that costs nothing.
        low = np.where(point > rows.lower + DUST_MW, 0.0, -np.inf)
        high = np.where(point < rows.upper - DUST_MW, 0.0, np.inf)
        low[: rows.curve_count], high[: rows.curve_count] = self._curves.price_ranges(taken_mw)
        rows.add_tight(point)
        return Dispatch(taken_mw, point, np.pad(duals, (0, len(rows) - len(duals))), low, high)
