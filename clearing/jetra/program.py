"""The auction as a program over some of its orders and some of its limits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from clearing.book import Book
from clearing.jetra.feasible_set import FeasibleSet, Rows
from clearing.numerics.arrays import Flags, Floats, Ints, Sparse
from clearing.numerics.deadline import Deadline
from clearing.numerics.highs import LinearProgram, Solution
from clearing.numerics.quadratic import solve_quadratic

_ROUND_OFF = 1e-12
_DEVEX = 1
"""Steepest-edge weights are worked out afresh for each new row, at more cost than they save."""


@dataclass(frozen=True)
class Terms:
    """By column: maximise value·x - curvature·x²/2 between the bounds. Holdings stay at zero."""

    value: Floats
    curvature: Floats
    lower_mw: Floats
    upper_mw: Floats

    @classmethod
    def of(cls, book: Book) -> Self:
        new = ~book.held
        bounds = book.lower_mw * new, book.quantity_mw * new
        return cls(book.sign * book.price, -book.sign * book.slope, *bounds)

    @property
    def movable(self) -> Flags:
        return self.lower_mw < self.upper_mw

    def within(self, lower_mw: Floats, upper_mw: Floats) -> Self:
        return replace(self, lower_mw=lower_mw, upper_mw=upper_mw)

    def margins(self, accepted_mw: Floats, charges: Floats) -> Floats:
        """What each column would gain from one more MW."""
        return self.value - self.curvature * accepted_mw - charges

    def welfare(self, accepted_mw: Floats) -> float:
        return float((accepted_mw * (self.value - self.curvature * accepted_mw / 2)).sum())


@dataclass(frozen=True)
class Optimum:
    accepted_mw: Floats
    controls: Floats
    prices: Floats
    rows: Rows
    shadow_prices: Floats
    """By row."""

    def charges(self, feasible: FeasibleSet) -> Floats:
        reservations = self.rows.reservation_prices(self.shadow_prices)
        return feasible.footprints.charges(self.prices, *reservations)


class Program:
    """Its variables are those of the angle form, some slacks, then the change in each working
    column's award.

    Its rows balance each node, O'Neill's (1), then hold each limit, his (2) to (4). Columns outside
    the working set stay at `resting_mw`, so one can join without changing any right-hand side.

    The dual simplex method starts from duals of zero. To start it from a `guess`, each row that the
    guess prices becomes an equation with a slack, and the guessed duals are taken out of the costs.
    That is the same program, whose duals are now the corrections to the guess.
    """

    def __init__(
        self,
        feasible: FeasibleSet,
        terms: Terms,
        resting_mw: Floats,
        columns: Ints,
        rows: Rows,
        guess: Optimum | None = None,
    ) -> None:
        self._feasible, self._terms, self._resting_mw = feasible, terms, resting_mw
        self._resting = feasible.new_use(resting_mw)
        self.columns, self.rows = columns, rows
        nodes = len(feasible.grid.nodes)
        self._guess = np.zeros(nodes + len(rows))
        if guess is not None:
            self._guess = np.append(guess.prices, -guess.shadow_prices)
        self._with_slack = nodes + np.flatnonzero(self._guess[nodes:])
        self.first_column = len(feasible.form.lower) + len(self._with_slack)
        """The variable of `columns[0]`."""
        self._warm: LinearProgram | None = None

    def add_columns(self, columns: Ints) -> None:
        self.columns = np.append(self.columns, columns)
        if self._warm is not None:
            cost, lower, upper = self._column_terms(columns)
            entries = self._column_entries(columns)
            self._warm.add_columns(cost - entries.T @ self._guess, lower, upper, entries)

    def add_rows(self, rows: Rows) -> None:
        self.rows += rows
        self._guess = np.append(self._guess, np.zeros(len(rows)))
        if self._warm is not None:
            on_network = rows.weights @ self._feasible.form.flows
            no_slack = sparse.csr_array((len(rows), len(self._with_slack)))
            matrix = sparse.hstack([on_network, no_slack, self._reservations(rows, self.columns)])
            self._warm.add_rows(matrix, np.full(len(rows), -np.inf), self._room_mw(rows))

    def solve(self, deadline: Deadline) -> Optimum | None:
        seconds_left, curvature = deadline.seconds_left(), self._terms.curvature[self.columns]
        if curvature.any():
            cost, *rest = self.arrays()
            curvature = np.append(np.zeros(self.first_column), curvature)
            solution = solve_quadratic(cost, curvature, *rest)
        else:
            # HiGHS counts its time limit over all the solves of one program.
            self._warm = self._warm or LinearProgram(
                *self.arrays(), time_limit=seconds_left, simplex_dual_edge_weight_strategy=_DEVEX
            )
            solution = self._warm.solve()
        return None if solution is None else self._optimum(solution)

    def arrays(self) -> tuple[Floats, Floats, Floats, Sparse, Floats, Floats]:
        """Cost, bounds, matrix and row bounds, to be minimised."""
        form, balance_mw = self._feasible.form, -self._resting.injections_mw
        cost, lower, upper = self._column_terms(self.columns)
        on_network = sparse.vstack([-form.outflows, self.rows.weights @ form.flows], format="csc")
        slacks = sparse.eye_array(len(self._guess), format="csc")[:, self._with_slack]
        matrix = sparse.hstack([on_network, slacks, self._column_entries(self.columns)], "csc")
        row_upper = np.append(balance_mw, self._room_mw(self.rows))
        row_lower = np.append(balance_mw, np.full(len(self.rows), -np.inf))
        row_lower[self._with_slack] = row_upper[self._with_slack]
        return (
            np.append(np.zeros(self.first_column), cost) - matrix.T @ self._guess,
            np.concatenate([form.lower, np.zeros(len(self._with_slack)), lower]),
            np.concatenate([form.upper, np.full(len(self._with_slack), np.inf), upper]),
            matrix,
            row_lower,
            row_upper,
        )

    def point(self, values: Floats) -> tuple[Floats, Floats]:
        """The accepted MW and the controls that these variables stand for."""
        accepted_mw = self._resting_mw.copy()
        accepted_mw[self.columns] += values[self.first_column :][: len(self.columns)]
        accepted_mw = np.clip(accepted_mw, self._terms.lower_mw, self._terms.upper_mw)
        return accepted_mw, values[: len(self._feasible.grid.control_lines)]

    def _optimum(self, solution: Solution) -> Optimum:
        prices, duals = np.split(solution.row_duals + self._guess, [len(self._feasible.grid.nodes)])
        return Optimum(*self.point(solution.values), prices, self.rows, np.maximum(-duals, 0))

    def _column_terms(self, columns: Ints) -> tuple[Floats, Floats, Floats]:
        terms, resting_mw = self._terms, self._resting_mw[columns]
        cost = terms.curvature[columns] * resting_mw - terms.value[columns]
        return cost, terms.lower_mw[columns] - resting_mw, terms.upper_mw[columns] - resting_mw

    def _column_entries(self, columns: Ints) -> Sparse:
        injections = self._feasible.footprints.injections[:, columns]
        return sparse.vstack([injections, self._reservations(self.rows, columns)], format="csc")

    def _reservations(self, rows: Rows, columns: Ints) -> Sparse:
        footprints = self._feasible.footprints
        options = footprints.options[:, columns].tocsr()
        paths = np.flatnonzero(np.diff(options.indptr))
        on_paths = rows.on_options[:, paths]
        on_paths = sparse.csr_array(np.where(on_paths > _ROUND_OFF, on_paths, 0.0))
        return (on_paths @ options[paths] + rows.on_gates @ footprints.gates[:, columns]).tocsc()

    def _room_mw(self, rows: Rows) -> Floats:
        reserved_mw: Floats = np.einsum("ij,j->i", rows.on_options, self._resting.options_mw)
        reserved_mw += rows.on_gates @ self._resting.gates_mw
        return rows.room_mw - reserved_mw
