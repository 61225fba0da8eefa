"""The small linear programs that look for a better answer next to the published one.

The auction is convex, so an answer that no small move improves is the best. A move has only to
respect the bounds that the answer touches, and there are few of those.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clearing.audit.evidence import Evidence
from clearing.audit.findings import Flags, Floats, Ints, Sparse
from clearing.audit.loading import Loading
from clearing.audit.outages import LimitAt
from clearing.audit.physics import shift_ranges

GAIN_MIN = 1e-4
"""A move of at most one unit in each variable must gain this much to count."""
NEAR = 1e-4
"""A bound this close blocks a move, so that rounding never invents room for one."""
ENTRIES_MAX = 20_000_000
_EXACT = 1e-11


@dataclass(frozen=True)
class ShiftFactors:
    """How some limits answer to injections and to the *controls*: free lines, then shifters."""

    limits: list[LimitAt]
    on_nodes: Floats
    """Limits by nodes."""
    on_controls: Floats
    areas: Sparse
    """Areas by nodes: one where the node is in the area."""
    exports: Sparse
    """Areas by controls."""


def shift_factors(evidence: Evidence, limits: list[LimitAt]) -> ShiftFactors:
    """A shifter's control is the flow that its angle would drive round a short circuit."""
    grid = evidence.grid
    on_lines, on_nodes = grid.split(evidence.outages.weights_of(limits).T.toarray())
    factors = grid.factors_of(on_lines)
    controls = np.concatenate([np.flatnonzero(grid.free), grid.shifters]).astype(np.intp)
    incidence = grid.incidence[:, controls]
    nodes = np.arange(grid.node_count)
    areas = sparse.csr_array((np.ones(grid.node_count), (grid.area, nodes)))
    on_controls = on_lines[controls] - incidence.T @ factors
    return ShiftFactors(limits, (factors + on_nodes).T, on_controls.T, areas, areas @ incidence)


def full_limits(loading: Loading) -> dict[LimitAt, float]:
    """The limits that are full or nearly so, with the MW left on each."""
    room_mw = loading.grid.limits_mw - loading.before_outages_mw
    full = {
        LimitAt(element, way): room_mw[way, element]
        for way, element in np.argwhere(room_mw <= NEAR).tolist()
    }
    for limit, used_mw, _ in loading.near_after_outages(NEAR):
        full[limit] = loading.grid.limit_mw(*limit) - used_mw
    return full | dict.fromkeys(loading.evidence.binding, 0.0)


def maximise(
    gain: Floats, bounds: Floats, equal: Sparse, at_most: Sparse, room: Floats | None = None
) -> Floats | None:
    """Maximise gain @ x with equal @ x = 0 and at_most @ x <= room, which defaults to zero."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and often unused

    rows = sparse.vstack([sparse.csr_array(equal), sparse.csr_array(at_most)], format="csc")
    lower = np.repeat([0.0, -np.inf], [equal.shape[0], at_most.shape[0]])
    upper = np.zeros(rows.shape[0])
    upper[equal.shape[0] :] = 0.0 if room is None else room
    limits = LinearConstraint(rows, lower, upper)
    solved = milp(-gain, bounds=Bounds(*bounds), constraints=limits, options={"presolve": False})
    if solved.status != 0:
        return None
    # The solver's tolerance can pass for a tie what is a millionth apart, so check its direction.
    x: Floats = np.clip(solved.x, *bounds)
    excess = np.maximum(rows @ x - upper, lower - rows @ x)
    return x if room is not None or (excess <= _EXACT * (1 + abs(rows) @ np.abs(x))).all() else None


def best_change(
    evidence: Evidence,
    factors: ShiftFactors,
    orders: Ints,
    bounds_mw: Floats,
    gain: Floats,
    not_less: Floats,
    room_mw: Floats | None = None,
) -> Floats | None:
    """The change in these energy orders' awards that gains most and that the network can carry.

    Each row of `not_less` weighs the changes into a sum that may not fall. Without `room_mw` the
    limits are full and the change is only a direction.
    """
    columns = evidence.columns
    nodes, injects = columns.node[orders], -columns.sign[orders]
    balance = sparse.hstack([factors.areas[:, nodes] * injects, -factors.exports])
    controls = factors.on_controls.shape[1]
    uses = np.hstack([factors.on_nodes[:, nodes] * injects, factors.on_controls])
    kept = np.hstack([-not_less, np.zeros((len(not_less), controls))])
    room = None if room_mw is None else np.concatenate([room_mw, np.zeros(len(kept))])
    bounds = np.hstack([bounds_mw, _control_bounds(evidence, room_mw is None)])
    gains = np.concatenate([gain, np.zeros(controls)])
    move = maximise(gains, bounds, balance, np.vstack([uses, kept]), room)
    return None if move is None else move[: len(orders)]


def _control_bounds(evidence: Evidence, as_direction: bool) -> Floats:
    grid = evidence.grid
    degrees = shift_ranges(evidence) - evidence.shift_degrees
    mw = np.sort(-grid.mw_per_radian * np.radians(degrees), axis=0)[:, grid.shifters]
    if as_direction:
        mw = np.where(np.abs(degrees).T[grid.shifters].min(axis=1) > NEAR, [[-1e3], [1e3]], 0.0)
    return np.hstack([np.tile([[-np.inf], [np.inf]], grid.free.sum()), mw])


def directions(evidence: Evidence) -> tuple[Flags, Flags]:
    """Which awards are clear of their lower bound, and which of their upper."""
    mw = evidence.accepted_mw
    return mw > NEAR, mw < evidence.columns.quantity_mw - NEAR
