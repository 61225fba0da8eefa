"""From an interior point to an exact one, by Newton's method on the KKT conditions.

An interior-point solver stops near its bounds, never on them, and its multipliers are good to
about the square root of its gap. Here every bound and row is either active or has no multiplier.
A step that would break that guess stops where it breaks, and the guess changes.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from clearing.numerics.arrays import Flags, Floats
from clearing.numerics.central_path import follow_central_path
from clearing.numerics.route import is_plain
from clearing.numerics.smooth import DUAL_NOISE, DUST, PRIMAL_NOISE, Conditions, Point, Program

_DIVERGED = 1e30
_PROXIMAL = (1e-9, -1e-12)
"""Keeps the step defined where the optimum or its prices are not unique. It moves no solution."""
_CHANGES_MAX = 6
_DOUBTS_MAX = 10
_EAGERNESS = (1e-2, 1e2, 1e-6)
"""Weights of a multiplier against its slack. Where both are nearly zero, a guess can cycle."""


def polish(program: Program, start: Point, steps: int = 200) -> Point | None:
    """The KKT point near `start`, to round-off, or None if it is not reached.

    Each wrong guess costs a factorisation, so with many in doubt the central path comes first.
    The plain route always takes it first.
    """
    guesses = [_guess(program, start, eagerness) for eagerness in _EAGERNESS]

    def by_active_set() -> Point | None:
        points = (_follow(program, start, guess, steps) for guess in guesses)
        return next(filter(None, points), None)

    with np.errstate(all="ignore"):
        if is_plain() or np.count_nonzero(guesses[0] != guesses[1]) > _DOUBTS_MAX:
            return follow_central_path(program, start) or by_active_set()
        return by_active_set() or follow_central_path(program, start)


def _follow(program: Program, start: Point, active: Flags, steps: int) -> Point | None:
    changes = np.zeros(len(active))
    size, x, y, stalled = len(start.x), start.x, start.y, False
    for _ in range(steps):
        low, high, tight = np.split(active, [size, 2 * size])
        x = np.where(low, program.lower, np.where(high, program.upper, x))
        y = np.where(tight, y, 0.0)
        free, kkt = ~(low | high), program.conditions(Point(x, y))
        margin, noise = _margins(program, Point(x, y), kkt, active)
        if (
            (np.abs(kkt.reduced) <= kkt.reduced_noise)[free].all()
            and (np.abs(kkt.residual) <= kkt.residual_noise + stalled * DUST)[tight].all()
            and (margin >= -noise).all()
        ):
            return Point(np.clip(x, program.lower, program.upper), y)

        try:
            dx, dy = _newton_step(kkt, free, tight)
        except RuntimeError:  # singular, as when huge multipliers drown the proximal terms
            return None
        if changes.max() > _CHANGES_MAX or not np.abs(np.append(dx, dy)).max() < _DIVERGED:
            return None
        shift = kkt.hessian @ dx + kkt.jacobian.T @ dy
        moves = np.concatenate([dx, -dx, -(kkt.jacobian @ dx)])
        after = margin + np.where(active, np.concatenate([shift, -shift, dy]), moves)
        broken = np.flatnonzero(after < -noise)
        room = np.maximum(margin[broken], 0.0)
        reach = room / (room - after[broken])
        # Rounded inputs can make active rows disagree by dust, which no step will remove.
        stalled = not len(broken) and np.abs(dx).max() < PRIMAL_NOISE
        if len(broken):
            first = broken[np.argmin(reach)]
            active[first] ^= True
            changes[first] += 1
        x, y = x + reach.min(initial=1.0) * dx, y + reach.min(initial=1.0) * dy
    return None


def _margins(
    program: Program, point: Point, kkt: Conditions, active: Flags
) -> tuple[Floats, Floats]:
    """What may not be negative, with its round-off: a multiplier if active, or else a slack."""
    x, y, fixed = point.x, point.y, program.lower == program.upper
    noise = np.where(
        active,
        np.append(np.tile(kkt.reduced_noise, 2), np.full(len(y), DUAL_NOISE)),
        np.append(np.full(2 * len(x), PRIMAL_NOISE), kkt.residual_noise),
    )
    noise[np.concatenate([fixed, fixed, program.equal])] = np.inf
    return np.where(active, kkt.multipliers(y), program.slacks(x, kkt)), noise


def _guess(program: Program, start: Point, eagerness: float) -> Flags:
    """Lower bounds, upper bounds, then rows: active where the multiplier outweighs the slack."""
    reduced = program.reduced_cost(start) * eagerness
    low = (reduced > start.x - program.lower) | (program.lower == program.upper)
    high = (-reduced > program.upper - start.x) & ~low
    tight = program.equal | (start.y * eagerness > -program.residual(start.x))
    return np.concatenate([low, high, tight])


def _newton_step(kkt: Conditions, free: Flags, tight: Flags) -> tuple[Floats, Floats]:
    rows = kkt.jacobian[tight][:, free]
    count, size = rows.shape
    dx, dy = np.zeros(len(free)), np.zeros(len(tight))
    if count + size:
        system = sparse.block_array(
            [[kkt.hessian[free][:, free], rows.T], [rows, None]], format="csc"
        )
        system += sparse.diags_array(np.repeat(_PROXIMAL, [size, count]))
        step = splu(system.tocsc()).solve(-np.append(kkt.reduced[free], kkt.residual[tight]))
        dx[free], dy[tight] = step[:size], step[size:]
    return dx, dy
