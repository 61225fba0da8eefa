"""Programs with sloped orders: an interior point from Clarabel, polished to an exact optimum.

HiGHS's active-set method moves one bound at a time, and a grid has thousands of sloped orders.
An interior point is quick but leaves dust on every bound, so it only serves to guess which bounds
hold. With those known, the optimality conditions are linear equations. The plain route takes its
guess from the simplex method instead.
"""

from dataclasses import dataclass
from functools import cached_property

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from clearing.numerics.arrays import Floats, Ints, Sparse
from clearing.numerics.highs import LinearProgram, Matrix, Solution
from clearing.numerics.route import is_plain
from schemas import ClearingError

_GUESSES_MAX = 25
_VERTICES_MAX = 12
_CUTS = np.concatenate([-(0.25 ** np.arange(13)), [0], 0.25 ** np.arange(13)[::-1]])
_POOLED_ROWS_MIN = 8
_MODEST = 3
"""Duals within this many times the largest price are kept as they come."""
_REFINEMENTS_MAX = 30
_PROXIMAL = 1e-9
_SLACK = 1e-8
_ROUND_OFF = 1e-14
"""Of a sum, as a share of its terms. It exceeds `_SLACK` once those pass a million."""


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

    @cached_property
    def _sizes(self) -> tuple[Sparse, Sparse]:
        sizes = abs(self.matrix)
        return sizes, sizes.T

    def level_terms(self, values: Floats) -> Floats:
        """The size of the terms in each level, to which its round-off is proportional."""
        return np.concatenate([np.abs(values), self._sizes[0] @ np.abs(values)])

    def dual_terms(self, values: Floats, row_duals: Floats) -> Floats:
        """The same for each dual."""
        own = np.abs(self.cost) + np.abs(self.curvature * values)
        return np.concatenate([own + self._sizes[1] @ np.abs(row_duals), np.abs(row_duals)])


def solve_quadratic(
    cost: Floats,
    curvature: Floats,
    lower: Floats,
    upper: Floats,
    matrix: Matrix,
    row_lower: Floats,
    row_upper: Floats,
) -> Solution | None:
    """As `LinearProgram.solve`, minimising cost·x + curvature·x²/2. Curved columns are bounded."""
    bounds = np.concatenate([lower, row_lower]), np.concatenate([upper, row_upper])
    program = _Program(cost, curvature, sparse.csr_array(matrix), *bounds)
    guess: tuple[Floats, Floats] | None
    if is_plain():
        guess = _vertex_near(program, np.zeros(len(cost)))
    elif isinstance(matrix, np.ndarray) and len(matrix) >= _POOLED_ROWS_MIN:
        guess = _pooled_point(program, matrix)
    else:
        guess = _interior_point(program)
    for _ in range(_VERTICES_MAX):
        if guess is None:
            return None
        if solution := _polish(program, *guess):
            return _with_modest_duals(program, solution)
        guess = _vertex_near(program, guess[0])
    raise ClearingError("solver_failed", "the sloped orders did not settle on an exact optimum")


def clarabel_settings(**chosen: float) -> clarabel.DefaultSettings:
    """Silent and serial, so that the same program takes the same steps on every run."""
    settings = clarabel.DefaultSettings()
    fixed = {"verbose": False, "max_threads": 1, "direct_solve_method": "qdldl"}
    for name, value in (fixed | chosen).items():
        setattr(settings, name, value)
    return settings


def _pooled_point(program: _Program, dense: Floats) -> tuple[Floats, Floats]:
    """An interior point, found with one more variable for the sum of each set of equal columns.

    A node's orders have the same load factors, and the dense rows then hold each of those once.
    """
    rows, count = dense.shape
    distinct, pool = np.unique(dense, axis=1, return_inverse=True)
    pools = distinct.shape[1]
    if 2 * pools > count:
        return _interior_point(program)
    members = sparse.csr_array((np.ones(count), (pool.ravel(), np.arange(count))))
    blocks = [[None, sparse.csr_array(distinct)], [members, -sparse.eye_array(pools)]]
    none, endless = np.zeros(pools), np.full(pools, np.inf)
    values, duals = _interior_point(
        _Program(
            np.append(program.cost, none),
            np.append(program.curvature, none),
            sparse.block_array(blocks, format="csr"),
            np.concatenate([program.lower[:count], -endless, program.lower[count:], none]),
            np.concatenate([program.upper[:count], endless, program.upper[count:], none]),
        )
    )
    return values[:count], np.append(duals[:count], duals[count + pools :][:rows])


