"""A lossy link has a variable for each direction, and only one of the two may carry power.

Sending both ways at once would dispose of energy, which pays only at a price of zero or below.
"""

from collections.abc import Callable

import numpy as np

from clearing.jetra.nonlinear.model import Model
from clearing.networks.losses import link_directions, lossy_links
from clearing.numerics.arrays import Flags, Floats
from clearing.numerics.smooth import DUST, Optimum, Program
from clearing.wording import listed
from schemas.result import Notice


def solve_one_way(
    model: Model, solve: Callable[[Program], Optimum | None], program: Program
) -> Optimum | None:
    """Solve and, while some link is used both ways, close its lesser direction and solve again."""
    while optimum := solve(program):
        x = optimum.point.x
        closing = lesser_directions(model, x) & (x > DUST) & (program.upper > 0)
        if not closing.any():
            break
        program = program.holding(closing, 0 * x)
    return optimum


def lesser_directions(model: Model, x: Floats) -> Flags:
    """By variable. Where a link carries as much each way, that of the lower limit is the lesser."""
    grid, lesser = model.grid, np.zeros(len(x), bool)
    links, (forward, backward) = lossy_links(grid), link_directions(model.variables)
    net, wider = x[forward] - x[backward], grid.limit_mw[links] >= grid.reverse_limit_mw[links]
    lesser[np.where(np.where(np.abs(net) > DUST, net > 0, wider), backward, forward)] = True
    return lesser


def direction_notices(model: Model, optimum: Optimum) -> tuple[Notice, ...]:
    grid = model.grid
    closed = (optimum.program.upper[link_directions(model.variables)] == 0).any(axis=0)
    names = [repr(grid.line_ids[at]) for at in lossy_links(grid)[closed]]
    message = (
        f"energy is worth nothing at the ends of {listed(names)}, which would have wasted it by "
        "sending both ways. Each was held to one direction, so the optimum is local"
    )
    return (Notice(code="link_direction_fixed", message=message),) if names else ()
