"""The exact optimum of a book without integers, by adding orders and limits until none is missed.

A solve is the answer when no order outside the program would move at its prices, and no limit
outside it is exceeded. Those are the optimality conditions of the whole auction. On the plain route
every order is in the program from the start.
"""

import numpy as np

from clearing.jetra.estimate import estimate
from clearing.jetra.feasible_set import FeasibleSet, Rows
from clearing.jetra.program import Optimum, Program, Terms
from clearing.numerics.arrays import DUST_PRICE, Floats, Ints
from clearing.numerics.deadline import Deadline
from clearing.numerics.route import is_plain

WHOLE_BOOK_MAX = 12_000
"""A book with no more movable orders than this goes into the program whole.

The estimate takes some 350 passes whatever the size. On grids of 118 to 2,869 buses it starts to
repay them between 10,000 and 30,000 orders.
"""
_SLOPED_WEIGHT = 6
"""With any slope an order counts as this many, since each round is then solved from the start."""
_COLUMNS_PER_ROW = 4
_COLUMNS_MIN = 1000


def optimise(
    feasible: FeasibleSet,
    terms: Terms,
    rows: Rows,
    deadline: Deadline,
    rough: Optimum | None = None,
) -> Optimum | None:
    """Start from these rows, or from a `rough` answer. None if no award meets the limits."""
    queue, resting_mw = np.flatnonzero(terms.movable), terms.lower_mw
    count, weight = len(queue), _SLOPED_WEIGHT if terms.curvature[queue].any() else 1
    if rough is None and count * weight > WHOLE_BOOK_MAX and not is_plain():
        rough = estimate(feasible, terms, rows, deadline)
    if rough is not None:
        queue, resting_mw, marginal = _nearest_first(terms, rough.charges(feasible))
        rows = rough.rows
        count = marginal + _COLUMNS_MIN + _COLUMNS_PER_ROW * len(rows)
    program = Program(feasible, terms, resting_mw, queue[:count], rows, rough)
    queue = queue[count:]
    while True:
        optimum = program.solve(deadline)
        if optimum is None and not len(queue):
            return None
        if optimum is None:
            joining = np.arange(min(len(queue), len(program.columns)))
        else:
            joining = _misplaced(terms, optimum.accepted_mw, optimum.charges(feasible), queue)
            joining = joining[: len(program.columns) // 2 + 1]
        if len(joining):
            program.add_columns(queue[joining])
            queue = np.delete(queue, joining)
        elif optimum is not None:
            loadings = feasible.loadings(feasible.new_use(optimum.accepted_mw), optimum.controls)
            violated = feasible.violated(loadings, program.rows.limits)
            if not len(violated):
                return optimum
            program.add_rows(feasible.rows(violated))


def _nearest_first(terms: Terms, charges: Floats) -> tuple[Ints, Floats, int]:
    """Movable columns by distance from their price, where each rests, and how many are on it."""
    first, last = terms.margins(terms.lower_mw, charges), terms.margins(terms.upper_mw, charges)
    distance = np.maximum(np.maximum(-first, last), 0)
    movable = np.flatnonzero(terms.movable)
    resting_mw = np.where(first + last > 0, terms.upper_mw, terms.lower_mw)
    queue = movable[np.argsort(distance[movable], kind="stable")]
    return queue, resting_mw, int((distance[movable] == 0).sum())


def _misplaced(terms: Terms, accepted_mw: Floats, charges: Floats, queue: Ints) -> Ints:
    """The positions in the queue of the columns that would rather leave their bound."""
    margins = terms.margins(accepted_mw, charges)
    gains = np.where(accepted_mw < terms.upper_mw, margins, -margins)
    return np.flatnonzero(gains[queue] > DUST_PRICE / 10)