def _interior_point(program: _Program) -> tuple[Floats, Floats]:
    lower, upper = program.lower, program.upper
    rows = sparse.vstack([sparse.eye_array(len(program.cost)), program.matrix], format="csr")
    equal = np.flatnonzero(lower == upper)
    below = np.flatnonzero((lower < upper) & np.isfinite(upper))
    above = np.flatnonzero((lower < upper) & np.isfinite(lower))
    settings = clarabel_settings(tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-10)
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(program.curvature)),
        program.cost,
        sparse.csc_matrix(sparse.vstack([rows[equal], rows[below], -rows[above]])),
        np.concatenate([upper[equal], upper[below], -lower[above]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))],
        settings,
    ).solve()
    if found.status == clarabel.SolverStatus.PrimalInfeasible or not np.isfinite(found.x).all():
        return np.zeros(len(program.cost)), np.zeros(len(lower))
    signs = np.repeat([-1.0, 1.0], [len(equal) + len(below), len(above)])
    duals = np.bincount(np.concatenate([equal, below, above]), signs * found.z, len(lower))
    return np.array(found.x), duals.astype(float)


def _vertex_near(program: _Program, values: Floats) -> tuple[Floats, Floats] | None:
    """A second guess, from the simplex method on slopes cut into steps that are finest near here.

    It tells apart flat orders so nearly tied that the interior point leaves all of them marginal.
    """
    count, sloped = len(values), np.flatnonzero(program.curvature)
    lower, upper = program.lower[:count].copy(), program.upper[:count].copy()
    least, most = lower[sloped, None], upper[sloped, None]
    cuts = np.clip(np.clip(values[sloped, None], least, most) + (most - least) * _CUTS, least, most)
    middle = (cuts[:, 1:] + cuts[:, :-1]) / 2
    step_cost = program.cost[sloped, None] + program.curvature[sloped, None] * middle
    upper[sloped] = lower[sloped]
    widths = np.diff(cuts)
    real = widths > 0
    column = np.append(np.arange(count), np.repeat(sloped, real.sum(axis=1)))
    found = LinearProgram(
        np.append(program.cost, step_cost[real]),
        np.append(lower, np.zeros(real.sum())),
        np.append(upper, widths[real]),
        program.matrix.tocsc()[:, column],
        program.lower[count:],
        program.upper[count:],
    ).solve()
    if found is None:
        return None
    values = np.bincount(column, found.values, count).astype(float)
    duals = program.duals(values, found.row_duals)
    # A sloped order between its bounds is marginal, whatever the width of its step.
    duals[sloped] *= np.minimum(values[sloped] - least[:, 0], most[:, 0] - values[sloped]) < _SLACK
    return values, np.where(np.abs(duals) > _SLACK / 10, duals, 0.0)


def _with_modest_duals(program: _Program, solution: Solution) -> Solution:
    """Where a price has no upper end, an interior point runs off along it. A vertex does not.

    The program with its slopes frozen at the optimum has the same valid duals.
    """
    count, values = len(solution.values), solution.values
    gradient = program.cost + program.curvature * values
    if np.abs(solution.row_duals).max(initial=0) <= _MODEST * np.abs(gradient).max():
        return solution
    lower, upper = program.lower, program.upper
    found = LinearProgram(
        gradient, lower[:count], upper[:count], program.matrix, lower[count:], upper[count:]
    ).solve()
    return (found and _polish(program, values, program.duals(values, found.row_duals))) or solution


def _polish(program: _Program, values: Floats, duals: Floats) -> Solution | None:
    """Solve for the guessed bounds, and correct the guess until every condition holds."""
    count, lower, upper = len(values), program.lower, program.upper
    levels, equal = program.levels(values), lower == upper
    side = np.select([equal | (duals > levels - lower), -duals > upper - levels], [-1, 1], 0)
    row_duals = duals[count:]
    for _ in range(_GUESSES_MAX):
        found, found_duals = _on_bounds(program, side, values, row_duals)
        levels, duals = program.levels(found), program.duals(found, found_duals)
        slack = np.maximum(_SLACK, _ROUND_OFF * program.level_terms(found))
        dual_slack = np.maximum(_SLACK, _ROUND_OFF * program.dual_terms(found, found_duals))
        outside = np.select([levels < lower - slack, levels > upper + slack], [-1, 1], 0)
        pulls_away = ~equal & (side * duals > dual_slack)
        if pulls_away.any() or outside[side == 0].any():
            side = np.where(pulls_away, 0, np.where(side == 0, outside, side))
            continue
        if outside.any() or (np.abs(duals) > dual_slack)[side == 0].any():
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
        # Along a tie only the proximal term resists, so mere round-off would be a long step.
        terms = (
            program.dual_terms(values, row_duals)[free],
            program.level_terms(values)[count + tight],
        )
        residual[np.abs(residual) < _ROUND_OFF / 10 * np.concatenate(terms)] = 0.0
        if np.abs(residual).max() < _SLACK / 1000:
            break
        step = factors.solve(-residual)
        values[free] += step[: len(free)]
        row_duals[tight] -= step[len(free) :]
    return values, row_duals
