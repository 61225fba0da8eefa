"""The small linear programs that look for a better answer next to the published one.

The auction is convex, so an answer that no small move improves is the best. A move has only to
respect the bounds that the answer touches, and there are few of those.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from clearing.audit.evidence import Evidence
from clearing.audit.findings import NEAR, Flags, Floats, Ints, Sparse
from clearing.audit.linear import LinearProgram, UndecidedError
from clearing.audit.loading import Loading
from clearing.audit.outages import LimitAt
from clearing.audit.physics import shift_ranges

GAIN_MIN = 1e-4
"""A move of at most one unit in each variable must gain this much to count."""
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
    controls: Ints
    """Each control's line."""

    def __add__(self, more: "ShiftFactors") -> "ShiftFactors":
        return replace(
            self,
            limits=self.limits + more.limits,
            on_nodes=np.vstack([self.on_nodes, more.on_nodes]),
            on_controls=np.vstack([self.on_controls, more.on_controls]),
        )


def shift_factors(evidence: Evidence, limits: list[LimitAt]) -> ShiftFactors:
    """A phase shifter's control is in MW: its line's susceptance times the added angle."""
    grid = evidence.grid
    on_lines, on_nodes = grid.split(evidence.outages.weights_of(limits).T.toarray())
    factors = grid.factors_of(on_lines)
    controls, ends, areas, exports = grid.controls
    on_controls = on_lines[controls] - ends @ factors
    return ShiftFactors(limits, (factors + on_nodes).T, on_controls.T, areas, exports, controls)


def full_limits(loading: Loading) -> dict[LimitAt, float]:
    """The limits that are full or nearly so, with the MW left on each."""
    room_mw = loading.grid.limits_mw - loading.before_outages_mw
    full = {
        LimitAt(element, way): room_mw[way, element]
        for way, element in np.argwhere(room_mw <= NEAR).tolist()
    }
    for limit, used_mw, _ in loading.near_after_outages():
        full[limit] = loading.grid.limit_mw(*limit) - used_mw
    return full | dict.fromkeys(loading.evidence.binding, 0.0)


def maximise(gain: Floats, bounds: Floats, equal: Sparse, at_most: Sparse) -> Floats | None:
    """Maximise gain @ x with equal @ x = 0 and at_most @ x <= 0. None if round-off prevents it."""
    rows = sparse.vstack([sparse.csr_array(equal), sparse.csr_array(at_most)], format="csr")
    lower = np.repeat([0.0, -np.inf], [equal.shape[0], at_most.shape[0]])
    program = LinearProgram()
    program.add_columns(-gain, *bounds)
    program.add_rows(rows, lower, 0.0)
    try:
        if not program.solve():
            return None
    except UndecidedError:
        return None
    # The solver's tolerance can pass for a tie what is a millionth apart, so check its direction.
    x: Floats = np.clip(program.values, *bounds)
    excess = np.maximum(rows @ x, lower - rows @ x)
    return x if (excess <= _EXACT * (1 + abs(rows) @ np.abs(x))).all() else None


def best_change(
    evidence: Evidence,
    factors: ShiftFactors,
    orders: Ints,
    bounds_mw: Floats,
    gain: Floats,
    not_less: Floats,
) -> Floats | None:
    """The direction of change in these orders' awards that gains most and loads no full limit.

    Each row of `not_less` weighs the changes into a sum that may not fall.
    """
    grid = evidence.grid
    injects = evidence.columns.injections(orders)
    balance = sparse.hstack([factors.areas @ injects, -factors.exports])
    controls = len(factors.controls)
    uses = np.hstack([factors.on_nodes @ injects, factors.on_controls])
    kept = np.hstack([-not_less, np.zeros((len(not_less), controls))])
    is_clear = np.abs(shift_ranges(evidence) - evidence.shift_degrees).min(axis=0) > NEAR
    can_move = (grid.free | is_clear)[factors.controls]
    bounds = np.hstack([bounds_mw, np.where(can_move, [[-1e6], [1e6]], 0.0)])
    gains = np.concatenate([gain, np.zeros(controls)])
    move = maximise(gains, bounds, balance, np.vstack([uses, kept]))
    return None if move is None else move[: len(orders)]


def control_bounds(evidence: Evidence) -> Floats:
    """The least and the most of each control, counted from the network's own phase shifts."""
    grid = evidence.grid
    degrees = shift_ranges(evidence) - grid.of_lines("phase_shift")
    mw = np.sort(-grid.mw_per_radian * np.radians(degrees), axis=0)[:, grid.shifters]
    return np.hstack([np.tile([[-np.inf], [np.inf]], grid.free.sum()), mw])


def directions(evidence: Evidence) -> tuple[Flags, Flags]:
    """Which awards are clear of their lower bound, and which of their upper."""
    mw = evidence.accepted_mw
    return mw > NEAR, mw < evidence.columns.quantity_mw - NEAR
