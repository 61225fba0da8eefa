"""Feasibility: the awards are within their orders, and the flows follow from the awards."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import (
    ROUNDING,
    SLACK,
    Finding,
    Findings,
    Floats,
    differs,
    figure,
    where,
)
from clearing.audit.holdings import holder_and_product


def check_awards(evidence: Evidence) -> Findings:
    columns, mw = evidence.columns, evidence.accepted_mw

    def against(words: str, bound_mw: Floats, at: int) -> str:
        return f"awarded {figure(mw[at])} MW, {words} {figure(bound_mw[at])} MW"

    quantity_mw, minimum_mw = columns.quantity_mw, columns.minimum_mw
    yield from where(
        "bounds",
        (mw < 0) | (mw > quantity_mw),
        columns.name,
        lambda at: against("outside its range of 0 to", quantity_mw, at),
    )
    yield from where(
        "must_run",
        columns.firm & ~columns.regular & ~columns.held & (mw < quantity_mw - SLACK),
        columns.name,
        lambda at: against("but it has no price and must get all", quantity_mw, at),
    )
    yield from where(
        "minimum_quantity",
        (mw > 0) & (mw < minimum_mw - SLACK),
        columns.name,
        lambda at: against("below its minimum of", minimum_mw, at),
    )


def check_option_sales(evidence: Evidence) -> Findings:
    """A sale frees what an option reserves, so nobody may sell more than it carries."""
    case, columns = evidence.case, evidence.columns
    options = columns.is_type("option")
    sales = options & (columns.sign < 0) & (evidence.accepted_mw > 0)
    if not sales.any():
        return
    items, mw = case.orders + case.holdings, columns.sign * evidence.accepted_mw
    mw[columns.partial] = (columns.sign * columns.quantity_mw)[columns.partial]
    net_mw: dict[Hashable, dict[str | None, float]] = defaultdict(lambda: defaultdict(float))
    for at in np.flatnonzero(sales | (options & columns.held)).tolist():
        period = case.holdings[at - columns.order_count].period if columns.partial[at] else None
        net_mw[holder_and_product(items[at])][period] += mw[at]
    for at in np.flatnonzero(sales).tolist():
        net = net_mw[holder_and_product(items[at])]
        least_mw = net[None] + min((net[name] for name in case.terms.periods), default=0.0)
        if least_mw < -SLACK - evidence.blur_mw[sales].sum():
            message = f"leaves its holder with {figure(least_mw)} MW of the option"
            yield Finding("option_not_held", columns.name(at), message)


def line_losses_mw(evidence: Evidence) -> Floats:
    """The losses that the published flows cause."""
    flows_mw = evidence.flows_mw
    return loss_factors(evidence) * flows_mw**2 + loss_shares(evidence) * np.abs(flows_mw)


def loss_shares(evidence: Evidence) -> Floats:
    """By line: the share of its flow that a link loses."""
    if evidence.model == "dc":
        return np.zeros(evidence.grid.line_count)
    return np.nan_to_num(evidence.grid.of_lines("loss_share"))


def loss_factors(evidence: Evidence) -> Floats:
    """Under `ac` a line with reactance loses by its resistance instead."""
    grid = evidence.grid
    if evidence.model == "dc":
        return np.zeros(grid.line_count)
    return grid.of_lines("loss") * (grid.free | (evidence.model == "losses"))


def check_balance(evidence: Evidence) -> Findings:
    """Kirchhoff's current law at every node: O'Neill's (10), held with equality."""
    grid, flows_mw = evidence.grid, evidence.flows_mw
    lost_mw = line_losses_mw(evidence)
    receiver = np.where(flows_mw >= 0, grid.end, grid.start)
    leaving_mw = grid.incidence @ flows_mw + np.bincount(receiver, lost_mw, grid.node_count)
    leaving_mw += evidence.by_node(evidence.result.burnt)
    line_blur_mw = ROUNDING + 1e-12 * np.abs(flows_mw)
    blur_mw = SLACK + evidence.injected_blur_mw + abs(grid.incidence) @ line_blur_mw
    yield from where(
        "balance",
        differs(leaving_mw, evidence.injected_mw, blur_mw * (1 + (evidence.model == "losses"))),
        grid.node,
        lambda at: (
            f"the awards put in {figure(evidence.injected_mw[at])} MW, "
            f"but its lines take away {figure(leaving_mw[at])} MW"
        ),
    )
    if "losses" in evidence.omitted:
        return
    published_mw = evidence.by_element(evidence.result.losses)
    yield from where(
        "losses",
        differs(published_mw[: grid.line_count], lost_mw, SLACK),
        grid.element,
        lambda at: (
            f"a flow of {figure(flows_mw[at])} MW loses {figure(lost_mw[at])} MW, "
            f"not {figure(published_mw[at])} MW"
        ),
    )


