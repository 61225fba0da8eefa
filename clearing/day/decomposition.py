"""The relaxation of a large day, solved unit by unit (Dantzig and Wolfe, 1960).

Only the balances and the reserve requirements tie the units together. At given prices for those
rows each unit proposes its best schedule, which is a small program of its own. A master program
mixes each unit's proposals, beside all the other orders and the network, and gives the next prices.
Its cost, less what the units would gain at its prices, is a Lagrangian bound on the day.

The master may also buy and sell in each tying row at the edges of a box around the best prices so
far. That keeps it feasible, and the prices from swinging (Marsten, Hogan and Blankenship, 1975).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from clearing.day.integer_program import NO_UNIT, IntegerProgram
from clearing.numerics.arrays import DUST_MW, Floats, Ints, Sparse
from clearing.numerics.highs import PRIMAL_SIMPLEX, LinearProgram

_ZERO = 1e-7
_REACH_MAX = 1e9
_GOOD_PROPOSALS = 6


@dataclass
class _Proposer:
    """One unit, or several that are merged."""

    columns: slice
    own: LinearProgram
    proposals: list[Floats] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    """By proposal: its column in the master."""


class Decomposition:
    def __init__(self, program: IntegerProgram, by_period: Ints) -> None:
        """`by_period` is the rows of the balances, as periods by nodes."""
        balances = by_period.ravel()
        self._program, self._others = program, np.flatnonzero(program.unit == NO_UNIT)
        by_row = program.unit_of_rows()
        by_row[balances] = NO_UNIT
        self._units = list(_proposers(program, by_row))
        shared = np.flatnonzero(by_row == NO_UNIT)
        matrix = program.matrix[shared]
        is_tying = abs(matrix) @ (program.unit != NO_UNIT) > 0
        self._tying = np.flatnonzero(is_tying)
        self._ties = matrix[self._tying].tocsc()

        is_balance, prices = np.isin(shared, balances), np.zeros(len(shared))
        prices[is_balance] = _merit_order_prices(program, balances, shared[is_balance | ~is_tying])
        self._scale = max(float(np.abs(prices[is_balance]).mean()), 1e-2)
        self._centre, self._last_move = prices[is_tying], np.zeros(len(self._tying))
        self._reach = np.full(len(self._tying), self._scale / 8)
        leaders = np.arange(len(by_row))
        leaders[by_period] = by_period[:, :1]
        self._group = leaders[shared[is_tying]]
        """The network ties a period's prices together, so their box grows and shrinks as one."""

        ones, none = np.ones(len(self._units)), np.zeros(2 * len(self._tying))
        self._mixes = len(shared) + np.arange(len(ones))
        """By unit: the master's row in which the weights of its proposals add up to 1."""
        self._outside = len(self._others) + np.arange(len(none))
        self._width = len(self._others) + len(none)
        self._rows = sparse.eye_array(len(shared) + len(ones), format="csc")
        bounds = program.row_lower[shared], program.row_upper[shared]
        self._master = _over_others(program, matrix, *bounds)
        self._master.add_rows(np.zeros((len(ones), 0)), ones, ones)
        outside = self._rows[:, self._tying]
        self._master.add_columns(none, none, none + np.inf, sparse.hstack([outside, -outside]))
        self._weights = self._losses = np.zeros(0)
        self.bound, self._cost = -np.inf, np.inf
        """The relaxation's optimum lies between these. The bound is infinite if it has none."""
        self._propose(self._centre, np.inf * ones)

    def improve(self) -> bool:
        """One round. False if no other can improve on it."""
        program, box = (
            self._program,
            np.append(self._reach + self._centre, self._reach - self._centre),
        )
        self._master.set_costs(self._outside, box)
        if (found := self._master.solve()) is None:
            self.bound = np.inf
            return False
        self._master.set_options(simplex_strategy=PRIMAL_SIMPLEX)
        self._weights, self._losses = found.values, found.reduced_costs
        traded, prices = found.values[self._outside], found.row_duals[self._tying]
        at_edge = traded.reshape(2, -1).sum(axis=0) > DUST_MW
        cost = float(program.cost @ self.point() + box @ traded)
        self._cost = np.inf if at_edge.any() else cost
        gains = self._propose(prices, found.row_duals[self._mixes])
        gaining, bound = bool((gains > _ZERO).any()), cost - float(gains.sum())
        if bound > self.bound or not gaining:
            presses, onward = (
                np.bincount(self._group, each)[self._group] > 0
                for each in (at_edge, at_edge * (prices - self._centre) * self._last_move)
            )
            self._reach *= np.where(presses, np.where(onward | (not gaining), 2.0, 1.0), 0.6)
            self._centre, self._last_move = prices, prices - self._centre
        else:
            self._reach *= 0.7
        self._reach = np.clip(self._reach, self._scale / 500, _REACH_MAX)
        dearest = np.where(program.cost > 0, program.upper, program.lower)[program.cost != 0]
        is_impossible = bound > program.cost[program.cost != 0] @ dearest + 1 + 1e-6 * abs(bound)
        self.bound = np.inf if is_impossible else max(self.bound, bound)
        return gaining or bool(at_edge.any())

    def is_within(self, share: float) -> bool:
        """Whether `point` is feasible, and costs no more than this share above the bound."""
        return self._cost - self.bound <= share * abs(self.bound)

    def follow(self, program: IntegerProgram) -> None:
        """Take on the same program with more limits of the network, in which no unit has a part."""
        new = slice(len(self._program.row_lower), None)
        matrix = program.matrix[new][:, self._others]
        self._master.add_rows(matrix, program.row_lower[new], program.row_upper[new])
        self._program, self._cost = program, np.inf

    def point(self) -> Floats:
        """The last master's optimum, in the program's columns."""
        point = np.zeros(len(self._program.cost))
        point[self._others] = self._weights[: len(self._others)]
        for unit in self._units:
            for place, proposal in zip(unit.places, unit.proposals, strict=True):
                if place < len(self._weights) and self._weights[place]:
                    point[unit.columns] += self._weights[place] * proposal
        return point

    def remainder(
        self, undecided: int, program: IntegerProgram, best: Floats | None
    ) -> IntegerProgram:
        """The program with what the relaxation decides fixed, and the `best` point still in it.

        The free units are those that it mixes, and so many more that would lose least by another
        commitment. Any other keeps its commitment, and stays in the range of its good proposals.
        """
        lower, upper, point = program.lower.copy(), program.upper.copy(), self.point()
        losses = np.append(self._losses, np.zeros(self._width - len(self._losses)))
        known, regrets = np.array([point] if best is None else [point, best]), []
        for unit in self._units:
            at, proposals, loss = unit.columns, np.array(unit.proposals), losses[unit.places]
            whole, schedules = program.whole[at], np.vstack([known[:, at], proposals])
            apart = np.abs(schedules - np.round(point[at]))[:, whole]
            differs = apart.max(axis=1, initial=0.0) > 1e-6
            is_mixed, differs = differs[: len(known)].any(), differs[len(known) :]
            regrets.append(-np.inf if is_mixed else loss[differs].min(initial=np.inf))
            ranked = proposals[~differs][np.argsort(loss[~differs], kind="stable")]
            good = np.vstack([known[:, at], ranked[:_GOOD_PROPOSALS]])
            good[:, whole] = np.round(good[:, whole])
            lower[at] = good.min(axis=0)
            upper[at] = np.where(np.ptp(good, axis=0) > 1e-9, good.max(axis=0), lower[at])
        for number in np.argsort(regrets, kind="stable")[: regrets.count(-np.inf) + undecided]:
            at = self._units[number].columns
            lower[at], upper[at] = program.lower[at], program.upper[at]
        return replace(program, lower=lower, upper=upper)

    def _propose(self, prices: Floats, in_hand: Floats) -> Floats:
        """By unit: what it gains at these prices on what it has in the master."""
        costs, gains = self._program.cost - prices @ self._ties, np.zeros(len(self._units))
        point = np.zeros(len(costs))
        numbers: list[int] = []
        for number, unit in enumerate(self._units):
            cost = costs[unit.columns]
            unit.own.set_costs(np.arange(len(cost)), cost)
            if found := unit.own.solve():
                gains[number] = in_hand[number] - cost @ found.values
                if gains[number] > _ZERO:
                    point[unit.columns] = found.values
                    unit.proposals.append(found.values)
                    unit.places.append(self._width + len(numbers))
                    numbers.append(number)
        self._add_to_master(point, numbers)
        return gains

    def _add_to_master(self, point: Floats, numbers: list[int]) -> None:
        if not numbers:
            return
        columns = [np.r_[self._units[number].columns] for number in numbers]
        at, starts = np.concatenate(columns), np.cumsum([0, *map(len, columns)])
        proposals = sparse.csc_array((point[at], at, starts), shape=(len(point), len(numbers)))
        matrix = self._rows[:, self._tying] @ (self._ties @ proposals)
        matrix += self._rows[:, self._mixes[numbers]]
        matrix.data[np.abs(matrix.data) < 1e-9] = 0.0
        none = np.zeros(len(numbers))
        self._master.add_columns(self._program.cost @ proposals, none, none + np.inf, matrix)
        self._width += len(numbers)


