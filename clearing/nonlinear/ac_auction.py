"""Clear a book on the AC model, and read the result off the optimum."""

from dataclasses import replace
from functools import partial

import numpy as np

from clearing.arrays import DUST_MW, Floats, by_id, published_number
from clearing.book import Book
from clearing.grid import NO_OUTAGE, Grid, Limits
from clearing.nonlinear.ac_model import AcModel, build, free_flows, node_numbers
from clearing.nonlinear.conic import solve_conic
from clearing.nonlinear.integers import Found, branch_and_bound
from clearing.nonlinear.ipopt import Ipopt
from clearing.nonlinear.model import Model, check_book, withdrawals
from clearing.nonlinear.outcome import outcome_of
from clearing.nonlinear.polish import polish
from clearing.nonlinear.program import UNIT_MW, Optimum, Point, Program
from clearing.nonlinear.ties import settle_ties
from clearing.outcome import Outcome
from schemas import Auction, ClearingError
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
    ac = build(grid, book)
    model = ac.model
    if _must_idle(model):
        solve = partial(_solve_idle, model)
    else:
        solve = partial(_solve, model, Ipopt(model.program, ac.ends, auction.time_limit_s))
    found = branch_and_bound(auction, model, solve)
    if found is None:
        message = (
            "no AC power flow was found that meets the limits and the orders without a price. "
            "Lines and shunts draw real and reactive power even with no trade: the book must "
            "offer both"
        )
        raise ClearingError("infeasible", message)
    return _outcome(ac, replace(found, optimum=settle_ties(auction, model, found.optimum)))


def _solve(model: Model, ipopt: Ipopt, program: Program) -> Optimum | None:
    start = ipopt.solve(program, _flat_start(model, program))
    if start is None:
        return None
    return Optimum(program, polish(program, start) or start)


def _flat_start(model: Model, program: Program) -> Floats:
    x = np.zeros(len(program.cost))
    for block in ("accepted", "voltage"):
        at = model.variables.at(block)
        x[at] = (program.lower[at] + program.upper[at]) / 2
    x[model.variables.at("usage")] = 1.0
    return x


def _must_idle(model: Model) -> bool:
    """Whether the lines can carry nothing, for want of the power that any flow would use up.

    Ipopt cannot find that point: it has no multipliers unless the voltages are held.
    """
    grid, book = model.grid, model.book
    passive = (grid.line_numbers("tap") == 1).all() and not (
        grid.line_numbers("charging").any()
        or grid.shift_mw.any()
        or node_numbers(grid, "shunt_conductance").any()
        or node_numbers(grid, "shunt_susceptance").any()
    )

    def has_spare(injected: Floats) -> bool:
        most = np.where(injected > 0, book.quantity_mw, book.lower_mw)
        return bool(injected @ most > DUST_MW)

    meshed = ~grid.free
    resistive = (grid.line_numbers("resistance")[meshed] > 0).all()
    inductive = (grid.susceptance[meshed] > 0).all()
    return bool(passive) and (
        (resistive and not has_spare(-book.sign * book.paths.sum(axis=0)))
        or (inductive and not has_spare(-book.sign * book.is_type("reactive")))
    )


def _solve_idle(model: Model, program: Program) -> Optimum | None:
    """With one voltage and one angle in each area, what remains is convex."""
    area, voltage = model.grid.area, model.variables.at("voltage")
    low, high = np.zeros(len(area)), np.full(len(area), np.inf)
    np.maximum.at(low, area, program.lower[voltage])
    np.minimum.at(high, area, program.upper[voltage])
    x = np.zeros(len(program.cost))
    x[voltage] = np.clip(1.0, low, high)[area]
    idle = program.holding(abs(program.terms[-1].inputs).sum(axis=0) > 0, x)
    start = solve_conic(idle.tangent(x))
    point = start and polish(idle, start)
    return Optimum(idle, point) if point and (low <= high).all() else None


def _outcome(ac: AcModel, found: Found) -> Outcome:
    model, point = ac.model, found.optimum.point
    grid, count = model.grid, len(model.grid.nodes)
    entering_mw, loading_mva = _line_ends(ac, point.x)
    injected_mw = -withdrawals(model.book, model.variables) @ point.x * UNIT_MW
    flows_mw = np.append(
        np.where(entering_mw[0] >= entering_mw[1], entering_mw[0], -entering_mw[1]),
        grid.constraint_lines @ entering_mw[0] + grid.constraint_nodes @ injected_mw,
    )
    outcome = outcome_of(model, found, flows_mw, *_shadow_prices(ac, point, flows_mw))
    voltages, angles = model.variables["voltage"] @ point.x, model.variables["angle"] @ point.x
    fields = {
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
    lost_mw = grid.line_numbers("loss") * flows_mw**2
    entering_mw = np.array(
        [flows_mw + lost_mw * (flows_mw < 0), lost_mw * (flows_mw > 0) - flows_mw]
    )
    loading_mva = np.abs(flows_mw)
    meshed = np.flatnonzero(~grid.free)
    real, reactive, _ = ac.ends.powers(x)[: 2 * len(meshed)].T.reshape(3, 2, -1) * UNIT_MW
    entering_mw[:, meshed] = real
    loading_mva[meshed] = np.hypot(real, reactive).max(axis=0)
    return entering_mw, loading_mva


def _shadow_prices(ac: AcModel, point: Point, flows_mw: Floats) -> tuple[Limits, Floats]:
    """A rating's price is that of its two ends together, in the direction of the flow."""
    model, rated = ac.model, ac.rated
    ends = point.y[2 * len(model.grid.nodes) :][: 2 * len(rated)].reshape(2, -1)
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
