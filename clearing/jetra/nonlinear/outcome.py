"""From an optimum to the awards, prices and notices that both network models publish."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import lsqr

from clearing.jetra.integers import published_gap
from clearing.jetra.loading import limit_weights
from clearing.jetra.nonlinear.branch_and_bound import Found
from clearing.jetra.nonlinear.burning import burnt_mw
from clearing.jetra.nonlinear.links import direction_notices
from clearing.jetra.nonlinear.model import Model
from clearing.networks.dc import Grid, Limits
from clearing.numerics.arrays import DUST_PRICE, Floats, by_id, published
from clearing.numerics.smooth import UNIT_MW, pick
from clearing.outcome import Outcome
from clearing.wording import listed
from schemas.result import Notice


def outcome_of(
    model: Model, found: Found, flows_mw: Floats, limits: Limits, shadow_prices: Floats
) -> Outcome:
    grid, book, point = model.grid, model.book, found.optimum.point
    accepted_mw = np.minimum(point.x[: len(book)] * UNIT_MW, book.quantity_mw)
    prices = model.prices @ point.y
    controls = np.zeros(len(grid.control_lines))
    controls[~grid.free[grid.control_lines]] = np.degrees(model.variables["shift"] @ point.x)
    gap = None if found.gap is None else published_gap(found.gap)
    fields: dict[str, Any] = {"phase_shifts": grid.phase_shifts(controls), "gap": gap}
    order_prices = book.sign * (model.program.matrix.T @ point.y)[: len(book)]
    if (options := book.is_type("option")).any():
        order_prices[options] = _option_prices(model, limits, shadow_prices)[options]
    return Outcome(
        accepted_mw=accepted_mw,
        order_prices=order_prices,
        prices=prices,
        flows_mw=flows_mw,
        binding=grid.binding(limits, shadow_prices),
        reserved_mw=model.reserved_mw(accepted_mw),
        loss_prices=_loss_prices(model, prices, limits, shadow_prices),
        notices=(
            *_no_energy(model, found),
            *_burnt(model, found),
            *_cut_short(found),
            *direction_notices(model, found.optimum),
        ),
        published={name: value for name, value in fields.items() if value is not None},
    )


def burnt_field(grid: Grid, surplus_mw: Floats) -> dict[str, Any]:
    burnt = {node: mw for node, mw in by_id(grid.node_ids, surplus_mw).items() if mw}
    return {"burnt": burnt} if burnt else {}


def _option_prices(model: Model, limits: Limits, shadow_prices: Floats) -> Floats:
    """By column. An option is only bought back here, for what it reserves on a lossless grid."""
    footprints, priced = model.footprints, shadow_prices > DUST_PRICE
    reserved = np.maximum(limit_weights(model.grid, limits[priced]) @ footprints.option_flows, 0)
    by_path = np.einsum("ij,i->j", reserved, shadow_prices[priced])
    return np.asarray(abs(footprints.options).T @ by_path)


def _loss_prices(model: Model, prices: Floats, limits: Limits, shadow_prices: Floats) -> Floats:
    """What remains of each price after the reference node's, and the limits' on a lossless grid.

    Areas that only free lines join have no distribution factors. Between them, congestion is the
    price gap that best fits those lines' shadow prices.
    """
    grid = model.grid
    weights = limit_weights(grid, limits).T @ shadow_prices
    lossless = grid.weighted_sensitivities(weights[:, None])
    congestion = -lossless.on_nodes[0]
    if grid.free.any():
        congestion += _area_levels(model, lossless.on_controls[0][grid.free[grid.control_lines]])
    rest = prices - congestion
    return np.asarray(rest - rest[grid.references(grid.island)][grid.island])


def _area_levels(model: Model, gaps: Floats) -> Floats:
    grid = model.grid
    links = grid.incidence[np.flatnonzero(grid.free)] @ pick(grid.area, grid.area_count)
    return np.asarray(lsqr(links, -gaps, atol=1e-14, btol=1e-14)[0][grid.area])


def _no_energy(model: Model, found: Found) -> tuple[Notice, ...]:
    """Said only if it keeps some order out: holding those flows still then has a price."""
    program, point, book = found.optimum.program, found.optimum.point, model.book
    held = model.held(program)
    unfilled = (point.x < program.upper)[: len(book)] & book.is_type("obligation", "bilateral")
    worth = np.append(program.reduced_cost(point)[held], point.y[list(model.no_current)])
    message = (
        "the book has no energy to spare for losses, so lines can carry no more. Balanced rights "
        "are infeasible by themselves: they need forward energy beside them, or a source that "
        "outweighs the sink"
    )
    if model.program.nonconvex is not None:
        message += ". On an AC network, lines also need reactive power, and room for it both ways"
    said = (np.abs(worth) > DUST_PRICE).any() or (len(worth) and unfilled.any())
    return (Notice(code="no_energy_for_losses", message=message),) if said else ()


def _burnt(model: Model, found: Found) -> tuple[Notice, ...]:
    surplus_mw = burnt_mw(model, found.optimum)
    nodes = [repr(model.grid.node_ids[at]) for at in np.flatnonzero(published(surplus_mw))]
    message = (
        f"the awards put in {surplus_mw.sum():.6g} MW more than buyers take and lines lose. That "
        f"energy is burnt at {listed(nodes)}, where it is worth nothing, and is not counted in "
        "the losses"
    )
    return (Notice(code="energy_burnt", message=message),) if nodes else ()


def _cut_short(found: Found) -> tuple[Notice, ...]:
    if not found.cut_short:
        return ()
    message = f"the search among orders with min_quantity stopped at a gap of {found.gap:.3g}"
    return (Notice(code="gap_not_reached", message=message),)
