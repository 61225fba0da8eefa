"""A local optimum of the AC program, with multipliers even where the program as written has none.

Two things leave it without them. A gate that is full at no loading stands at the tip of its cone,
which has no gradient: tangent planes then replace the cone. And a line may be unable to carry any
current, for want of the power or the capacity that it would use up. That use grows with the square
of the current, so no finite price keeps the first MW out: the current is then set to zero.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from clearing.jetra.nonlinear.ac_model import AcModel
from clearing.networks.ac import power_flow, ratings
from clearing.networks.dc.graph import components
from clearing.numerics.arrays import Flags, Floats
from clearing.numerics.ipopt import Ipopt
from clearing.numerics.newton import polish
from clearing.numerics.route import is_plain
from clearing.numerics.smooth import DUST, Optimum, Point, Program

_NEWTON_STEPS = 30
_TIP = 1e-3
"""A gate with less usage than this is taken to be at its tip. Power is in `UNIT_MW` throughout."""
_OFF = 1e9
"""A bound that switches a row off."""
_UNBOUNDED, _PENALTY = 1e2, 1e4
"""Multiples of the book's highest price: a multiplier that may be running off, and its ceiling."""
_DUST_CURRENT = 1e-5
_NO_LOSS = 1e-5
"""What Ipopt's tolerance, or a broken row of the elastic program, may supply to some lines."""


def local_optimum(ac: AcModel, ipopt: Ipopt, program: Program) -> Optimum | None:
    """Its program is this one, or has more rows just before the limits. None if none is found."""
    eased = _eased(ac, program)
    start = _interior_point(ac, ipopt, eased, _flat_start(ac, program))
    if start is None:
        return None
    first_x, usage = start.x, ac.model.variables.at("usage")
    at_tip = (program.lower[usage] < _TIP) & (first_x[usage] < 2 * _TIP)
    blocked, solved = _blocked(ac, eased, start), eased
    while True:
        exact = _regularised(ac, program, first_x, at_tip, blocked)
        if exact is not solved:
            start = _interior_point(ac, ipopt, exact, start.x, bool(blocked.any()))
            if start is None:
                return None
        point = polish(exact, start, _NEWTON_STEPS)
        outside = at_tip & _outside_cone(ac, (point or start).x)
        more = ~blocked & (_blocked(ac, exact, start) | _blocked(ac, exact, point or start))
        if not (outside.any() or more.any()):
            break
        at_tip, blocked, solved = at_tip & ~outside, blocked | more, exact
    if point is None and not (ipopt.converged and _violation(exact, start.x) < 10 * DUST):
        return None
    return Optimum(exact, point or start)


def without_dust(ac: AcModel, x: Floats) -> Floats | None:
    """The nearest state in which the lines that carry next to nothing carry nothing, if any do.

    The square of such a current is lost in round-off, so Newton's method leaves it. Its slope
    would still tilt rows that should be parallel, and defeat the choice among prices.
    """
    grid, carried = ac.model.grid, np.abs(ac.entering(x)).max(axis=0)
    idle = ~grid.free & (carried < _DUST_CURRENT)
    if not (carried[idle] > DUST / 100).any():
        return None
    rows = power_flow.no_current(grid, ac.model.variables, idle)
    return np.asarray(x + lsqr(rows.matrix, rows.bound - rows.matrix @ x, atol=0, btol=1e-12)[0])


def _flat_start(ac: AcModel, program: Program) -> Floats:
    x, variables = np.zeros(len(program.cost)), ac.model.variables
    for block in ("accepted", "voltage"):
        at = variables.at(block)
        x[at] = (program.lower[at] + program.upper[at]) / 2
    x[variables.at("usage")] = 1.0
    return x


def _interior_point(
    ac: AcModel, ipopt: Ipopt, program: Program, x: Floats, blocked: bool = False
) -> Point | None:
    """Ipopt can fail on a feasible program with no interior. The elastic program always has one.

    With lines blocked there is none, and a mild penalty is enough.
    """
    penalties = [_UNBOUNDED / 10 if blocked else 0.0, _PENALTY]
    for penalty in penalties[::-1] if is_plain() and not blocked else penalties:
        wide = program.elastic(penalty * _price_scale(ac)) if penalty else program
        point = ipopt.solve(wide, np.pad(x, (0, len(wide.cost) - len(x))))
        if (penalty or ipopt.converged) and _violation(program, point.x[: len(x)]) < _NO_LOSS:
            return Point(point.x[: len(x)], point.y)
    return None


