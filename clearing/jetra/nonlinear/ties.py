"""Rules 2 to 4 on a nonlinear network: which optimum, and which of its prices, to publish.

With the nonlinear variables held, the other optima form a polyhedron. So do the multipliers that
meet the KKT conditions at the optimum.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from clearing.jetra.nonlinear.links import lesser_directions
from clearing.jetra.nonlinear.model import Model
from clearing.jetra.ties import share_among_equals
from clearing.numerics.arrays import DUST_PRICE, Flags, Floats, Ints, Sparse
from clearing.numerics.polyhedron import Goal, Polyhedron, best_step, undetermined
from clearing.numerics.route import is_plain
from clearing.numerics.smooth import DUST, UNIT_MW, Optimum, Point, pick
from schemas import Auction


def settle_ties(
    auction: Auction, model: Model, optimum: Optimum, slopes_at: Floats | None = None
) -> Optimum:
    """The valid prices follow from the rows' slopes, at the optimum or at a cleaner copy of it."""
    optimum = replace(optimum, point=Point(_awards(model, optimum), optimum.point.y))
    return replace(
        optimum, point=Point(optimum.point.x, _multipliers(auction, model, optimum, slopes_at))
    )


def _awards(model: Model, optimum: Optimum) -> Floats:
    """Most volume, then priority, then the node's id. Orders equal in all else share pro rata."""
    program, point, count = optimum.program, optimum.point, len(model.book)
    nonlinear = sum(abs(terms.inputs).sum(axis=0) for terms in program.terms) > 0
    optima = program.optimal_set(point).holding(
        nonlinear | lesser_directions(model, point.x), point.x
    )
    region = Polyhedron(
        np.minimum(optima.lower - point.x, 0.0) * UNIT_MW,
        np.maximum(optima.upper - point.x, 0.0) * UNIT_MW,
        program.matrix,
        np.where(optima.equal | model.balances, 0.0, -np.inf),
        np.maximum(-program.residual(point.x), 0.0) * UNIT_MW * ~(optima.equal | model.balances),
    )
    loose = undetermined(region)
    x = point.x.copy()
    if loose.any():
        x += best_step(region, loose, _award_goals(model, loose[:count], x)) / UNIT_MW
        keys = dict(_terms_of(model, np.flatnonzero(loose[:count])))
        x = share_among_equals(keys, model.book.priority, x, program.lower, program.upper)
    for bound in (program.lower, program.upper):
        near = np.flatnonzero(np.abs(x - bound)[:count] < DUST)
        x[near] = bound[near]
    return x


def _award_goals(model: Model, tied: Flags, x: Floats) -> list[Goal]:
    book, accepted, flows = model.book, model.variables["accepted"], model.variables["flow"]
    columns = np.flatnonzero(tied)
    priorities, tier = np.unique(book.priority[columns], return_inverse=True)
    by_place = columns[np.argsort(book.node[columns], kind="stable")]
    return [
        _total(accepted, np.where(book.is_type("energy") & (book.sign > 0), -1.0, 0.0)),
        Goal(-pick(tier, len(priorities)).T @ accepted[columns]),
        Goal(-accepted[by_place]),
        _absolute(flows, flows @ x * UNIT_MW),  # nothing goes round a ring of lossless free lines
    ]


def _terms_of(model: Model, tied: Ints) -> Iterator[tuple[int, Hashable]]:
    """Orders are equal if they have the same price and the same entries in every row."""
    columns = sparse.csc_array(model.program.matrix[:, tied]).sorted_indices()
    for column, (start, stop) in zip(tied.tolist(), pairwise(columns.indptr), strict=True):
        entries = columns.indices[start:stop].tobytes(), columns.data[start:stop].tobytes()
        yield column, (entries, model.book.price[column], model.book.priority[column])


def _multipliers(
    auction: Auction, model: Model, optimum: Optimum, slopes_at: Floats | None
) -> Floats:
    """Valid multipliers with the lowest prices."""
    program, (x, y) = optimum.program, (optimum.point.x, optimum.point.y)
    reduced = program.reduced_cost(optimum.point)
    tight = program.residual(x) > -DUST
    region = Polyhedron(
        np.where(program.equal, -np.inf, -np.maximum(y, 0.0)),
        np.where(program.equal | tight, np.inf, -np.maximum(y, 0.0)),
        sparse.csr_array(program.jacobian(x if slopes_at is None else slopes_at).T),
        np.where(x > program.upper - DUST, -np.inf, 0.0),
        np.where(x < program.lower + DUST, np.inf, 0.0),
    )
    region = replace(
        region,
        row_lower=region.row_lower - np.maximum(reduced, 0.0) * np.isinf(region.row_upper),
        row_upper=region.row_upper - np.minimum(reduced, 0.0) * np.isinf(region.row_lower),
    )
    held = model.held(program)
    stops = pick(np.array(model.no_current, np.intp), len(y))
    buys_back = (model.book.held & (model.book.quantity_mw == 0)).any()
    if (held.any() or model.no_current) and buys_back and not is_plain():
        # Prices that keep out infeasible rights would overpay the holdings that are bought back.
        # The plain route accepts that, since its prices must explain every award.
        rights = model.variables["accepted"].T @ model.book.is_type("obligation", "bilateral")
        region.row_lower[rights > 0] = -np.inf
    loose = undetermined(region)
    if loose.any():
        unexplained = (
            sparse.vstack([region.matrix[held], stops]),
            np.append(reduced[held], stops @ y),
        )
        y = y + best_step(
            region, loose, [_absolute(*unexplained), *_price_goals(auction, model, y)]
        )
    return np.where(np.abs(y) > DUST_PRICE / 100, y, 0.0)


def _price_goals(auction: Auction, model: Model, y: Floats) -> Iterator[Goal]:
    prices, shadows = model.prices, pick(model.limit_rows, len(y))
    above_floor = prices @ y - auction.price_floor
    yield Goal(prices, above_floor)
    yield Goal(-prices, -above_floor)
    if model.program.nonconvex is not None:
        reactive = pick(len(above_floor) + np.arange(len(above_floor)), len(y))
        yield _absolute(reactive, reactive @ y)
    yield _total(shadows, np.abs(model.program.bound[model.limit_rows]))
    yield Goal(prices)
    yield Goal(shadows[::-1])


def _absolute(matrix: Sparse, level: Floats) -> Goal:
    return Goal(sparse.vstack([matrix, -matrix], format="csr"), np.concatenate([level, -level]))


def _total(matrix: Sparse, weights: Floats) -> Goal:
    return Goal(sparse.csr_array(weights[None, :]) @ matrix)
