"""Who supplies the losses, in a book that has no energy to spare for them.

The conic solver and the prices both need a point strictly inside (10). Balanced rights alone have
none, and nor have carried positions whose energy is used up. Asking how little extra energy would
do always has one, and its answer says which flows cannot move.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from clearing.jetra.carried import raised_limits, raised_notices
from clearing.jetra.nonlinear.model import Model, carried, firm_orders_error, has_rights
from clearing.numerics.arrays import DECIMALS, DUST_PRICE, Floats, Sparse
from clearing.numerics.conic import solve_conic
from clearing.numerics.newton import polish
from clearing.numerics.smooth import DUST, UNIT_MW, Optimum, Point, Program, pick
from schemas import Auction, ClearingError
from schemas.result import Notice, RaisedLimit

_PLENTY = 1e-2
"""Spare energy beyond which an island is not asked for more."""
_OPERATOR_COST = 1e3
"""Against 1 for raising a limit, so that energy is never put in just to relieve a line."""
_MONEY_UNITS = (1e6, 1e3, 1e9)


@dataclass(frozen=True)
class Allowance:
    """What a forward round concedes to the positions that it carries."""

    operator_mw: Floats
    """By node: the losses that they bring no energy for."""
    x: Floats | None = None
    """The state of the network with those positions alone."""
    raised_limits: tuple[RaisedLimit, ...] = ()
    notices: tuple[Notice, ...] = ()


def allow_for_carried(auction: Auction, model: Model) -> tuple[Model, Allowance]:
    """Loosen the rows just enough for the carried positions, and for loop flows' losses."""
    grid, book, program = model.grid, model.book, model.program
    offered = (book.is_type("energy") & (book.sign < 0) & (book.quantity_mw > 0)).any()
    shifted = grid.shift_mw.any() or len(model.variables.at("shift"))
    any_carried = carried(book).any()
    loaded = any_carried or (shifted and not offered)
    if auction.stage != "forward" or not loaded:
        return model, Allowance(np.zeros(len(grid.nodes)))
    references = grid.references(grid.island)
    raisable = model.limit_rows if any_carried else model.limit_rows[:0]
    rows = np.concatenate([references, raisable])
    cost = np.repeat([_OPERATOR_COST, 1.0], [len(references), len(raisable)])
    accepted = model.variables["accepted"].T
    alone = program.without_objective().holding(
        accepted @ np.ones(len(book)) > 0, accepted @ (book.held * book.quantity_mw / UNIT_MW)
    )
    optimum = solve_convex(alone.widened(-pick(rows, len(program.bound)).T, cost, 0 * cost))
    if optimum is None:
        raise firm_orders_error(book)
    x, given = np.split(optimum.point.x, [len(program.cost)])
    bound = program.bound.copy()
    bound[rows] += given
    bound += _misfit(model, replace(program, bound=bound), x)
    model = replace(model, program=replace(program, bound=bound))
    conceded_mw = (bound - program.bound) * (bound - program.bound > _rounding(model)) * UNIT_MW
    operator_mw = conceded_mw[model.balances]
    over = conceded_mw[model.limit_rows] != 0
    raised = raised_limits(grid, model.limits[over], bound[model.limit_rows[over]] * UNIT_MW)
    return model, Allowance(
        operator_mw, x, raised, _operator_notices(operator_mw.sum()) + raised_notices(raised)
    )


def solve_relaxation(model: Model, program: Program) -> Optimum | None:
    """The optimum of a convex program on the loss model, or None if it has no feasible point."""
    if not has_rights(model.book):
        # Energy alone is priced even with none to spare: its own price pays for the losses.
        start = solve_conic(program)
        if start is None:
            return None
        if point := polish(program, start):
            return Optimum(program, point)
    narrowed = _fix_unsupplied_flows(model, program)
    return None if narrowed is None else solve_convex(narrowed)


def solve_convex(program: Program) -> Optimum | None:
    start = solve_conic(program)
    if start is None:
        return None
    point = polish(program, start) or _solve_in_larger_money(program)
    if point is None:
        raise ClearingError("not_converged", "the loss model did not reach an exact optimum")
    return Optimum(program, point)


def _solve_in_larger_money(program: Program) -> Point | None:
    """The last watts for the losses can be worth billions a MWh, where both solvers lose their way.

    A larger unit of money moves no optimum. The point found is then checked in the usual unit.
    """
    for unit in _MONEY_UNITS:
        scaled = replace(program, cost=program.cost / unit, curvature=program.curvature / unit)
        start = solve_conic(scaled)
        near = start and polish(scaled, start)
        if near and (point := polish(program, Point(near.x, near.y * unit))):
            return point
    return None


def _fix_unsupplied_flows(model: Model, program: Program) -> Program | None:
    """Find each island's least need of extra energy. Where that is zero, its flows are forced."""
    spread = _spread_over_islands(model)
    count, size = spread.shape[1], len(program.cost)
    need = program.without_objective().widened(-spread, np.ones(count), np.full(count, -_PLENTY))
    start = solve_conic(need)
    if start is None or (start.x[size:] > _PLENTY).any():
        return None
    if (start.x[size:] < -_PLENTY / 2).all():
        return program
    point = polish(need, start) or start
    needed = point.x[size:]
    if (needed > _rounding(model)).any():
        return None
    # Spare energy is judged node by node, because that is how `_misfit` takes it away.
    exhausted = (spread.sum(axis=1) > 0) & (spread @ needed >= -_rounding(model))
    rows = exhausted & (point.y > 100 * DUST_PRICE)
    x = point.x[:size]
    held = program.holding(program.squared_in(rows), x)
    return replace(held, bound=program.bound + _misfit(model, program, x))


def _misfit(model: Model, program: Program, x: Floats) -> Floats:
    """By row: what it is off by at `x`, where that is only rounding. Left in, it would be sold."""
    residual = program.residual(x)
    return np.where(np.abs(residual) <= _rounding(model), residual, 0.0)


def _spread_over_islands(model: Model) -> Sparse:
    """Rows by islands: one unit of energy, shared equally among the island's nodes."""
    island = model.grid.island
    entries = 1 / np.bincount(island)[island], (np.arange(len(island)), island)
    return sparse.csr_array(entries, shape=(len(model.program.bound), island.max() + 1))


def _rounding(model: Model) -> float:
    """Carried positions are published figures, so together they can be out by this much."""
    return float(DUST + 10.0**-DECIMALS / UNIT_MW * np.count_nonzero(carried(model.book)))


def _operator_notices(operator_mw: float) -> tuple[Notice, ...]:
    message = (
        f"before any new trade the network loses {operator_mw:.6g} MW more than the carried "
        "positions supply. The operator stands in for it, and may run short at final settlement"
    )
    return (Notice(code="losses_covered", message=message),) if operator_mw else ()
