"""An order that should be served in full is cut only where it physically cannot be."""

import numpy as np
from scipy import sparse

from clearing.audit.evidence import Evidence
from clearing.audit.findings import NEAR, SLACK, Finding, Findings, Floats, Ints, figure
from clearing.audit.linear import UndecidedError
from clearing.audit.program import AT_BOUND, Program


def feasibility_program(evidence: Evidence, fixed_mw: Floats) -> tuple[Program, Ints, Floats]:
    """A program in which every order that is not fixed or regular is on call, at no cost.

    A node's offers are one variable, and so are its bids. The bids' variables and MW are returned.
    """
    columns = evidence.columns
    program = Program(evidence, fixed_mw, np.zeros(0, np.intp))
    orders = np.flatnonzero(~columns.regular & (columns.quantity_mw > fixed_mw))
    sides = 2 * columns.node[orders] + (columns.sign[orders] > 0)
    _, first, group = np.unique(
        np.where(columns.is_type("energy")[orders], sides, -1 - orders), True, True
    )
    sign = columns.sign[orders[first]]
    quantity_mw = np.bincount(group, columns.quantity_mw[orders]).astype(np.float64)
    injects = columns.injections(orders[first])
    variables = program.add_columns(0 * sign, 0.0, quantity_mw, injects)
    return program, variables[sign > 0], quantity_mw[sign > 0]


def check_curtailed(evidence: Evidence) -> Findings:
    """`curtailed` lists what was cut from each offer without a price, and nothing else."""
    columns, listed_mw = evidence.columns, evidence.by_column(evidence.result.curtailed)
    cut_mw = (columns.quantity_mw - evidence.accepted_mw) * columns.must_run
    for at in np.flatnonzero(np.abs(listed_mw - cut_mw) > SLACK)[:1].tolist():
        message = (
            f"is listed as curtailed by {figure(listed_mw[at])} MW, "
            f"but {figure(cut_mw[at])} MW of an offer without a price were cut"
        )
        yield Finding("curtailed", columns.name(at), message)


def check_curtailment_forced(evidence: Evidence) -> Findings:
    """Under `standard`, offers without a price are cut only if no dispatch takes them all."""
    columns, cut_mw = evidence.columns, evidence.by_column(evidence.result.curtailed)
    if evidence.terms.design != "standard" or evidence.model != "dc" or cut_mw.sum() <= NEAR:
        return
    fixed_mw = columns.quantity_mw * (columns.firm | columns.must_run)
    if feasibility_program(evidence, fixed_mw)[0].solve_within_limits():
        message = "is curtailed, but the bids and the network can take every offer without a price"
        if not columns.minimum_mw.any():
            yield Finding("curtailment_not_forced", columns.name(int(cut_mw.argmax())), message)


