"""From an interior point to an exact one, by Newton's method on the KKT conditions.

An interior-point solver stops near its bounds, never on them, and its multipliers are good to
about the square root of its gap. Here every bound and row is either active or has no multiplier.
A step that would break that guess stops where it breaks, and the guess changes.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from clearing.arrays import Flags, Floats, Sparse
from clearing.nonlinear.program import UNIT_MW, Point, Program

_PRIMAL = 1e-12
_DUAL = 1e-10
_ROUND_OFF = 1e-14
_PROXIMAL = 1e-9
"""Keeps the step defined where the optimum or its prices are not unique. It moves no solution."""
STEPS_MAX = 200


def polish(program: Program, start: Point, steps: int = STEPS_MAX) -> Point | None:
    """The KKT point near `start`, to round-off. None if Newton's method does not get there."""
    active = _guess(program, start)
    size, x, y = len(start.x), start.x, start.y
    fixed = program.lower == program.upper
    for _ in range(steps):
        low, high, tight = np.split(active, [size, 2 * size])
        x = np.where(low, program.lower, np.where(high, program.upper, x))
        y = np.where(tight, y, 0.0)
        free = ~(low | high)
        jacobian, residual = program.jacobian(x), program.residual(x)
        reduced = program.gradient(x) + jacobian.T @ y
        # Each inequality has a slack or, if active, a multiplier: neither may be negative.
        primal = _PRIMAL + _ROUND_OFF * (abs(jacobian) @ np.abs(x))
        dual = _DUAL + _ROUND_OFF * (abs(jacobian).T @ np.abs(y))
        allowed = np.where(
            active,
            _join(dual, dual, np.full(len(y), _DUAL)),
            _join(_PRIMAL + 0 * x, _PRIMAL + 0 * x, primal),
        )
        allowed[_join(fixed, fixed, program.equal)] = np.inf
        margin = np.where(
            active,
            _join(reduced, -reduced, y),
            _join(x - program.lower, program.upper - x, -residual),
        )
        solved = (np.abs(reduced) <= dual)[free].all() and (np.abs(residual) <= primal)[tight].all()
        if solved and (margin >= -allowed).all():
            return Point(np.clip(x, program.lower, program.upper), y)

        hessian = program.hessian(Point(x, y))
        dx, dy = _newton_step(hessian, jacobian, reduced, residual, free, tight)
        if not (np.isfinite(dx).all() and np.isfinite(dy).all()):
            return None
        shift = hessian @ dx + jacobian.T @ dy
        change = np.where(active, _join(shift, -shift, dy), _join(dx, -dx, -(jacobian @ dx)))
        broken = np.flatnonzero(margin + change < -allowed)
        length = 1.0
        if len(broken):
            room = np.maximum(margin[broken], 0.0)
            reach = room / (room - (margin + change)[broken])
            length = reach.min()
            active[broken[np.argmin(reach)]] ^= True
        x, y = x + length * dx, y + length * dy
    return None


def _join(*parts: Floats | Flags) -> Floats:
    return np.concatenate(parts)


def _guess(program: Program, start: Point) -> Flags:
    """Lower bounds, upper bounds, then rows: active where the multiplier outweighs the slack."""
    reduced = program.reduced_cost(start) / UNIT_MW
    low = (reduced > start.x - program.lower) | (program.lower == program.upper)
    high = (-reduced > program.upper - start.x) & ~low
    tight = program.equal | (start.y / UNIT_MW > -program.residual(start.x))
    return np.concatenate([low, high, tight])


def _newton_step(
    hessian: Sparse, jacobian: Sparse, reduced: Floats, residual: Floats, free: Flags, tight: Flags
) -> tuple[Floats, Floats]:
    rows = jacobian[tight][:, free]
    count, size = rows.shape
    dx, dy = np.zeros(len(free)), np.zeros(len(tight))
    if count + size:
        system = sparse.block_array([[hessian[free][:, free], rows.T], [rows, None]], format="csc")
        system += sparse.diags_array(np.repeat([_PROXIMAL, -_PROXIMAL * 1e-3], [size, count]))
        step = splu(system.tocsc()).solve(-np.concatenate([reduced[free], residual[tight]]))
        dx[free], dy[tight] = step[:size], step[size:]
    return dx, dy
