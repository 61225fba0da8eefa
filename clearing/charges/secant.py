"""The rule `secant`: solve (3.8) for the curves that observations suggest, and take its duals.

The curves are guesses, so an interior point is as good as an exact optimum, and unlike one it takes
a bounded time. That matters: the sequencer waits for this as it opens a gate.
"""

import clarabel
import numpy as np
from scipy import sparse

from clearing.arrays import Floats
from clearing.charges.estimates import Estimates, on_reference
from clearing.charges.responses import estimate_responses
from clearing.energy.rows import NetworkRows
from clearing.energy.steps import Steps
from clearing.grid import Grid, Limits

_USABLE = ("Solved", "AlmostSolved")


def secant(grid: Grid, nodal: Floats, priced: Limits) -> tuple[Estimates, Floats] | None:
    """Estimates and their charges, or None if no response that can be imagined is feasible.

    `nodal` is prices, injections and withdrawals, each rounds by nodes. The `priced` limits are
    likely to bind again.
    """
    steps = estimate_responses(prices=nodal[0], injections_mw=nodal[1], withdrawals_mw=nodal[2])
    rows = NetworkRows(grid)
    rows.add(priced)
    while found := _solve(rows, steps):
        if not rows.add_violated(found[0]):
            duals = _without_dust(rows, *found)
            charges = on_reference(grid, -rows.values(duals)[: rows.node_count])
            return Estimates(rows.limits, duals[rows.equalities :]), charges
    return None


def _solve(rows: NetworkRows, steps: Steps) -> tuple[Floats, Floats] | None:
    """The rows' point and duals. Columns are the point, and then what is taken of each step."""
    count, places = len(steps.node), sparse.eye_array(rows.place_count, format="csr")
    taken = sparse.eye_array(count)
    by_node = sparse.csr_array(
        (np.ones(count), (steps.node, np.arange(count))), (rows.node_count, count)
    )
    ranged = np.flatnonzero(np.isfinite(rows.upper))
    blocks = [
        ([places[: rows.node_count], -by_node], steps.base_mw),
        ([sparse.csr_array(rows.matrix), None], rows.bound),
        ([places[ranged], None], rows.upper[ranged]),
        ([-places[ranged], None], -rows.lower[ranged]),
        ([None, taken], steps.quantity_mw),
        ([None, -taken], np.zeros(count)),
    ]
    bounds = np.concatenate([bound for _, bound in blocks])
    equalities = rows.node_count + rows.equalities
    free = np.zeros(rows.place_count)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 100
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = 1e-12, 1e-14, 1e-11
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(np.append(free, steps.slope))),
        np.append(free, steps.price),
        sparse.csc_matrix(sparse.block_array([row for row, _ in blocks])),
        bounds,
        [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bounds) - equalities)],
        settings,
    ).solve()
    if str(found.status) not in _USABLE:
        return None
    return np.array(found.x[: rows.place_count]), np.array(found.z[rows.node_count :][: len(rows)])


def _without_dust(rows: NetworkRows, point: Floats, duals: Floats) -> Floats:
    """An interior point prices every limit a little, and a limit of zero in both directions."""
    duals = np.where(~rows.is_equality() & (rows.slack_mw(point) > duals), 0.0, duals)
    keys = rows.limits.keys
    _, one, opposite = np.intersect1d(keys, keys ^ 1, return_indices=True)
    one, opposite = one + rows.equalities, opposite + rows.equalities
    duals[one] = np.maximum(duals[one] - duals[opposite], 0.0)
    return duals