def servable_mw(evidence: Evidence) -> Floats | Finding:
    """By column: what FEASIBILITYOPTIMIZATION leaves of each regular bid, or why none can be right.

    Several answers can be equally good, so it takes one that agrees with the result.
    """
    columns, count = evidence.columns, evidence.grid.node_count
    bids = np.flatnonzero(columns.regular & (columns.quantity_mw > 0))
    node, asked_mw = columns.node[bids], columns.quantity_mw[bids]
    least_mw, most_mw = (each[bids] for each in _published_range_mw(evidence))
    if (least_mw > most_mw).any():
        name = columns.name(bids[(least_mw - most_mw).argmax()])
        return Finding("search", name, "its award does not agree with what it was truncated to")
    fixed_mw = columns.quantity_mw * (columns.firm & ~columns.regular)
    demand_mw = np.bincount(node, asked_mw, count).astype(np.float64)
    if _each_zone_serves_itself(evidence, fixed_mw, demand_mw):
        return _untruncated_mw(evidence, bids, most_mw)
    program, zonal_bids, zonal_mw = feasibility_program(evidence, fixed_mw)
    takes = -sparse.eye_array(count, format="csc")
    all_demand = program.add_columns(np.zeros(count), demand_mw, demand_mw, takes)
    if program.solve_within_limits():
        return _untruncated_mw(evidence, bids, most_mw)

    program.set_bounds(all_demand, 0.0, 0.0)
    program.set_bounds(zonal_bids, 0.0, 0.0)
    value = np.maximum(columns.price[bids], 0)
    served = program.add_columns(-value, 0.0, asked_mw, takes[:, node])
    if not program.solve_within_limits():
        # A contract or a forced flow needs the non-regular bids, which then count as a cost.
        program.set_bounds(zonal_bids, 0.0, zonal_mw)
        program.set_cost(np.append(served, zonal_bids), np.append(-value, np.ones(len(zonal_mw))))
        if not program.solve_within_limits():
            raise UndecidedError("its orders without a price only just fit")
    least_cost, best_mw = program.objective, program.values[served]
    if not evidence.result.scarce_zones and (asked_mw - best_mw).max() > NEAR:
        zone = evidence.grid.node(node[(asked_mw - best_mw).argmax()])
        return Finding("scarce_zone", zone, "cannot serve every bid, but no zone is scarce")

    program.set_bounds(served, least_mw, most_mw)
    most_cost = least_cost + 1e-3 + 1e-11 * abs(least_cost)
    if not program.solve_within_limits() or program.objective > most_cost:
        return _not_forced(evidence, bids, best_mw - most_mw)
    ranked = np.lexsort([node, columns.priority[bids], -columns.price[bids], ~columns.firm[bids]])
    for cost in (-np.ones(len(bids)), np.arange(-len(bids), 0.0)):  # volume, then rank
        program.keep_optimal()
        program.set_cost(served[ranked], cost)
        if not program.solve_within_limits():
            raise UndecidedError("the ties among its truncated bids could not be settled")
    found_mw, mw = program.values[served], np.zeros(len(columns.products))
    mw[bids] = np.where(found_mw < asked_mw - AT_BOUND, np.maximum(found_mw, 0), asked_mw)
    return mw


def _each_zone_serves_itself(evidence: Evidence, fixed_mw: Floats, demand_mw: Floats) -> bool:
    """The quick proof that nothing is scarce: the network could stand idle."""
    columns, grid = evidence.columns, evidence.grid
    offers = columns.is_type("energy") & (columns.sign < 0) & ~columns.firm
    needed_mw = demand_mw - evidence.injected_by(fixed_mw)
    offered_mw = evidence.injected_by(columns.quantity_mw * offers)
    can_idle = (grid.limits_mw >= 0).all() and not (grid.shifters or evidence.shift_degrees.any())
    return bool(can_idle and ((needed_mw >= 0) & (needed_mw <= offered_mw)).all())


def _untruncated_mw(evidence: Evidence, bids: Ints, most_mw: Floats) -> Floats | Finding:
    columns = evidence.columns
    withheld_mw = columns.quantity_mw[bids] - most_mw
    if withheld_mw.max(initial=0) > NEAR:
        return _not_forced(evidence, bids, withheld_mw)
    if evidence.result.scarce_zones:
        raise UndecidedError("its zones are scarce by a hair or not at all")
    return columns.quantity_mw * columns.regular


def _published_range_mw(evidence: Evidence) -> tuple[Floats, Floats]:
    """The least and the most that each regular bid was truncated to, as far as the result says."""
    columns, search = evidence.columns, evidence.result.search
    quantity_mw, least_mw = columns.quantity_mw, evidence.accepted_mw
    most_mw = quantity_mw - evidence.by_column(evidence.result.rationed)
    if search and search.truncated is not None:
        cut = evidence.by_column(dict.fromkeys(search.truncated, 1.0)) > 0
        stated_mw = np.where(cut, evidence.by_column(search.truncated), quantity_mw)
        least_mw, most_mw = np.maximum(least_mw, stated_mw), np.minimum(most_mw, stated_mw)
    return np.maximum(least_mw - SLACK, 0), np.minimum(most_mw + SLACK, quantity_mw)


def _not_forced(evidence: Evidence, bids: Ints, withheld_mw: Floats) -> Finding:
    at = withheld_mw.argmax()
    if withheld_mw[at] <= 0:
        message = "the truncated bids are not those that serve the most value"
        return Finding("rationing_not_forced", "result.rationed", message)
    message = f"is cut, but {figure(withheld_mw[at])} MW more of it could be served"
    return Finding("rationing_not_forced", evidence.columns.name(bids[at]), message)
