"""The rule `secant`: solve (3.8) for the curves that observations suggest, and take its duals.

The curves are guesses, so an interior point is as good as an exact optimum, and unlike one it takes
a bounded time. That matters: the sequencer waits for this as it opens a gate.
"""

import clarabel
import numpy as np
from scipy import sparse

from clearing.charges.estimates import Estimates, on_reference
from clearing.charges.responses import estimate_responses
from clearing.networks.dc import Grid, Limits
from clearing.numerics.arrays import DUST_PRICE, Floats
from clearing.numerics.highs import LinearProgram
from clearing.numerics.quadratic import clarabel_settings
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import Steps

_USABLE = ("Solved", "AlmostSolved")
_TRACE_MW = 1e-6


def secant(grid: Grid, nodal: Floats, priced: Limits) -> tuple[Estimates, Floats] | None:
    """Estimates and their charges, or None if no response that can be imagined is feasible.

    `nodal` is prices, injections and withdrawals, each rounds by nodes. The `priced` limits are
    likely to bind again.
    """
    steps = estimate_responses(prices=nodal[0], injections_mw=nodal[1], withdrawals_mw=nodal[2])
    rows = NetworkRows(grid)
    rows.add(priced)
    found = _solve(rows, steps)
    while found and rows.add_violated(found[0][: rows.variable_count]):
        found = _solve(rows, steps)
    if not found or (duals := _least_duals(rows, steps, *found)) is None:
        return None
    charges = on_reference(grid, -rows.values(duals)[: rows.node_count])
    return Estimates(rows.limits, duals[rows.equalities :]), charges


def _solve(rows: NetworkRows, steps: Steps) -> tuple[Floats, Floats] | None:
    """The columns' values and the rows' duals. Columns: the rows' point, then the steps taken."""
    count, places = len(steps.node), sparse.eye_array(rows.variable_count, format="csr")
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
    free = np.zeros(rows.variable_count)
    settings = clarabel_settings(max_iter=100, tol_gap_abs=1e-12, tol_gap_rel=1e-14, tol_feas=1e-11)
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
    return np.array(found.x), np.array(found.z[rows.node_count :][: len(rows)])


def _least_duals(rows: NetworkRows, steps: Steps, values: Floats, duals: Floats) -> Floats | None:
    """Of the duals that support this dispatch, those with the least sum of shadow prices.

    An interior point gives the middle of their range, and limits of zero can make it endless.
    """
    point, taken_mw = values[: rows.variable_count], values[rows.variable_count :]
    margin = steps.price + steps.slope * taken_mw
    used, has_room = taken_mw > _TRACE_MW, taken_mw < steps.quantity_mw - _TRACE_MW
    low = np.where(point > rows.lower + _TRACE_MW, 0.0, -np.inf)
    high = np.where(point < rows.upper - _TRACE_MW, 0.0, np.inf)
    low[: rows.node_count], high[: rows.node_count] = -np.inf, np.inf
    np.maximum.at(low, steps.node[used], margin[used])
    np.minimum.at(high, steps.node[has_room], margin[has_room])

    is_limit = ~rows.is_equality()
    may_bind = ~is_limit | (rows.slack_mw(point) <= duals)
    now = rows.values(duals * may_bind)
    found = LinearProgram(
        is_limit.astype(np.float64),
        np.where(is_limit, 0.0, -np.inf),
        np.where(may_bind, np.inf, 0.0),
        -rows.matrix.T,
        np.minimum(low, now) - DUST_PRICE,
        np.maximum(high, now) + DUST_PRICE,
    ).solve()
    return None if found is None else found.values