def check_periods(evidence: Evidence) -> Findings:
    """The awards of a strip balance every period only if its own holdings balance each alike."""
    grid, columns = evidence.grid, evidence.columns
    if len(columns.by_period) < 2:
        return
    excess_mw = [
        np.bincount(grid.area, evidence.injected_by(mw)) for mw in evidence.period_awards_mw()
    ]
    spread_mw = np.ptp(excess_mw, axis=0)
    yield from where(
        "balance",
        spread_mw > SLACK + 2 * ROUNDING * len(evidence.case.holdings),
        lambda at: f"the area of {grid.node(int((grid.area == at).argmax()))}",
        lambda at: (
            f"its holdings put in {figure(spread_mw[at])} MW more in one period than another"
        ),
    )


def check_kirchhoff(evidence: Evidence) -> Findings:
    """The voltage law (11): no other flows bring the same MW to every node on these reactances."""
    grid = evidence.grid
    flows_mw = np.where(grid.free, 0.0, evidence.flows_mw)
    shifted_mw = -grid.mw_per_radian * np.radians(evidence.shift_degrees)
    natural_mw = flows_mw - shifted_mw
    expected_mw = grid.flows_of((grid.incidence @ natural_mw)[:, None])[:, 0] + shifted_mw
    shift_blur_mw = np.abs(grid.mw_per_radian[grid.shifters]).sum() * np.radians(ROUNDING)
    # Each line's rounding reaches a loop through a transfer factor, and few of those are large.
    blur_mw = SLACK + ROUNDING * min(grid.line_count, 200) + shift_blur_mw
    yield from where(
        "kirchhoff",
        differs(flows_mw, expected_mw, blur_mw + 1e-10 * np.abs(natural_mw).max(initial=0)),
        grid.element,
        lambda at: (
            f"carries {figure(flows_mw[at])} MW, "
            f"but the reactances give it {figure(expected_mw[at])} MW"
        ),
    )


def constraint_blur_mw(evidence: Evidence) -> Floats:
    grid = evidence.grid
    on_lines = abs(grid.on_lines) @ np.full(grid.line_count, ROUNDING)
    return np.asarray(on_lines + abs(grid.on_nodes) @ evidence.injected_blur_mw)


def check_settings(evidence: Evidence, flows_mw: Floats) -> Findings:
    """Each constraint's published sum over these flows, and each phase shifter's range."""
    grid, degrees = evidence.grid, evidence.shift_degrees
    expected_mw = grid.with_constraints(flows_mw, evidence.injected_mw)
    expected_mw[: grid.line_count] = evidence.flows_mw
    blur_mw = np.concatenate([np.zeros(grid.line_count), constraint_blur_mw(evidence)])
    yield from where(
        "constraint_sum",
        differs(evidence.loads_mw, expected_mw, SLACK + blur_mw),
        grid.element,
        lambda at: (
            f"its terms add up to {figure(expected_mw[at])} MW, "
            f"not {figure(evidence.loads_mw[at])} MW"
        ),
    )
    low, high = shift_ranges(evidence)
    yield from where(
        "phase_shift",
        (degrees < low - SLACK) | (degrees > high + SLACK),
        grid.element,
        lambda at: (
            f"is shifted by {figure(degrees[at])} degrees, "
            f"outside its range of {figure(low[at])} to {figure(high[at])}"
        ),
    )


def shift_ranges(evidence: Evidence) -> Floats:
    """The least and the most phase shift of each line, in degrees."""
    ranges = np.tile(evidence.shift_degrees, (2, 1))
    for at in evidence.grid.shifters:
        ranges[:, at] = evidence.case.network.lines[at].phase_shift_range
    return ranges
