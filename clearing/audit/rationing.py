"""A bid above the uniform price is refused only where it physically cannot be served."""

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import Finding, Findings, Flags, Floats, Ints, figure
from clearing.audit.loading import Loading
from clearing.audit.outages import LimitAt
from clearing.audit.redispatch import (
    ENTRIES_MAX,
    GAIN_MIN,
    NEAR,
    ShiftFactors,
    best_change,
    directions,
    shift_factors,
)


def check_forced(loading: Loading, full: ShiftFactors) -> Findings:
    """FEASIBILITYOPTIMIZATION: with every offer on call, no more value could have been served.

    Bids that the uniform price shut out may have had a claim on the network, or eased it. So the
    rationing is in order if, with some amounts of those bids, it reaches the most value.
    """
    evidence = loading.evidence
    columns, mw = evidence.columns, evidence.accepted_mw
    rationed_mw = evidence.by_column(evidence.result.rationed)
    if not (rationed_mw > NEAR).any() or _no_redispatch_serves_more(evidence, full):
        return
    orders = np.flatnonzero(~columns.held & (columns.quantity_mw > 0))
    rows = 2 * len(evidence.grid.element_ids) * (1 + len(evidence.outages.lost))
    if rows * max(len(orders), evidence.grid.node_count) > ENTRIES_MAX:
        return
    limits = _every_limit(evidence)
    most_mw = np.array([evidence.grid.limit_mw(*each) for each in limits])
    used_mw = loading.used_mw(limits, evidence.outages.weights_of(limits))
    factors, room_mw = shift_factors(evidence, limits), np.maximum(most_mw - used_mw, 0)
    hard, dropped = columns.firm & ~columns.regular, (columns.sign > 0) & ~columns.regular
    bounds = np.array([-mw, np.where(dropped, 0, columns.quantity_mw) - mw]) * ~hard
    value = (np.maximum(columns.price, 0) * columns.regular)[orders]
    nothing = np.empty((0, len(orders)))
    best = best_change(evidence, factors, orders, bounds[:, orders], value, nothing, room_mw)
    bounds[1, rationed_mw > 0] = NEAR
    held_back = best_change(evidence, factors, orders, bounds[:, orders], value, nothing, room_mw)
    if best is None or held_back is None or value @ (best - held_back) <= NEAR * value.max():
        return
    row = (best * (rationed_mw[orders] > 0)).argmax()
    message = (
        f"is rationed by {figure(rationed_mw[orders[row]])} MW, but the offers and the network "
        f"could serve {figure(best[row])} MW more of it"
    )
    yield Finding("rationing_not_forced", columns.name(orders[row]), message)


def _no_redispatch_serves_more(evidence: Evidence, full: ShiftFactors) -> bool:
    """The quick proof: no move at all serves more value of the bids above the uniform price."""
    columns = evidence.columns
    above = columns.regular & (columns.price > (evidence.result.uniform_price or 0.0))
    value = np.maximum(columns.price, 0) * above / max(columns.price.max(), NEAR)
    movable = ~columns.firm | columns.regular
    falls, rises = (each & movable for each in directions(evidence))
    rises &= columns.regular | (columns.sign < 0)
    up, down = _best_by_node(evidence, rises, value), _best_by_node(evidence, falls, -value)
    orders = np.concatenate([up, down])
    bounds = np.repeat([[0.0, -1.0], [1.0, 0.0]], [len(up), len(down)], axis=1)
    move = best_change(evidence, full, orders, bounds, value[orders], np.empty((0, len(orders))))
    return move is not None and value[orders] @ move <= GAIN_MIN


def _best_by_node(evidence: Evidence, among: Flags, score: Floats) -> Ints:
    """Of each node's bids and of its offers, the one of highest score."""
    columns = evidence.columns
    ranked = np.flatnonzero(among)[np.argsort(-score[among], kind="stable")]
    sides = 2 * columns.node[ranked] + (columns.sign[ranked] > 0)
    return ranked[np.unique(sides, return_index=True)[1]]


def _every_limit(evidence: Evidence) -> list[LimitAt]:
    grid, outages = evidence.grid, [None, *evidence.outages.lost]
    return [
        LimitAt(element, way, outage)
        for way, element in np.ndindex(grid.limits_mw.shape)
        for outage in (outages if element < grid.line_count else [None])
        if grid.limit_mw(element, way, outage) < np.inf
    ]
