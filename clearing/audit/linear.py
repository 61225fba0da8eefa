"""The audit's own way to HiGHS: a linear program that is changed and solved again."""

import highspy
import numpy as np

from clearing.audit.findings import Floats, Ints, Sparse

_PRICED = 1e-7
"""A reduced cost or a dual above this is no round-off."""


class UndecidedError(Exception):
    """A check gave up, for the reason in the message. What it would prove is taken on trust."""


class LinearProgram:
    """Minimises. After `solve`, the optimum is in `values`, `duals` and `objective`."""

    def __init__(self) -> None:
        self._highs = highspy._core._Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("parallel", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-8)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-8)
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self.values = self.duals = np.zeros(0)
        self.objective = 0.0

    def add_columns(
        self, cost: Floats, lower: Floats | float, upper: Floats | float, matrix: Sparse = None
    ) -> Ints:
        """The new columns' numbers. `matrix` holds their entries in the first rows."""
        first, count = self._highs.getNumCol(), len(cost)
        entries = _packed(np.zeros((count, 0)) if matrix is None else matrix.T)
        bounds = np.zeros(count) + lower, np.zeros(count) + upper
        self._highs.addCols(count, cost, *bounds, *entries)
        return np.arange(first, first + count)

    def add_rows(
        self,
        matrix: Sparse,
        lower: Floats | float,
        upper: Floats | float,
        columns: Ints | None = None,
    ) -> Ints:
        """The new rows' numbers. `matrix` holds their entries in `columns`, or in the first."""
        first, count = self._highs.getNumRow(), matrix.shape[0]
        nonzeros, starts, places, values = _packed(matrix)
        places = places if columns is None else columns[places]
        bounds = np.zeros(count) + lower, np.zeros(count) + upper
        self._highs.addRows(count, *bounds, nonzeros, starts, places, values)
        return np.arange(first, first + count)

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        none = np.zeros(len(columns))
        self._highs.changeColsBounds(len(columns), columns, none + lower, none + upper)

    def set_cost(self, columns: Ints, cost: Floats | float) -> None:
        """Every other column then costs nothing."""
        costs = np.zeros(self._highs.getNumCol())
        costs[columns] = cost
        self._highs.changeColsCost(len(costs), np.arange(len(costs)), costs)

    def solve(self) -> bool:
        """False if the program is infeasible. A solve that stalls is tried once from the start."""
        for _ in range(2):
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kInfeasible:
                return False
            if status == highspy.HighsModelStatus.kOptimal:
                found = self._highs.getSolution()
                self.values, self.duals = np.array(found.col_value), np.array(found.row_dual)
                self.objective = self._highs.getObjectiveValue()
                return True
            self._highs.clearSolver()
        raise UndecidedError("one of the audit's own programs could not be solved")

    def keep_optimal(self) -> None:
        """Allow only the optima of the last solve from now on, by fixing whatever has a price."""
        found = self._highs.getSolution()
        columns = np.flatnonzero(np.abs(found.col_dual) > _PRICED)
        self.set_bounds(columns, self.values[columns], self.values[columns])
        activity = found.row_value
        for row in np.flatnonzero(np.abs(self.duals) > _PRICED).tolist():
            self._highs.changeRowBounds(row, activity[row], activity[row])


def _packed(matrix: Sparse) -> tuple[int, Ints, Ints, Floats]:
    """Row by row. SciPy takes longer over a small dense matrix than HiGHS takes to solve it."""
    if isinstance(matrix, np.ndarray):
        rows, places = matrix.nonzero()
        return (
            len(rows),
            np.searchsorted(rows, np.arange(len(matrix))),
            places,
            matrix[rows, places],
        )
    entries = matrix.tocsr()
    return entries.nnz, entries.indptr[:-1], entries.indices, entries.data
