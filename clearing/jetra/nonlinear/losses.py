"""JETRA on a DC network with quadratic losses: O'Neill et al., section V."""

from dataclasses import replace

import numpy as np

from clearing.book import Book
from clearing.jetra.footprints import Footprints
from clearing.jetra.loading import limit_weights
from clearing.jetra.nonlinear import burning
from clearing.jetra.nonlinear.branch_and_bound import Found
from clearing.jetra.nonlinear.loss_supply import Allowance, allow_for_carried
from clearing.jetra.nonlinear.model import (
    Model,
    assemble,
    check_book,
    firm_orders_error,
    gate_limits,
    reservations,
    shared_bounds,
    withdrawals,
)
from clearing.jetra.nonlinear.outcome import burnt_field, outcome_of
from clearing.jetra.nonlinear.ties import settle_ties
from clearing.networks import losses, rows
from clearing.networks.dc import Grid, Limits
from clearing.networks.rows import Rows, Variables
from clearing.numerics.arrays import DUST_MW, Floats, by_id
from clearing.numerics.smooth import UNIT_MW
from clearing.outcome import Outcome
from schemas import Auction


def solve_losses(auction: Auction, grid: Grid, book: Book) -> Outcome:
    """Clear the book. Limits after outages join the program as they are reached."""
    check_book(book)
    footprints = Footprints(grid, book)
    limits = rows.distinct(rows.base_limits(grid) + gate_limits(grid, footprints))
    each = 1
    while True:
        model, allowed = allow_for_carried(auction, build(grid, book, footprints, limits))
        found = burning.search(auction, model)
        if found is None:
            raise firm_orders_error(book)
        optimum = settle_ties(auction, model, found.optimum)
        reached = _reached(model, optimum.point.x, each) + _reached(model, allowed.x, each)
        if not len(reached):
            return _outcome(model, replace(found, optimum=optimum), allowed)
        limits, each = rows.distinct(limits + reached), 2 * each


def build(grid: Grid, book: Book, footprints: Footprints, limits: Limits) -> Model:
    lines = np.arange(len(grid.lines))
    variables = Variables(shared_bounds(grid, book) | losses.flow_bounds(grid, lines))
    flows, withdrawn = losses.line_flows(grid, variables, lines), withdrawals(book, variables)
    loading = limit_weights(grid, limits) @ rows.with_constraints(grid, flows, withdrawn)

    # (10), with the quadratic losses below
    current_law = Rows(withdrawn + grid.incidence.T @ flows + losses.link_losses(grid, variables))
    capacity = Rows(  # (2), (3) and (4)
        loading + reservations(footprints, limits, variables), grid.capacity_mw(limits) / UNIT_MW
    )
    squares = losses.line_losses(grid, grid.line_numbers("loss"), flows)
    program = assemble(
        book, variables, [current_law, losses.voltage_law(grid, variables), capacity], squares
    )
    return Model(grid, book, variables, program, limits, footprints)


def _flows_mw(model: Model, x: Floats) -> Floats:
    flows = losses.line_flows(model.grid, model.variables, np.arange(len(model.grid.lines)))
    withdrawn = withdrawals(model.book, model.variables)
    return np.asarray(rows.with_constraints(model.grid, flows, withdrawn) @ x * UNIT_MW)


def _reached(model: Model, x: Floats | None, each: int) -> Limits:
    """Limits not yet in the program that are full or overfull: for each line, the worst few."""
    grid = model.grid
    if x is None or not grid.network.contingencies:
        return Limits.none()
    flows_mw = _flows_mw(model, x)
    limits, excess_mw = grid.overloads(flows_mw, -DUST_MW)
    # An outage that leaves a full line as it was adds nothing to that line's own limit.
    before_mw = limits.direction * flows_mw[limits.element] - grid.normal_mw(limits)
    new = (excess_mw > DUST_MW) | (np.abs(excess_mw - before_mw) > DUST_MW)
    new &= ~np.isin(limits.keys, model.limits.keys)
    ranked = limits[new][np.lexsort((-excess_mw[new], limits.element[new]))]
    return ranked[np.arange(len(ranked)) - np.searchsorted(ranked.element, ranked.element) < each]


def _outcome(model: Model, found: Found, allowed: Allowance) -> Outcome:
    grid, optimum = model.grid, found.optimum
    flows_mw = _flows_mw(model, optimum.point.x)
    lost_mw = losses.lost_mw(grid, flows_mw[: len(grid.lines)])
    fields = {"losses": by_id(grid.line_ids, lost_mw)}
    fields |= burnt_field(grid, burning.burnt_mw(model, optimum) - allowed.operator_mw)
    outcome = outcome_of(model, found, flows_mw, model.limits, optimum.point.y[model.limit_rows])
    return replace(
        outcome,
        raised_limits=allowed.raised_limits,
        notices=(*outcome.notices, *allowed.notices, *burning.repair_notices(model, optimum)),
        published=outcome.published | fields,
    )