def _violation(program: Program, x: Floats) -> float:
    residual = program.residual(x)
    return float(np.where(program.equal, np.abs(residual), residual).max())


def _price_scale(ac: AcModel) -> float:
    book = ac.model.book
    return float(np.abs(book.price[~book.firm]).max(initial=100.0))


def _eased(ac: AcModel, program: Program) -> Program:
    """Each gate that rights could fill gets a little more capacity, which they cannot take."""
    usage, lower, bound = ac.model.variables.at("usage"), program.lower.copy(), program.bound.copy()
    closable = lower[usage] < _TIP
    if not closable.any():
        return program
    lower[usage[closable]] = _TIP
    bound[ac.gate_limit_rows[closable]] += _TIP
    return replace(program, lower=lower, bound=bound)


def _regularised(
    ac: AcModel, program: Program, x: Floats, at_tip: Flags, blocked: Flags
) -> Program:
    """With planes for the gates `at_tip`, tangent at `x`, and no current on the `blocked` lines."""
    model, at = ac.model, len(program.bound) - len(ac.model.limits)
    usage = model.variables.at("usage")
    if len(open_gates := usage[(program.lower[usage] < _TIP) & (x[usage] >= 2 * _TIP)]):
        lower = program.lower.copy()
        lower[open_gates] = _TIP / 10
        program = replace(program, lower=lower)
    if at_tip.any():
        bound, ends = program.bound.copy(), np.tile(at_tip, 2)
        bound[ac.cone_rows[ends]] = _OFF
        planes = ratings.tangent_planes(ac.gates, ac.branches.each_value(x), ends)
        usages = sparse.vstack([model.variables["usage"][np.flatnonzero(at_tip)]] * 6)
        zero = np.zeros(usages.shape[0])
        program = replace(program, bound=bound).with_rows(at, -usages, zero, False, planes)
    if blocked.any():
        rows = power_flow.no_current(model.grid, model.variables, blocked)
        program = program.with_rows(at, rows.matrix, np.asarray(rows.bound), True)
    return program


def _outside_cone(ac: AcModel, x: Floats) -> Flags:
    """By gate: its planes have let through more than its usage allows."""
    loading = np.sqrt(ac.branches.each_value(x)[2 * np.count_nonzero(~ac.model.grid.free) :, 2])
    usage = ac.model.variables["usage"] @ x
    return np.asarray(loading.reshape(2, -1).max(axis=0) > usage + DUST)


def _blocked(ac: AcModel, program: Program, point: Point) -> Flags:
    """By line: what it uses up has a price that runs off, and it and its like use next to none."""
    grid, count = ac.model.grid, len(ac.model.grid.nodes)
    ceiling = _UNBOUNDED * _price_scale(ac)
    y = np.abs(point.y)
    dear = y > ceiling
    blocked = np.zeros(len(grid.lines), bool)
    if not dear.any():
        return blocked
    entering = ac.entering(point.x).sum(axis=0)
    uses_real = np.where(grid.free, grid.line_numbers("loss"), grid.line_numbers("resistance")) > 0
    # By kind of power and line: the lesser of its ends' prices, which constraints add to.
    prices = np.zeros((2, len(grid.lines)))
    prices[0] = np.minimum(y[grid.from_node], y[grid.to_node])
    assert program.nonconvex
    by_end = np.abs(program.nonconvex.outputs.T @ point.y)[: 6 * np.count_nonzero(~grid.free)]
    prices[:, ~grid.free] = by_end.reshape(2, -1, 3).min(axis=0).T[:2]
    for used, lines in (
        (entering.real, uses_real & (prices[0] > ceiling)),
        (entering.imag, prices[1] > ceiling),
    ):
        group = components(count, grid.from_node[lines], grid.to_node[lines])[grid.from_node]
        blocked |= lines & (np.bincount(group, np.abs(used) * lines)[group] < _NO_LOSS)
    # More rows stand before the limits, so these are counted from the end.
    gated = ac.gates.element[dear[ac.gate_limit_rows - len(ac.model.program.bound)]]
    blocked[gated] |= np.abs(entering[gated]) < _NO_LOSS
    return np.asarray(blocked & (grid.free | (grid.line_numbers("charging") == 0)))
