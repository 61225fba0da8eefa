"""Orders with `min_quantity`, equation (9), by branch and bound on a nonlinear program."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from clearing.jetra.integers import relative_gap
from clearing.jetra.nonlinear.links import solve_one_way
from clearing.jetra.nonlinear.model import Model
from clearing.numerics.arrays import Floats
from clearing.numerics.deadline import Deadline
from clearing.numerics.smooth import DUST, UNIT_MW, Optimum, Program
from schemas import Auction, ClearingError

BRANCHES_MAX = 2000
"""A count and not a time, so that the same case gives the same result on any machine."""


@dataclass(frozen=True)
class Found:
    optimum: Optimum
    """Of the program with every such order decided: out, or between its minimum and quantity."""
    gap: float | None = None
    cut_short: bool = False


def branch_and_bound(
    auction: Auction, model: Model, solve: Callable[[Program], Optimum | None]
) -> Found | None:
    """Go deep until there is an answer, then take the best bound first. None if there is none."""
    solve = partial(solve_one_way, model, solve)
    minimum = model.variables["accepted"].T @ (model.book.minimum_mw * ~model.book.firm / UNIT_MW)
    if not minimum.any():
        only = solve(model.program)
        return Found(only) if only else None
    deadline = Deadline.after(auction.time_limit_s)
    serial, best = count(1), None
    waiting = [(-np.inf, 0, model.program)]
    for _ in range(BRANCHES_MAX):
        if not waiting or deadline.passed or (best and _gap(best, waiting[0][0]) <= auction.gap):
            break
        optimum = solve((heapq.heappop(waiting) if best else waiting.pop())[2])
        if optimum is None or (best and optimum.objective >= best.objective):
            continue
        children = _branches(model.program, optimum, minimum)
        waiting += [(optimum.objective, -next(serial), child) for child in children]
        best = best if children else optimum
        if best:
            heapq.heapify(waiting)
    if best is None and waiting:
        code = "time_limit" if deadline.passed else "too_many_branches"
        raise ClearingError(code, "the search among orders with min_quantity found no answer")
    if best is None:
        return None
    gap = _gap(best, waiting[0][0]) if waiting else 0.0
    return Found(_decided(best, minimum), gap, cut_short=gap > auction.gap)


def _gap(best: Optimum, bound: float) -> float:
    return relative_gap(-best.objective * UNIT_MW, -bound * UNIT_MW)


def _branches(root: Program, optimum: Optimum, minimum: Floats) -> list[Program]:
    """Split on the order furthest from a lawful award. The nearer side comes last."""
    x = optimum.point.x
    distance = np.where(minimum > 0, np.minimum(x, minimum - x), 0.0)
    at = np.argmax(distance)
    if distance[at] <= DUST:
        return []
    lower = np.where(minimum > 0, optimum.program.lower, root.lower)
    upper = np.where(minimum > 0, optimum.program.upper, root.upper)
    chosen = np.arange(len(x)) == at
    out = replace(root, lower=lower, upper=np.where(chosen, 0.0, upper))
    taken = replace(root, lower=np.where(chosen, minimum, lower), upper=upper)
    return [out, taken] if 2 * x[at] > minimum[at] else [taken, out]


def _decided(best: Optimum, minimum: Floats) -> Optimum:
    program, x = best.program, best.point.x
    taken = (minimum > 0) & (x > minimum / 2)
    lower = np.where(taken, minimum, program.lower)
    upper = np.where((minimum > 0) & ~taken, 0.0, program.upper)
    point = replace(best.point, x=np.clip(x, lower, upper))
    return Optimum(replace(program, lower=lower, upper=upper), point)
