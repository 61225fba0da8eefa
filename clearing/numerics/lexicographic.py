"""One objective after another, each among the optima of those before it.

No weights and no tolerance on an objective's value: after each solve, every bound with a non-zero
dual is made an equality, which by complementary slackness leaves exactly the optima.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from clearing.numerics.arrays import Floats, Ints
from clearing.numerics.highs import LinearProgram, Matrix, Option, Solution
from clearing.numerics.null_space import changeable
from schemas import ClearingError

_ZERO = 1e-9
_MANY_COLUMNS = 200
_BLEND_WEIGHTS = 10.0, 1e-7
"""Of the first and the last objective in a blend."""
_FOR_A_LARGE_GRID: dict[str, Option] = {
    "dual_feasibility_tolerance": _ZERO / 10,
    "simplex_dual_edge_weight_strategy": 1,
}
"""Far nodes have shift factors as small as `_ZERO`, so duals must be finer. Weights are Devex."""

Missed = Callable[[Floats], tuple[Floats, Floats]]
"""Given a point, some rows that it exceeds and that the program lacks, with their upper bounds."""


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
    missed: Missed | None = None,
) -> Floats:
    """Zero must be feasible: callers ask for a move away from a point that they already have."""
    optima = _Optima(lower, upper, matrix, row_lower, row_upper, missed)
    count, can_change = len(lower), np.ones(len(lower), bool)
    if missed is not None and count > _MANY_COLUMNS:
        optima.program.set_options(**_FOR_A_LARGE_GRID)
        objectives = _with_blends([each for each in objectives if not each.hint], optima)
    for objective in objectives:
        chosen = objective.columns
        if not can_change[chosen].any():
            continue
        if optima.is_at_best(objective):
            optima.lower[chosen] = optima.upper[chosen] = optima.best(objective)
            continue
        found = optima.solve(objective)
        if not objective.hint:
            optima.keep(found)
            is_fixed = optima.lower == optima.upper
            if (optima.program.basic() | is_fixed).all():
                break
            if not (optima.has_moved or count <= _MANY_COLUMNS or isinstance(matrix, np.ndarray)):
                # A large program can have thousands of objectives left, of which few decide.
                can_change = changeable(matrix, is_fixed[count:], ~is_fixed[:count])
    return optima.values


class _Optima:
    """The points that are still in the running, and one of them. Bounds are by column, then row."""

    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        matrix: Matrix,
        row_lower: Floats,
        row_upper: Floats,
        missed: Missed | None,
    ) -> None:
        self.values, self.has_moved, self._missed = np.zeros(len(lower)), True, missed
        self.program = LinearProgram(self.values, lower, upper, matrix, row_lower, row_upper)
        self.lower, self.upper = np.append(lower, row_lower), np.append(upper, row_upper)

    def best(self, objective: Objective) -> Floats:
        chosen = objective.columns
        return np.where(np.less(objective.cost, 0), self.upper[chosen], self.lower[chosen])

    def is_at_best(self, objective: Objective) -> bool:
        """Whether each of its columns is at the bound that it prefers."""
        distance = np.abs(self.values[objective.columns] - self.best(objective))
        return bool((distance <= _ZERO).all() and np.all(objective.cost))

    def solve(self, objective: Objective) -> Solution:
        program, count, before = self.program, len(self.values), self.values
        cost, columns, rows = np.zeros(count), np.arange(count), np.arange(len(self.lower) - count)
        cost[objective.columns] = objective.cost
        program.set_costs(columns, cost)
        program.set_bounds(columns, self.lower[:count], self.upper[:count])
        program.set_row_bounds(rows, self.lower[count:], self.upper[count:])
        while found := program.solve():
            self.values = found.values
            self.has_moved = bool(np.abs(self.values - before).max() > _ZERO)
            if not (self.has_moved and self._add_missed_rows()):
                return found
        raise ClearingError("solver_failed", "breaking a tie lost the optimum")

    def keep(self, found: Solution) -> None:
        """Keep only the points that are as good as this one."""
        duals = np.concatenate([found.reduced_costs, found.row_duals])
        self.upper = np.where((duals > _ZERO) & np.isfinite(self.lower), self.lower, self.upper)
        self.lower = np.where((duals < -_ZERO) & np.isfinite(self.upper), self.upper, self.lower)

    def _add_missed_rows(self) -> bool:
        if self._missed is None:
            return False
        matrix, upper = self._missed(self.values)
        if len(upper):
            lower = np.full(len(upper), -np.inf)
            self.program.add_rows(matrix, lower, upper)
            self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        return bool(len(upper))


def _with_blends(objectives: Sequence[Objective], optima: _Optima) -> Iterator[Objective]:
    """These objectives, with hints that blend the next ones by steeply falling weights.

    One blend mostly meets a long run of objectives, so that they need no solve. If one of them can
    still gain, the weights were too flat, and the next blend holds fewer.
    """
    width, end = len(objectives), 0
    for at, objective in enumerate(objectives):
        is_open = not optima.is_at_best(objective)
        if is_open and at >= end:
            coming, cost = objectives[at : at + width], np.zeros(len(optima.values))
            weights = np.geomspace(*_BLEND_WEIGHTS, len(coming))
            for each, weight in zip(coming, weights, strict=True):
                cost[each.columns] += weight * each.cost
            yield Objective(np.arange(len(cost)), cost, hint=True)
            is_open, end, width = not optima.is_at_best(objective), at + width, 2 * width
        yield objective
        if is_open and optima.has_moved:
            end, width = at, max(width // 16, 8)
