"""The one module that speaks to HiGHS."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from clearing.numerics.arrays import Flags, Floats, Ints, Sparse
from clearing.numerics.route import is_plain
from schemas import ClearingError

Matrix = Floats | Sparse
Option = bool | int | float | str

_Status = highspy.HighsModelStatus
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_STOPPED = (_Status.kTimeLimit, _Status.kSolutionLimit)
_ENDED = (_Status.kOptimal, _Status.kInterrupt, *_STOPPED, *_INFEASIBLE)
_DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
_DEFAULTS: dict[str, Option] = {
    "output_flag": False,
    # Presolve compares every pair of parallel columns, and an order book has little else.
    "presolve": "off",
    # Serial, so that the pivots do not depend on the cores. `threads` would do that too, but it is
    # set for the whole process, and HiGHS refuses to solve if another caller chose differently.
    "parallel": "off",
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
}


@dataclass(frozen=True)
class Solution:
    """A minimum. A row's dual is the change in cost for each unit by which its bound rises."""

    values: Floats
    row_duals: Floats
    reduced_costs: Floats
    gap: float = 0.0
    """Of an integer solve, which has no duals."""


class LinearProgram:
    """Minimise cost·x with lower ≤ x ≤ upper and row_lower ≤ matrix·x ≤ row_upper.

    The program can be changed and solved again. It then starts from its last basis, except on the
    plain route. It must be bounded: HiGHS does not always tell an unbounded program from an
    infeasible one.
    """

    def __init__(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        matrix: Matrix,
        row_lower: Floats,
        row_upper: Floats,
        **options: Option,
    ) -> None:
        self._highs = highspy._core._Highs()
        self._integer = False
        self.set_options(**_DEFAULTS | options)
        self.add_rows(np.zeros((len(row_lower), 0)), row_lower, row_upper)
        self.add_columns(cost, lower, upper, matrix)

    def set_options(self, **options: Option) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value), f"the option {name}")

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: Matrix) -> None:
        entries = _compressed(matrix.T)
        _check(self._highs.addCols(len(cost), cost, lower, upper, *entries), "new columns")

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> None:
        _check(self._highs.addRows(len(lower), lower, upper, *_compressed(matrix)), "new rows")

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        _check(self._highs.changeColsCost(len(columns), _indices(columns), cost), "new costs")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeColsBounds(len(columns), _indices(columns), lower, upper)
        _check(status, "new bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeRowsBounds(len(rows), _indices(rows), lower, upper)
        _check(status, "new row bounds")

    def set_integer(self, columns: Ints) -> None:
        kinds = np.full(len(columns), int(highspy.HighsVarType.kInteger), np.uint8)
        status = self._highs.changeColsIntegrality(len(columns), _indices(columns), kinds)
        _check(status, "integer columns")
        self._integer = True

    def start_from(self, values: Floats) -> None:
        """Give the next integer solve a feasible point to improve on."""
        columns = _indices(np.arange(len(values)))
        _check(self._highs.setSolution(len(values), columns, values), "a starting point")

    def solve(self) -> Solution | None:
        """The optimum, or None if there is no feasible point.

        An integer solve that meets a limit of time or nodes returns its best point, with the gap.
        """
        if not self._highs.getNumCol():
            return self._solve_without_columns()
        status = self._run()
        if status in _INFEASIBLE:
            return None
        if status == _Status.kTimeLimit and not (self._integer and self._has_point()):
            raise ClearingError("time_limit", "the solve ran out of time")
        if status != _Status.kOptimal and not (status in _STOPPED and self._has_point()):
            raise self._failure(status)
        found = self._highs.getSolution()
        values = np.array(found.col_value)
        if self._integer:
            return Solution(values, np.zeros(0), np.zeros(0), self._highs.getInfo().mip_gap)
        if not found.dual_valid:
            raise ClearingError("solver_failed", "HiGHS found an optimum but no valid duals")
        return Solution(values, np.array(found.row_dual), np.array(found.col_dual))

    def search(self, found: Callable[[Floats], None], go_on: Callable[[float, int], bool]) -> float:
        """An integer solve that hands over each better point, and returns the bound it proved.

        At every step `go_on` is given the bound and the count of nodes so far. The steps do not
        depend on the clock. The bound is infinite if there is no feasible point.
        """
        kinds = highspy.cb.HighsCallbackType

        def called(kind: int, _message: str, state: Any, answer: Any, _data: None) -> None:
            if kind == int(kinds.kCallbackMipImprovingSolution):
                found(np.array(state.mip_solution))
            else:
                answer.user_interrupt = not go_on(state.mip_dual_bound, state.mip_node_count)

        _check(self._highs.setCallback(called, None), "a callback")
        self._highs.startCallback(kinds.kCallbackMipImprovingSolution)
        self._highs.startCallback(kinds.kCallbackMipInterrupt)
        status = self._run()
        if status not in _ENDED:
            raise self._failure(status)
        if self._has_point():
            found(np.array(self._highs.getSolution().col_value))
        return np.inf if status in _INFEASIBLE else self._highs.getInfo().mip_dual_bound

    def basic(self) -> Flags:
        """Which columns, and then which rows, are in the last solve's basis."""
        columns, rows = self._highs.getNumCol(), self._highs.getNumRow()
        if not self._highs.getNumNz():
            # HiGHS solves such a program without factors, and crashes if it is asked for a basis.
            return np.repeat([False, True], [columns, rows])
        status, chosen = self._highs.getBasicVariables()
        _check(status, "to name its basis")
        basic = np.zeros(columns + rows, bool)
        basic[np.where(chosen >= 0, chosen, columns - 1 - chosen)] = True
        return basic

    def _run(self) -> object:
        """A basis can be too ill-conditioned to finish from. Then start cold, by either method."""
        if is_plain():
            self._highs.clearSolver()
        self._highs.run()
        for strategy in (_DUAL_SIMPLEX, PRIMAL_SIMPLEX):
            if self._highs.getModelStatus() not in _ENDED:
                self._highs.clearSolver()
                self.set_options(simplex_strategy=strategy)
                self._highs.run()
                self.set_options(simplex_strategy=_DUAL_SIMPLEX)
        return self._highs.getModelStatus()

    def _failure(self, status: Any) -> ClearingError:
        reason = self._highs.modelStatusToString(status)
        return ClearingError("solver_failed", f"HiGHS ended with the status {reason!r}")

    def _has_point(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == _FEASIBLE)

    def _solve_without_columns(self) -> Solution | None:
        """HiGHS calls such a program empty, whether or not its rows admit zero."""
        program = self._highs.getLp()
        lower, upper = np.array(program.row_lower_), np.array(program.row_upper_)
        if (lower > 1e-8).any() or (upper < -1e-8).any():
            return None
        return Solution(np.zeros(0), np.zeros(len(lower)), np.zeros(0))


def _indices(indices: Ints) -> NDArray[np.int32]:
    return indices.astype(np.int32)


def _compressed(matrix: Matrix) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    """Row by row, as HiGHS takes it: the count of entries, starts, columns and values."""
    if isinstance(matrix, np.ndarray):
        cells, width = matrix.ravel(), max(matrix.shape[1], 1)
        filled = np.flatnonzero(cells != 0)
        starts = np.searchsorted(filled, width * np.arange(len(matrix)))
        return len(filled), _indices(starts), _indices(filled % width), cells[filled]
    matrix = matrix.tocsr()
    return matrix.nnz, _indices(matrix.indptr[:-1]), _indices(matrix.indices), matrix.data


def _check(status: object, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ClearingError("solver_failed", f"HiGHS refused {what}")
