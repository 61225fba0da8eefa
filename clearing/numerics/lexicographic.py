"""One objective after another, each among the optima of those before it.

No weights and no tolerance on an objective's value: after each solve, every bound with a non-zero
dual is made an equality, which by complementary slackness leaves exactly the optima.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from clearing.numerics.arrays import Floats, Ints
from clearing.numerics.highs import LinearProgram, Matrix
from clearing.numerics.null_space import changeable
from schemas import ClearingError

_ZERO = 1e-9
_MANY_COLUMNS = 200


@dataclass(frozen=True)
class Objective:
    """Minimise `cost` times these columns."""

    columns: Ints
    cost: Floats | float
    hint: bool = False
    """A hint decides nothing. It moves to a point where later objectives may need no solve."""


def minimise_in_turn(
    objectives: Iterable[Objective],
    lower: Floats,
    upper: Floats,
    matrix: Matrix,
    row_lower: Floats,
    row_upper: Floats,
) -> Floats:
    """Zero must be feasible: callers ask for a move away from a point that they already have."""
    count = len(lower)
    program = LinearProgram(np.zeros(count), lower, upper, matrix, row_lower, row_upper)
    columns, rows = np.arange(count), np.arange(len(row_lower))
    lower, upper = np.concatenate([lower, row_lower]), np.concatenate([upper, row_upper])
    values, can_change = np.zeros(count), np.ones(count, bool)
    for objective in objectives:
        chosen = objective.columns
        if not can_change[chosen].any():
            continue
        best = np.where(np.less(objective.cost, 0), upper[chosen], lower[chosen])
        if (np.abs(values[chosen] - best) <= _ZERO).all() and np.all(objective.cost):
            lower[chosen] = upper[chosen] = best
            continue
        cost = np.zeros(count)
        cost[chosen] = objective.cost
        program.set_costs(columns, cost)
        program.set_bounds(columns, lower[:count], upper[:count])
        program.set_row_bounds(rows, lower[count:], upper[count:])
        found = program.solve()
        if found is None:
            raise ClearingError("solver_failed", "breaking a tie lost the optimum")
        values, in_vain = found.values, np.allclose(values, found.values, rtol=0, atol=_ZERO)
        if not objective.hint:
            duals = np.concatenate([found.reduced_costs, found.row_duals])
            upper = np.where((duals > _ZERO) & np.isfinite(lower), lower, upper)
            lower = np.where((duals < -_ZERO) & np.isfinite(upper), upper, lower)
            if (program.basic() | (lower == upper)).all():
                break
            if in_vain and count > _MANY_COLUMNS and not isinstance(matrix, np.ndarray):
                # A large program can have thousands of objectives left, of which few decide.
                is_fixed = lower == upper
                can_change = changeable(matrix, is_fixed[count:], ~is_fixed[:count])
    return values
