"""A convex program as a second-order cone program, solved by Clarabel.

A row `a @ x + Σ w max(0, v)² ≤ b` gets a variable u ≥ v for each square. With t = b - a @ x,
the row Σ w u² ≤ t is the cone ‖(2 √(w s) u, t - s)‖ ≤ t + s, for any scale s > 0.
"""

import clarabel
import numpy as np
from scipy import sparse

from clearing.numerics.arrays import Floats, Ints, Sparse
from clearing.numerics.quadratic import clarabel_settings
from clearing.numerics.smooth import Point, Program

_SCALE = 1e-2
"""A typical node's losses: cones are best conditioned where t is near s."""
_INFEASIBLE = ("PrimalInfeasible", "AlmostPrimalInfeasible")


def solve_conic(program: Program) -> Point | None:
    """A point near the optimum, for `polish` to finish. None if there is no feasible point.

    Squares with a variable input have positive weights, and belong to inequalities.
    """
    free = np.flatnonzero(program.lower < program.upper)
    x = np.where(program.lower < program.upper, 0.0, program.lower)
    inputs = sparse.csr_array(program.squares.inputs[:, free])
    varying = np.flatnonzero(np.diff(inputs.indptr))
    weights = sparse.csr_array(program.squares.weights[:, varying])
    matrix = sparse.csr_array(program.matrix[:, free])
    room = -program.residual(x)
    curved = np.diff(weights.indptr) > 0
    linear = (np.diff(matrix.indptr) > 0) & ~curved
    constant = ~curved & ~linear
    if (np.where(program.equal, np.abs(room), -room)[constant] > 1e-9).any():
        return None
    y = np.zeros(len(room))
    if not len(free):
        return Point(x, y)

    equal, below = np.flatnonzero(linear & program.equal), np.flatnonzero(linear & ~program.equal)
    straight = np.concatenate([equal, below])
    bounds, limits = _bound_rows(program.lower[free], program.upper[free])
    cones, offsets, starts = _cone_rows(matrix[curved], weights[curved], room[curved])
    flat = sparse.block_array(
        [[matrix[straight], None], [bounds, None], [inputs[varying], -_identity(len(varying))]]
    )
    extra = np.zeros(len(varying))
    solution = clarabel.DefaultSolver(
        sparse.diags_array(np.concatenate([program.curvature[free], extra]), format="csc"),
        np.concatenate([program.cost[free], extra]),
        sparse.vstack([flat, cones], format="csc"),
        np.concatenate([room[straight], limits, extra, offsets]),
        [
            clarabel.ZeroConeT(len(equal)),
            clarabel.NonnegativeConeT(flat.shape[0] - len(equal)),
            *map(clarabel.SecondOrderConeT, np.diff(starts).tolist()),
        ],
        clarabel_settings(tol_gap_abs=1e-10, tol_gap_rel=1e-10),
    ).solve()
    if str(solution.status) in _INFEASIBLE:
        return None
    duals = np.array(solution.z)
    x[free] = np.array(solution.x)[: len(free)]
    y[straight] = duals[: len(straight)]
    heads = flat.shape[0] + starts[:-1]
    y[curved] = duals[heads] + duals[heads + 1]
    return Point(np.nan_to_num(x), np.nan_to_num(y))


def _identity(size: int) -> Sparse:
    return sparse.eye_array(size, format="csr")


def _bound_rows(lower: Floats, upper: Floats) -> tuple[Sparse, Floats]:
    both = sparse.vstack([_identity(len(upper)), -_identity(len(lower))], format="csr")
    limits = np.concatenate([upper, -lower])
    return both[np.isfinite(limits)], limits[np.isfinite(limits)]


def _cone_rows(matrix: Sparse, weights: Sparse, room: Floats) -> tuple[Sparse, Floats, Ints]:
    """Each cone's rows in turn: t + s, t - s, then one for each square. Also where each starts."""
    count = len(room)
    starts = weights.indptr + 2 * np.arange(count + 1)
    terms = weights.tocoo()
    tails = sparse.csr_array(
        (-2 * np.sqrt(terms.data * _SCALE), (np.arange(terms.nnz), terms.col)),
        shape=(terms.nnz, weights.shape[1]),
    )
    rows = sparse.block_array([[matrix, None], [matrix, None], [None, tails]], format="csr")
    offsets = np.concatenate([room + _SCALE, room - _SCALE, np.zeros(terms.nnz)])
    cone = np.concatenate([np.arange(count), np.arange(count), terms.row])
    order = np.argsort(cone, kind="stable")
    return rows[order], offsets[order], starts
