"""Equation (10) is an inequality, so where the price is zero it can dispose of energy."""

from dataclasses import replace
from functools import partial

import numpy as np

from clearing.book import Book
from clearing.jetra.nonlinear.branch_and_bound import Found, branch_and_bound
from clearing.jetra.nonlinear.loss_supply import solve_relaxation
from clearing.jetra.nonlinear.model import Model, has_rights
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Floats
from clearing.numerics.conic import solve_conic
from clearing.numerics.newton import polish
from clearing.numerics.smooth import UNIT_MW, Optimum, Point, Program
from schemas import Auction, ClearingError
from schemas.result import Notice

_ROUNDS_MAX = 60
_SETTLED = 1e-2


def is_financial(auction: Auction, book: Book) -> bool:
    """Whether energy may be left over. Rights in a forward round are no dispatch.

    There, (10) as it stands is the set that Theorem 1 needs: a right that brings more energy than
    it loses is feasible, and stays so.
    """
    return auction.stage == "forward" and has_rights(book)


def search(auction: Auction, model: Model) -> Found | None:
    """The best dispatch that burns nothing or, failing that, the best that (10) allows."""
    if not is_financial(auction, model.book):
        try:
            if found := branch_and_bound(auction, model, partial(_solve, model, True)):
                return found
        except ClearingError as error:
            # Blocks alone hardly ever match their own losses exactly.
            if error.code != "too_many_branches":
                raise
    return branch_and_bound(auction, model, partial(_solve, model, False))


def _solve(model: Model, physical: bool, program: Program) -> Optimum | None:
    optimum = solve_relaxation(model, program)
    if optimum is None:
        return None
    optimum = _least_wasteful(model, optimum)
    return _repair(model, optimum) if physical and burnt_mw(model, optimum).any() else optimum


def burnt_mw(model: Model, optimum: Optimum) -> Floats:
    """By node: energy that neither reaches a buyer nor is lost on a line."""
    spare_mw = -optimum.program.residual(optimum.point.x)[model.balances] * UNIT_MW
    return np.where((spare_mw > DUST_MW) & ~optimum.program.equal[model.balances], spare_mw, 0.0)


def _least_wasteful(model: Model, optimum: Optimum) -> Optimum:
    """Where energy is worth nothing, choose among the optima: most volume, then least supply.

    The multipliers of a convex program hold at all of its optima, so no price moves.
    """
    program, point = optimum.program, optimum.point
    if (point.y[model.balances] > DUST_PRICE).all():
        return optimum
    everywhere = Point(np.zeros(len(point.x)), model.balances / 2)
    optima = replace(
        program.optimal_set(point),
        cost=model.variables["accepted"].T @ _waste(model),
        curvature=program.squares.hessian(everywhere.x, everywhere.y).diagonal(),
    )
    start = solve_conic(optima)
    best = start and polish(optima, start)
    return Optimum(program, Point(best.x, point.y)) if best else optimum


def _waste(model: Model) -> Floats:
    """By column. Each step in priority or side outweighs the marginal losses of a working grid."""
    book = model.book
    rank = np.unique(book.priority, return_inverse=True)[1]
    step = min(2.0, 1e2 ** (1 / max(1, rank.max(initial=0))))
    last = rank.max(initial=0)
    bought = -10 * step ** (2 * last - rank)
    return np.asarray(np.where(book.sign > 0, bought, step**rank) * book.is_type("energy"))


def _repair(model: Model, optimum: Optimum) -> Optimum | None:
    """A local optimum with (10) as an equality, or None if none is found.

    Sequential quadratic programming, from the relaxation's flows and then from no flow at all.
    """
    program = replace(optimum.program, equal=optimum.program.equal | model.balances)
    no_trade = np.where(program.lower == program.upper, program.lower, 0.0)
    for x in (optimum.point.x, no_trade):
        if point := _descend(program, Point(x, optimum.point.y)):
            return Optimum(program, point)
    return None


def _descend(program: Program, point: Point) -> Point | None:
    """A negative price makes a loss concave. Its size still serves, to keep each step short."""
    squared = program.squared_in(np.ones(len(point.y), bool))
    stiffness = program.squares.hessian(0 * point.x, np.ones(len(point.y))).diagonal()
    for attempt in range(_ROUNDS_MAX):
        bend = program.squares.hessian(point.x, np.abs(point.y)).diagonal()
        bend += stiffness * 1e-2 * 1.3**attempt
        tangent = replace(
            program.tangent(point.x),
            cost=program.cost - bend * point.x,
            curvature=program.curvature + bend,
        )
        before, found = point, solve_conic(tangent)
        if found is None:
            return None
        point = found
        settled = np.abs(point.x - before.x)[squared].max(initial=0) < _SETTLED
        if settled and (exact := polish(program, point)):
            return exact
    return None


def repair_notices(model: Model, optimum: Optimum) -> tuple[Notice, ...]:
    message = (
        "the convex loss model would have burnt energy, so every node was made to balance exactly. "
        "That is not convex: the optimum is local, and revenue adequacy is not guaranteed"
    )
    repaired = optimum.program.equal[model.balances].all()
    return (Notice(code="burning_repaired", message=message),) if repaired else ()
