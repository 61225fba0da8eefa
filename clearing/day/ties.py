"""Rules 2 and 3 for the linked orders, among all the awards that one set of prices supports.

In turn: the most volume; the least use of stores and reserve; each priority, lowest first; and then
each linked order in order of id. A period's own ties are left to its own solver, once the schedules
are known.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from clearing.day.program import DayProgram, Optimum
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Flags, Floats
from clearing.numerics.highs import LinearProgram
from clearing.numerics.lexicographic import Objective, minimise_in_turn
from clearing.numerics.null_space import changeable

_TIE_NODES_MAX = 200
_IN_TURN_MAX = 300
"""More tied columns than this are served together, with weights that fall in order of id."""


class Ties:
    """The changes to an optimum that lose no welfare, over just the columns that can take part.

    They are the program's columns without a reduced cost, then the curves' marginal steps.
    """

    def __init__(self, program: DayProgram, optimum: Optimum, support: Optimum) -> None:
        """`optimum` is the program's last solve, and `support` has duals that fit it."""
        self._program, self._values = program, optimum.values
        steps, taken_mw = program.curves.steps, program.curves.taken_mw(optimum.filled_mw)
        duals = program.padded(support.row_duals)
        self._steps = np.flatnonzero(np.abs(steps.price - duals[steps.node]) <= DUST_PRICE)
        matrix = sparse.hstack([program.matrix, program.at_nodes(steps.node[self._steps])], "csc")
        level = np.append(optimum.values, taken_mw[self._steps])
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[program.switches], upper[program.switches] = 0.0, program.most
        lower = np.append(lower, 0.0 * self._steps)
        upper = np.append(upper, steps.quantity_mw[self._steps])
        indifferent = (np.abs(support.reduced_costs) <= DUST_PRICE) & (program.curvature == 0)
        free = np.append(indifferent, np.ones(len(self._steps), bool)) & (lower < upper)

        is_full = (program.row_lower == program.row_upper) | (np.abs(duals) > DUST_PRICE)
        self._columns = np.flatnonzero(changeable(matrix, is_full, free))
        matrix = matrix[:, self._columns].tocsr()
        rows, sums = np.flatnonzero(np.diff(matrix.indptr)), program.matrix @ optimum.values
        self._matrix, self._level = matrix[rows], level[self._columns]
        self._lower = np.minimum(lower - level, 0)[self._columns]
        self._upper = np.maximum(upper - level, 0)[self._columns]
        self._row_lower = np.where(is_full, 0.0, np.minimum(program.row_lower - sums, 0))[rows]
        self._row_upper = np.where(is_full, 0.0, np.maximum(program.row_upper - sums, 0))[rows]
        self._switches = np.flatnonzero(np.isin(program.switches, self._columns))
        self._at_switch = np.searchsorted(self._columns, program.switches[self._switches])

    def selection(self) -> Flags | None:
        """The switches that the rules turn on, or None if that broke a limit not yet known."""
        program, at = self._program, self._at_switch
        on = self._values[program.switches] > DUST_MW
        if not len(at):
            return on
        count, size = len(self._columns), len(at)
        least, most = program.least[self._switches], program.most[self._switches]
        # One more column for each switch is 1 if it is on, and holds it from `least` to `most`.
        picks, nothing = sparse.eye_array(count, format="csr")[at], np.full(size, np.inf)
        blocks = [[self._matrix, None], *([picks, -sparse.diags_array(x)] for x in (least, most))]
        integer = LinearProgram(
            np.zeros(count + size),
            np.append(self._lower, np.zeros(size)),
            np.append(self._upper, np.ones(size)),
            sparse.block_array(blocks, format="csr"),
            np.concatenate([self._row_lower, -self._level[at], -nothing]),
            np.concatenate([self._row_upper, nothing, -self._level[at]]),
            mip_rel_gap=0.0,
            mip_max_nodes=_TIE_NODES_MAX,
            mip_feasibility_tolerance=1e-9,
        )
        integer.set_integer(count + np.arange(size))
        change: Floats = np.append(np.zeros(count), 1.0 * on[self._switches])
        each_on = (Objective(np.array([count + each]), -1.0) for each in range(size))
        for objective in (*self._preferences(), *each_on):
            cost = np.zeros(count + size)
            cost[objective.columns] = objective.cost
            if (cost[:count] != 0).any() or cost @ change > -0.5:
                integer.set_costs(np.arange(count + size), cost)
                integer.start_from(change)
                change = found.values if (found := integer.solve()) else change
            integer.add_rows(cost[None, :], -nothing[:1], np.array([cost @ change + DUST_MW]))
        values = self._changed(change[:count])
        on[self._switches] = (change[count:] > 0.5) & (values[program.switches] > DUST_MW)[
            self._switches
        ]
        return None if program.add_violated(values) else on

    def values(self) -> Floats | None:
        """The program's columns with every switch as it is, or None as for `selection`."""
        program, at = self._program, self._at_switch
        lower, upper, switches = self._lower.copy(), self._upper.copy(), self._columns[at]
        lower[at] = np.minimum(program.lower[switches] - self._level[at], 0)
        upper[at] = np.maximum(program.upper[switches] - self._level[at], 0)
        is_linked = self._columns < len(program.linked.columns)
        is_linked[at] = True
        if not is_linked.any():
            return self._values
        linked = np.flatnonzero(is_linked)
        each = [Objective(column, -1.0) for column in linked[:, None]]
        if len(linked) > _IN_TURN_MAX:
            each = [Objective(linked, -np.sqrt(np.linspace(4.0, 1.0, len(linked))))]
        bounds = lower, upper, self._matrix, self._row_lower, self._row_upper
        values = self._changed(minimise_in_turn((*self._preferences(), *each), *bounds))
        for equals in program.linked.shared.values():
            size = program.upper[equals]
            values[equals] = size * values[equals].sum() / max(size.sum(), DUST_MW)
        return None if program.add_violated(values) else values

    def _changed(self, change: Floats) -> Floats:
        values, known = self._values.copy(), self._columns < len(self._values)
        values[self._columns[known]] += change[known]
        return values

    def _preferences(self) -> Iterator[Objective]:
        program, steps = self._program, self._steps
        sign, priority = (
            np.concatenate(
                [getattr(each.book, name)[each.steps.column] for each in program.periods]
            )
            for name in ("sign", "priority")
        )
        # A bid's step counts the MW that it goes without.
        award = np.append(np.ones(len(program.cost)), -sign[steps])[self._columns]
        bought = np.append(program.bought, sign[steps] > 0)[self._columns] > 0
        priority = np.append(program.priority, priority[steps])[self._columns]
        sparing = np.isin(self._columns, np.flatnonzero(program.linked.numbers("sparing")))
        tiers = (priority == tier for tier in np.unique(priority[~np.isnan(priority)]))
        for chosen, cost in ((bought, -award), (sparing, award), *((t, -award) for t in tiers)):
            if chosen.any():
                yield Objective(np.flatnonzero(chosen), cost[chosen])