def _merit_order_prices(program: IntegerProgram, balances: Ints, rows: Ints) -> Floats:
    """The duals of these rows if each unit offered each period at its mean cost at full output."""
    others, sold = program.unit == NO_UNIT, program.matrix[balances].tocoo()
    columns, balance = (each[~others[sold.col]] for each in (sold.col, sold.row))
    offer = np.unique(program.unit[columns] * len(balances) + balance, return_inverse=True)[1]
    none = np.zeros(offer.max() + 1)
    in_full = sparse.csc_array((program.upper[columns], (columns, offer)), (len(others), len(none)))
    matrix, bounds = program.matrix[rows], (program.row_lower[rows], program.row_upper[rows])
    auction = _over_others(program, matrix, *bounds)
    auction.add_columns(program.cost @ in_full, none, none + 1, matrix @ in_full)
    found = auction.solve()
    return found.row_duals[np.isin(rows, balances)] if found else np.zeros(len(balances))


def _over_others(
    program: IntegerProgram, matrix: Sparse, lower: Floats, upper: Floats
) -> LinearProgram:
    """These rows, with just the columns of no unit."""
    at = np.flatnonzero(program.unit == NO_UNIT)
    columns = program.cost[at], program.lower[at], program.upper[at]
    return LinearProgram(*columns, matrix[:, at], lower, upper)


def _proposers(program: IntegerProgram, unit_of_rows: Ints) -> Iterator[_Proposer]:
    numbers, starts, counts = np.unique(program.unit, return_index=True, return_counts=True)
    for number, start, count in zip(numbers, starts, counts, strict=True):
        if number != NO_UNIT:
            at, rows = slice(start, start + count), np.flatnonzero(unit_of_rows == number)
            columns = program.cost[at], program.lower[at], program.upper[at]
            bounds = program.row_lower[rows], program.row_upper[rows]
            yield _Proposer(at, LinearProgram(*columns, program.matrix[rows][:, at], *bounds))
