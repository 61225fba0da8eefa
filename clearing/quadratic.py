"""Programs with sloped orders: an interior point from Clarabel, polished to an exact optimum.

HiGHS's active-set method moves one bound at a time, and a grid has thousands of sloped orders.
An interior point is quick but leaves dust on every bound, so it only serves to guess which bounds
hold. With those known, the optimality conditions are linear equations.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from clearing.arrays import Floats, Ints, Sparse
from clearing.highs import LinearProgram, Matrix, Solution
from schemas import ClearingError

_GUESSES_MAX = 25
_REFINEMENTS_MAX = 30
_PROXIMAL = 1e-9
_SLACK = 1e-8


@dataclass(frozen=True)
class _Program:
    """Columns and rows alike have bounds: `lower` and `upper` hold the columns', then the rows'."""

    cost: Floats
    curvature: Floats
    matrix: Sparse
    lower: Floats
    upper: Floats

    def levels(self, values: Floats) -> Floats:
        return np.concatenate([values, self.matrix @ values])

    def duals(self, values: Floats, row_duals: Floats) -> Floats:
        reduced = self.cost + self.curvature * values - self.matrix.T @ row_duals
        return np.concatenate([reduced, row_duals])


def solve_quadratic(
    cost: Floats,
    curvature: Floats,
    lower: Floats,
    upper: Floats,
    matrix: Matrix,
    row_lower: Floats,
    row_upper: Floats,
) -> Solution | None:
    """As `LinearProgram.solve`, minimising cost·x + curvature·x²/2."""
    bounds = np.concatenate([lower, row_lower]), np.concatenate([upper, row_upper])
    program = _Program(cost, curvature, sparse.csr_array(matrix), *bounds)
    for equilibrate in (True, False):
        values, duals = _interior_point(program, equilibrate)
        solution = _polish(program, values, duals) if np.isfinite(values).all() else None
        if solution is not None:
            return solution
        if LinearProgram(0 * cost, lower, upper, matrix, row_lower, row_upper).solve() is None:
            return None
    raise ClearingError("solver_failed", "the sloped orders did not settle on an exact optimum")


def _interior_point(program: _Program, equilibrate: bool) -> tuple[Floats, Floats]:
    lower, upper = program.lower, program.upper
    rows = sparse.vstack([sparse.eye_array(len(program.cost)), program.matrix], format="csr")
    equal = np.flatnonzero(lower == upper)
    below = np.flatnonzero((lower < upper) & np.isfinite(upper))
    above = np.flatnonzero((lower < upper) & np.isfinite(lower))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.equilibrate_enable = equilibrate
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
    settings.tol_feas = 1e-10
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(program.curvature)),
        program.cost,
        sparse.csc_matrix(sparse.vstack([rows[equal], rows[below], -rows[above]])),
        np.concatenate([upper[equal], upper[below], -lower[above]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))],
        settings,
    ).solve()
    if found.status == clarabel.SolverStatus.PrimalInfeasible:
        return np.full(len(program.cost), np.nan), np.zeros(len(lower))
    signs = np.repeat([-1.0, 1.0], [len(equal) + len(below), len(above)])
    duals = np.bincount(np.concatenate([equal, below, above]), signs * found.z, len(lower))
    return np.array(found.x), duals.astype(float)


def _polish(program: _Program, values: Floats, duals: Floats) -> Solution | None:
    """Solve for the guessed bounds, and correct the guess until every condition holds."""
    count, lower, upper = len(values), program.lower, program.upper
    levels, equal = program.levels(values), lower == upper
    side = np.select([equal | (duals > levels - lower), -duals > upper - levels], [-1, 1], 0)
    row_duals = duals[count:]
    for _ in range(_GUESSES_MAX):
        found, found_duals = _on_bounds(program, side, values, row_duals)
        levels, duals = program.levels(found), program.duals(found, found_duals)
        outside = np.select([levels < lower - _SLACK, levels > upper + _SLACK], [-1, 1], 0)
        pulls_away = ~equal & (side * duals > _SLACK)
        if pulls_away.any() or outside[side == 0].any():
            side = np.where(pulls_away, 0, np.where(side == 0, outside, side))
            continue
        if outside.any() or (np.abs(duals[side == 0]) > _SLACK).any():
            return None
        return Solution(np.clip(found, lower[:count], upper[:count]), found_duals, duals[:count])
    return None


def _on_bounds(
    program: _Program, side: Ints, values: Floats, row_duals: Floats
) -> tuple[Floats, Floats]:
    """The stationary point nearest to the given one, with these columns and rows at a bound."""
    count = len(values)
    bound = np.where(side < 0, program.lower, program.upper)
    free, tight = np.flatnonzero(side[:count] == 0), np.flatnonzero(side[count:])
    values = np.where(side[:count] == 0, values, bound[:count])
    row_duals = np.where(side[count:] == 0, 0.0, row_duals)
    if not len(free):
        return values, row_duals
    block = program.matrix[tight][:, free]
    # Ties make the system singular. The proximal terms mend that, and refinement removes them.
    diagonal = np.concatenate(
        [program.curvature[free] + _PROXIMAL, np.full(len(tight), -_PROXIMAL)]
    )
    system = sparse.block_array([[None, block.T], [block, None]]) + sparse.diags_array(diagonal)
    factors = splu(sparse.csc_array(system), permc_spec="MMD_AT_PLUS_A")
    for _ in range(_REFINEMENTS_MAX):
        gradient = program.duals(values, row_duals)[free]
        excess = (program.matrix @ values - bound[count:])[tight]
        residual = np.concatenate([gradient, excess])
        if np.abs(residual).max() < _SLACK / 1000:
            break
        step = factors.solve(-residual)
        values[free] += step[: len(free)]
        row_duals[tight] -= step[len(free) :]
    return values, row_duals
