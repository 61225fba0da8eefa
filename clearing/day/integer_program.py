"""The day's program as a mixed-integer linear one, for the search of the commitment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse

from clearing.day.program import DayProgram, Optimum
from clearing.numerics.arrays import DUST_MW, Flags, Floats, Ints, Sparse
from clearing.numerics.highs import LinearProgram, Option
from schemas import Unit

NO_UNIT = -1
_FIRST_TANGENTS = 9


@dataclass(frozen=True)
class IntegerProgram:
    """Minimise cost·x within the bounds of the columns and rows, with some columns whole."""

    cost: Floats
    lower: Floats
    upper: Floats
    whole: Flags
    unit: Ints
    """By column: the number of its unit, or `NO_UNIT`."""
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.lower, self.upper

    def unit_of_rows(self) -> Ints:
        """By row: the unit that has all of its columns, or `NO_UNIT`."""
        filled = np.flatnonzero(np.diff(self.matrix.indptr))
        units, starts = self.unit[self.matrix.indices], self.matrix.indptr[filled]
        low, high = np.minimum.reduceat(units, starts), np.maximum.reduceat(units, starts)
        found = np.full(len(self.row_lower), NO_UNIT)
        found[filled] = np.where(low == high, low, NO_UNIT)
        return found

    def with_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> "IntegerProgram":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def search(
        self,
        start: Floats | None,
        found: Callable[[Floats], None],
        go_on: Callable[[float, int], bool],
        **options: Option,
    ) -> float:
        """As `LinearProgram.search`. One column, held at 1, stands for all that are fixed."""
        free = self.lower < self.upper
        point = np.where(free, 0.0, self.lower)
        matrix, sums = self.matrix[:, np.flatnonzero(free)], self.matrix @ point
        lower, upper = self.row_lower - sums, self.row_upper - sums
        used = np.diff(matrix.indptr) > 0
        if (np.maximum(lower, -upper)[~used] > DUST_MW).any():
            return np.inf
        count = int(free.sum())
        program = LinearProgram(
            self.cost[free],
            self.lower[free],
            self.upper[free],
            matrix[np.flatnonzero(used)],
            lower[used],
            upper[used],
            presolve="on",
            mip_heuristic_run_feasibility_jump=False,
            **options,
        )
        one = np.ones(1)
        program.add_columns(one * (self.cost @ point), one, one, np.zeros((int(used.sum()), 1)))
        program.set_integer(np.append(np.flatnonzero(self.whole[free]), count))
        if start is not None:
            program.start_from(np.append(start[free], 1.0))

        def found_part(values: Floats) -> None:
            point[free] = values[:count]
            found(np.where(self.whole, np.round(point), point))

        return program.search(found_part, go_on)


class Linearised:
    """Writes the integer program of a day, with the limits and tangents that are known so far.

    Its columns are the program's, then the curves' steps, then a 0 or 1 for each switch of another
    size than 1, and then the curved part of each sloped order's cost. That lies above tangents, so
    a bound of the integer program is one of the day. The program's own rows come last.
    """

    def __init__(self, program: DayProgram) -> None:
        self._program, linked = program, program.linked
        self._sized = (program.least != 1) | (program.most != 1)
        self._curved = np.flatnonzero(program.curvature)
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._lower[program.switches], self._upper[program.switches] = 0.0, program.most
        ends = self._lower[self._curved], self._upper[self._curved]
        self._tangents = list(np.linspace(*ends, _FIRST_TANGENTS))
        self.is_exact = not len(self._curved)

        is_open = [isinstance(each, Unit) and each.commitment is None for each in linked.orders]
        self.units = [each for each in compress(linked.orders, is_open) if isinstance(each, Unit)]
        by_order = np.where(is_open, np.cumsum(is_open) - 1, NO_UNIT)
        self._unit = np.append(by_order, NO_UNIT)[linked.owner]

    def integer_program(self) -> IntegerProgram:
        program, sized, curved = self._program, self._sized, self._curved
        steps, extra, slopes = program.curves.steps, int(sized.sum()), program.curvature[curved]
        first = len(program.cost) + len(steps.node)
        width = first + extra + len(curved)

        def on(columns: Ints, weights: Floats | float = 1.0) -> Sparse:
            entries = np.full(len(columns), weights), columns, np.arange(len(columns) + 1)
            return sparse.csr_array(entries, shape=(len(columns), width))

        levels, flags = on(program.switches[sized]), first + np.arange(extra)
        at_least_zero = [
            levels - on(flags, program.least[sized]),
            on(flags, program.most[sized]) - levels,
        ]
        parts = on(first + extra + np.arange(len(curved)))
        tangents = [parts - on(curved, slopes * mw) for mw in self._tangents]
        heights = [-slopes * mw**2 / 2 for mw in self._tangents]
        own = sparse.hstack([program.matrix, program.at_nodes(steps.node)], format="csr")
        own.resize(own.shape[0], width)
        whole = np.zeros(width, bool)
        whole[program.switches[~sized]] = whole[flags] = whole[program.linked.whole] = True
        for switches in program.unit_switches.values():
            whole[switches] = True
        return IntegerProgram(
            np.concatenate([program.cost, steps.price, np.zeros(extra), np.ones(len(curved))]),
            np.append(self._lower, np.zeros(width - len(self._lower))),
            np.concatenate([self._upper, steps.quantity_mw, np.ones(extra), np.inf + slopes]),
            whole,
            np.append(self._unit, np.full(width - len(self._unit), NO_UNIT)),
            sparse.vstack([*at_least_zero, *tangents, own], format="csr"),
            np.concatenate([np.zeros(2 * extra), *heights, program.row_lower]),
            np.append(np.full(2 * extra + np.size(heights), np.inf), program.row_upper),
        )

    def balances(self) -> Ints:
        """Their rows in the integer program, as periods by nodes."""
        first = 2 * int(self._sized.sum()) + len(self._tangents) * len(self._curved)
        return first + np.arange(self._program.balance_count).reshape(
            len(self._program.periods), -1
        )

    def with_capacity_rows(self, integer: IntegerProgram) -> IntegerProgram:
        """In each period, the units that are on must have room for the demand and the reserve.

        Each row is a sum of others: the balances and a requirement, less the units' capacity rows.
        So it changes no relaxation, but from it HiGHS derives the cuts that close most of the gap.
        """
        program = self._program
        balances = self.balances()
        sums = []
        for nodes, requirements, units in zip(
            balances, program.requirements, program.linked.capacity_rows.values(), strict=True
        ):
            everywhere = [[each.row] for each in requirements if not each.outside]
            for requirement in everywhere or [[]]:
                rows = np.append(nodes, balances[-1, -1] + 1 + np.array(requirement + units, int))
                signs = np.repeat([1.0, -1.0], [len(rows) - len(units), len(units)])
                entries = signs, rows, [0, len(rows)]
                sums.append(sparse.csr_array(entries, shape=(1, len(integer.row_lower))))
        weights = sparse.vstack(sums, format="csr")
        finite = np.where(np.isfinite(integer.row_lower), integer.row_lower, integer.row_upper)
        # The network has no losses, so what the nodes take from it adds up to nothing.
        is_kept = np.ones(len(integer.cost))
        is_kept[len(program.linked.columns) + program.imports.nonzero()[1]] = 0.0
        matrix = weights @ integer.matrix @ sparse.diags_array(is_kept)
        matrix.data[np.abs(matrix.data) < 1e-9] = 0.0
        return integer.with_rows(matrix, weights @ finite, np.full(len(sums), np.inf))

    def selection(self, point: Floats) -> Flags:
        """By switch of the program: whether it is on."""
        program = self._program
        on = point[program.switches] > 0.5
        first = len(program.cost) + len(program.curves.steps.node)
        on[self._sized] = point[first : first + self._sized.sum()] > 0.5
        return on

    def touching(self, optimum: Optimum, on: Flags) -> Floats:
        """The point of a selection's optimum. From now on there are tangents at it."""
        program, mw = self._program, optimum.values[self._curved]
        self._tangents.append(mw)
        taken_mw = program.curves.taken_mw(optimum.filled_mw)
        parts = program.curvature[self._curved] * mw**2 / 2
        return np.concatenate([optimum.values, taken_mw, on[self._sized], parts])
