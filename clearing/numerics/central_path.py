"""From an interior point to an exact one, by following the central path to its end.

Ipopt and Clarabel stop where each slack times its multiplier is about 1e-9. On a large grid that
leaves dozens of bounds with both near 1e-5, and no telling which of the two is zero. Mehrotra's
predictor-corrector steps drive the product on to round-off, and never have to guess.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from clearing.numerics.arrays import Flags, Floats, Sparse
from clearing.numerics.smooth import Conditions, Point, Program

_STEPS_MAX = 40
_FIRST_PRODUCT = 1e-8
_TO_BOUNDARY = 0.99
_ZERO_SLACK, _ZERO_MULTIPLIER = 1e-10, 1e-9
_PROXIMAL = (1e-5, 1e-12)
"""Keeps round-off from moving the point far where the optimum or its prices are not unique."""


def follow_central_path(program: Program, start: Point) -> Point | None:
    """The KKT point near `start`, or None if the path does not lead to one."""
    size, free, equal = len(start.x), program.lower < program.upper, program.equal
    x, y, kkt = start.x.copy(), start.y.copy(), program.conditions(start)
    bounded = np.isfinite(program.slacks(x, kkt)) & np.concatenate([free, free, ~equal])
    is_row = np.flatnonzero(bounded) >= 2 * size
    slack, dual = _centred(program.slacks(x, kkt)[bounded], kkt.multipliers(y)[bounded])
    for _ in range(_STEPS_MAX):
        y[~equal] = dual[is_row]
        kkt = program.conditions(Point(x, y))
        sides = [sparse.eye_array(size), -sparse.eye_array(size), -kkt.jacobian]
        gradients = sparse.vstack(sides, format="csr")[bounded][:, free]
        state = _State(gradients, is_row, slack, dual, program.slacks(x, kkt)[bounded] - slack)
        unexplained = kkt.reduced[free] - gradients.T @ (dual * ~is_row)
        if (
            ((slack < _ZERO_SLACK) | (dual < _ZERO_MULTIPLIER)).all()
            and (np.abs(unexplained) <= 10 * kkt.reduced_noise[free]).all()
            and (np.abs(kkt.residual) <= 10 * kkt.residual_noise)[equal].all()
            and (np.abs(state.drift) < _ZERO_SLACK + slack / 1e6).all()
        ):
            y[~equal] *= slack[is_row] < _ZERO_SLACK
            return Point(np.clip(x, program.lower, program.upper), y)
        try:
            dx, dy, d_slack, d_dual = _step(state, kkt, free, equal, unexplained)
        except RuntimeError:  # the system is singular
            return None
        x[free] += dx
        y[equal] += dy
        slack, dual = slack + d_slack, dual + d_dual
        if not np.abs(dx).max(initial=0) < 1e3:
            return None
    return None


@dataclass(frozen=True)
class _State:
    """By inequality: the finite bounds of the free variables, then the rows."""

    gradients: Sparse
    is_row: Flags
    slack: Floats
    dual: Floats
    drift: Floats
    """The slack that the point really has, less `slack`."""


def _centred(slack: Floats, dual: Floats) -> tuple[Floats, Floats]:
    """Raise the smaller of each pair, or both, until their product is `_FIRST_PRODUCT`."""
    larger = np.maximum(np.maximum(slack, dual), np.sqrt(_FIRST_PRODUCT))
    smaller = np.maximum(np.minimum(slack, dual), _FIRST_PRODUCT / larger)
    return np.where(slack > dual, larger, smaller), np.where(slack > dual, smaller, larger)


def _step(
    state: _State, kkt: Conditions, free: Flags, equal: Flags, unexplained: Floats
) -> list[Floats]:
    """The changes in the variables, the equations' multipliers, the slacks and their duals.

    Rows that are nearly tight stay in the linear system. Every other inequality is eliminated.
    """
    slack, dual, gradients = state.slack, state.dual, state.gradients
    tight = state.is_row & (dual > slack)
    hessian = kkt.hessian[free][:, free] + sparse.eye_array(int(free.sum())) * _PROXIMAL[0]
    hessian += gradients.T @ sparse.diags_array(dual / slack * ~tight) @ gradients
    rows = sparse.vstack([kkt.jacobian[equal][:, free], -gradients[tight]])
    give = np.append(np.zeros(equal.sum()), (slack / dual)[tight]) + _PROXIMAL[1]
    system = sparse.block_array(
        [[hessian, rows.T], [rows, -sparse.diags_array(give)]], format="csc"
    )
    factors = splu(system)

    def towards(product: Floats) -> tuple[list[Floats], float]:
        pull = (product - dual * (slack + state.drift)) / slack
        pushed = gradients.T @ (pull * ~tight) - unexplained
        side = np.concatenate([pushed, -kkt.residual[equal], -(pull * slack / dual)[tight]])
        solved = factors.solve(side)
        solved += factors.solve(side - system @ solved)
        dx, dy, d_tight = np.split(solved, np.cumsum([free.sum(), equal.sum()]))
        d_slack = gradients @ dx + state.drift
        d_dual = (product - dual * (slack + d_slack)) / slack
        d_dual[tight] = d_tight
        d_slack[tight] = ((product - slack * (dual + d_dual)) / dual)[tight]
        shrinks = np.append(-d_slack / slack, -d_dual / dual).max(initial=_TO_BOUNDARY)
        return [dx, dy, d_slack, d_dual], _TO_BOUNDARY / shrinks

    (_, _, d_slack, d_dual), length = towards(0 * slack)
    gap = float(slack @ dual) or 1.0
    centring = max((float((slack + length * d_slack) @ (dual + length * d_dual)) / gap) ** 3, 1e-2)
    changes, length = towards(centring * gap / max(len(slack), 1) - length * d_slack * d_dual)
    return [length * each for each in changes]
