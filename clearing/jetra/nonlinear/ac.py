"""Clear a book on the AC model, and read the result off the optimum."""

from dataclasses import replace
from functools import partial

import numpy as np

from clearing.book import Book
from clearing.jetra.nonlinear.ac_model import AcModel, build
from clearing.jetra.nonlinear.ac_optimum import local_optimum, without_dust
from clearing.jetra.nonlinear.branch_and_bound import Found, branch_and_bound
from clearing.jetra.nonlinear.burning import burnt_mw, is_financial
from clearing.jetra.nonlinear.model import Model, check_book, withdrawals
from clearing.jetra.nonlinear.no_flow import carries_nothing, solve_without_flow
from clearing.jetra.nonlinear.outcome import burnt_field, outcome_of
from clearing.jetra.nonlinear.ties import settle_ties
from clearing.networks.ac.power_flow import node_numbers
from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.numerics.arrays import DUST_MW, Floats, by_id, published, published_number
from clearing.numerics.ipopt import Ipopt
from clearing.numerics.smooth import UNIT_MW, Point, pick
from clearing.outcome import Outcome
from clearing.wording import listed
from schemas import Auction, ClearingError, InputError
from schemas.result import Notice

_STATE_DECIMALS = 12
"""Across a reactance of 1e-4, the sixth decimal of a voltage is worth a whole Mvar."""
_LOCAL = Notice(
    code="local_optimum",
    message="the AC model is not convex: this is a local optimum, and revenue adequacy is not "
    "guaranteed",
)


def clear(auction: Auction, grid: Grid, book: Book) -> Outcome:
    check_book(book)
    _check_supply(grid, book)
    ac = build(grid, book, spare_allowed=is_financial(auction, book))
    model = ac.model
    if carries_nothing(model):
        found = solve_without_flow(auction, model)
        cause = "the book has no real or no reactive power to spare for the lines"
    else:
        ipopt = Ipopt(model.program, auction.time_limit_s)
        found = branch_and_bound(auction, model, partial(local_optimum, ac, ipopt))
        cause = "Ipopt reached no point that keeps to them all"
    if found is None:
        message = (
            "no AC power flow was found that keeps to the limits, takes every order without a "
            f"price, and supplies the real and reactive power that lines and shunts draw: {cause}"
        )
        raise ClearingError("not_converged", message)
    ac = replace(ac, model=model.with_rows_of(found.optimum.program))
    optimum = settle_ties(auction, ac.model, found.optimum, without_dust(ac, found.optimum.point.x))
    return _outcome(ac, replace(found, optimum=optimum))


def _check_supply(grid: Grid, book: Book) -> None:
    """Refuse an island whose offers fall short of its bids without a price, even with no losses."""
    injected_mw = -(pick(grid.island, grid.island.max() + 1).T @ book.paths) * book.sign
    supply_mw = injected_mw.maximum(0) @ book.quantity_mw
    demand_mw = (-injected_mw).maximum(0) @ book.lower_mw
    short = demand_mw > supply_mw + 10 * DUST_MW * len(book)
    # A negative resistance or conductance, as network reductions leave, makes energy.
    short[grid.island[grid.from_node[grid.line_numbers("resistance") < 0]]] = False
    short[grid.island[node_numbers(grid, "shunt_conductance") < 0]] = False
    for island in np.flatnonzero(short)[:1]:
        nodes = [repr(grid.node_ids[at]) for at in np.flatnonzero(grid.island == island)]
        place = f" at {listed(nodes)}, cut off from the rest" if grid.island.any() else ""
        message = (
            f"{supply_mw[island]:g} MW of supply cannot serve the {demand_mw[island]:g} MW "
            f"that are bid without a price{place}"
        )
        raise InputError("infeasible_must_run", message)


def _outcome(ac: AcModel, found: Found) -> Outcome:
    model, point = ac.model, found.optimum.point
    grid, count = model.grid, len(model.grid.nodes)
    entering_mva = ac.entering(point.x) * UNIT_MW
    entering_mw, loading_mva = entering_mva.real, np.abs(entering_mva).max(axis=0)
    injected_mw = -withdrawals(model.book, model.variables) @ point.x * UNIT_MW
    sent_mw = np.where(entering_mw[0] >= entering_mw[1], entering_mw[0], -entering_mw[1])
    monitored_mw = grid.constraint_lines @ np.where(grid.free, sent_mw, entering_mw[0])
    flows_mw = np.append(sent_mw, monitored_mw + grid.constraint_nodes @ injected_mw)
    outcome = outcome_of(model, found, flows_mw, *_shadow_prices(ac, point, entering_mw, flows_mw))
    voltages, angles = model.variables["voltage"] @ point.x, model.variables["angle"] @ point.x
    fields = burnt_field(grid, burnt_mw(model, found.optimum)) | {
        "reactive_prices": by_id(grid.node_ids, point.y[count : 2 * count]),
        "losses": by_id(grid.line_ids, entering_mw.sum(axis=0)),
        "voltages": _finely(grid, voltages),
        "angles": _finely(grid, np.degrees(angles)),
        "headroom": _headroom(model, outcome, np.append(loading_mva, flows_mw[len(grid.lines) :])),
    }
    return replace(
        outcome, notices=(_LOCAL, *outcome.notices), published=outcome.published | fields
    )


def _shadow_prices(
    ac: AcModel, point: Point, entering_mw: Floats, flows_mw: Floats
) -> tuple[Limits, Floats]:
    """Each end of a rating is priced in the direction of its real power, or else of the flow."""
    model, rated = ac.model, ac.rated
    ends = point.y[2 * len(model.grid.nodes) :][: 2 * len(rated)].reshape(2, len(rated))
    along_mw = entering_mw[:, rated] * [[1], [-1]]
    reverse = np.where(np.abs(along_mw) > DUST_MW, along_mw, flows_mw[rated]) < 0
    ways = Limits(np.tile(rated, 2), np.repeat([1, -1], len(rated)), np.full(ends.size, NO_OUTAGE))
    prices = (ends * ~reverse).sum(axis=0), (ends * reverse).sum(axis=0), point.y[model.limit_rows]
    return ways + model.limits, np.concatenate(prices)


def _headroom(model: Model, outcome: Outcome, loading: Floats) -> dict[str, float]:
    grid = model.grid
    forward, reverse = model.reserved_mw(outcome.accepted_mw)
    backwards = (published(outcome.flows_mw) < 0) & (np.arange(len(loading)) < len(grid.lines))
    room = np.where(backwards, grid.reverse_limit_mw - reverse, grid.limit_mw - forward) - loading
    finite = np.flatnonzero(np.isfinite(room))
    return {grid.element_ids[at]: published_number(max(room[at], 0)) for at in finite}


def _finely(grid: Grid, values: Floats) -> dict[str, float]:
    rounded = np.round(values, _STATE_DECIMALS) + 0.0
    return dict(zip(grid.node_ids, rounded.tolist(), strict=True))
