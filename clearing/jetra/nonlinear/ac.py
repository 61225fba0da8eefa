"""Clear a book on the AC model, and read the result off the optimum."""

from dataclasses import replace
from functools import partial

import numpy as np

from clearing.book import Book
from clearing.jetra.nonlinear.ac_model import AcModel, build, with_closed_gates
from clearing.jetra.nonlinear.burning import burnt_mw, is_financial
from clearing.jetra.nonlinear.integers import Found, branch_and_bound
from clearing.jetra.nonlinear.model import Model, check_book, withdrawals
from clearing.jetra.nonlinear.no_flow import carries_nothing, solve_without_flow
from clearing.jetra.nonlinear.outcome import burnt_field, outcome_of
from clearing.jetra.nonlinear.ties import settle_ties
from clearing.networks import losses
from clearing.networks.ac.power_flow import free_flows
from clearing.networks.dc import NO_OUTAGE, Grid, Limits
from clearing.numerics.arrays import DUST_MW, Floats, by_id, published_number
from clearing.numerics.ipopt import Ipopt
from clearing.numerics.newton import polish
from clearing.numerics.smooth import UNIT_MW, Optimum, Point, Program
from clearing.outcome import Outcome
from schemas import Auction, ClearingError
from schemas.result import Notice

_STATE_DECIMALS = 12
"""Across a reactance of 1e-4, the sixth decimal of a voltage is worth a whole Mvar."""
_POLISH_STEPS = 30
"""Where prices are nearly zero, hundreds of bounds are in doubt and Ipopt is the quicker way."""
_LOCAL = Notice(
    code="local_optimum",
    message="the AC model is not convex: this is a local optimum, and revenue adequacy is not "
    "guaranteed",
)


def clear(auction: Auction, grid: Grid, book: Book) -> Outcome:
    check_book(book)
    ac = build(grid, book, spare_allowed=is_financial(auction, book))
    model = ac.model
    if carries_nothing(model):
        found, cause = solve_without_flow(auction, model), "no line can carry power"
    else:
        ipopt = Ipopt(model.program, auction.time_limit_s)
        found = branch_and_bound(auction, model, partial(_solve, ac, ipopt))
        cause = f"Ipopt ended with {ipopt.status}"
    if found is None:
        message = (
            f"no AC power flow was found ({cause}). There may be none within the limits that takes "
            "every order without a price, and supplies the real and reactive power that lines and "
            "shunts draw"
        )
        raise ClearingError("not_converged", message)
    return _outcome(ac, replace(found, optimum=settle_ties(auction, model, found.optimum)))


def _solve(ac: AcModel, ipopt: Ipopt, program: Program) -> Optimum | None:
    start = ipopt.solve(program, _flat_start(ac.model, program))
    if start and (closed := with_closed_gates(ac, program, start.x)):
        program, start = closed, ipopt.solve(closed, start.x)
    if start is None:
        return None
    point = polish(program, start, _POLISH_STEPS) or ipopt.solve(
        program, _flat_start(ac.model, program), sharp=True
    )
    return Optimum(program, point or start)


def _flat_start(model: Model, program: Program) -> Floats:
    x = np.zeros(len(program.cost))
    for block in ("accepted", "voltage"):
        at = model.variables.at(block)
        x[at] = (program.lower[at] + program.upper[at]) / 2
    x[model.variables.at("usage")] = 1.0
    return x


def _outcome(ac: AcModel, found: Found) -> Outcome:
    model, point = ac.model, found.optimum.point
    grid, count = model.grid, len(model.grid.nodes)
    entering_mw, loading_mva = _line_ends(ac, point.x)
    injected_mw = -withdrawals(model.book, model.variables) @ point.x * UNIT_MW
    sent_mw = np.where(entering_mw[0] >= entering_mw[1], entering_mw[0], -entering_mw[1])
    monitored_mw = grid.constraint_lines @ np.where(grid.free, sent_mw, entering_mw[0])
    flows_mw = np.append(sent_mw, monitored_mw + grid.constraint_nodes @ injected_mw)
    outcome = outcome_of(model, found, flows_mw, *_shadow_prices(ac, point, flows_mw))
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


def _line_ends(ac: AcModel, x: Floats) -> tuple[Floats, Floats]:
    """Real MW entering each line at its `from` and `to` ends, and the MVA at its busier end."""
    grid = ac.model.grid
    flows_mw = free_flows(grid, ac.model.variables) @ x * UNIT_MW
    lost_mw = losses.lost_mw(grid, flows_mw)
    entering_mw = np.array(
        [flows_mw + lost_mw * (flows_mw < 0), lost_mw * (flows_mw > 0) - flows_mw]
    )
    loading_mva = np.abs(flows_mw)
    meshed = np.flatnonzero(~grid.free)
    real, reactive, _ = (
        ac.branches.powers(x)[: 2 * len(meshed)].T.reshape(3, 2, len(meshed)) * UNIT_MW
    )
    entering_mw[:, meshed] = real
    loading_mva[meshed] = np.hypot(real, reactive).max(axis=0)
    return entering_mw, loading_mva


def _shadow_prices(ac: AcModel, point: Point, flows_mw: Floats) -> tuple[Limits, Floats]:
    """A rating's price is that of its two ends together, in the direction of the flow."""
    model, rated = ac.model, ac.rated
    ends = point.y[2 * len(model.grid.nodes) :][: 2 * len(rated)].reshape(2, len(rated))
    ratings = Limits(rated, np.where(flows_mw[rated] < 0, -1, 1), np.full(len(rated), NO_OUTAGE))
    return ratings + model.limits, np.append(ends.sum(axis=0), point.y[model.limit_rows])


def _headroom(model: Model, outcome: Outcome, loading: Floats) -> dict[str, float]:
    grid = model.grid
    forward, reverse = model.reserved_mw(outcome.accepted_mw)
    backwards = (outcome.flows_mw < -DUST_MW) & (np.arange(len(loading)) < len(grid.lines))
    room = np.where(backwards, grid.reverse_limit_mw - reverse, grid.limit_mw - forward) - loading
    finite = np.flatnonzero(np.isfinite(room))
    return {grid.element_ids[at]: published_number(room[at]) for at in finite}


def _finely(grid: Grid, values: Floats) -> dict[str, float]:
    rounded = np.round(values, _STATE_DECIMALS) + 0.0
    return dict(zip(grid.node_ids, rounded.tolist(), strict=True))
