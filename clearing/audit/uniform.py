"""The uniform purchase price: cost recovery, no surprise, and rationing only where it is forced."""

from itertools import pairwise

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import ROUNDING, SLACK, Finding, Findings, differs, figure, where
from clearing.audit.loading import Loading
from clearing.audit.moves import ENTRIES_MAX, NEAR, redispatch, steering
from clearing.audit.outages import LimitAt


def check_cost_recovery(evidence: Evidence, uniform_price: float) -> Findings:
    """Equation 7b: regular bids pay their zonal value. 7a: just what the other orders net."""
    columns, mw = evidence.columns, evidence.accepted_mw
    regular_mw = mw[columns.regular].sum()
    if evidence.terms.cost_recovery == "generation":
        equation, counted, sign = "7a", ~columns.regular & ~columns.held, -columns.sign
    else:
        equation, counted, sign = "7b", columns.regular, columns.sign
    zonal = columns.paths @ evidence.prices
    due, paid = (sign * mw * zonal)[counted].sum(), uniform_price * regular_mw
    net_mw = np.abs(columns.paths.T @ (sign * mw * counted)).sum()
    blur = 2 * ROUNDING * (regular_mw + net_mw) + SLACK + 1e-12 * np.abs(mw * zonal).sum()
    blur += evidence.blur_mw @ (np.abs(zonal) * counted + abs(uniform_price) * columns.regular)
    if abs(paid - due) > blur:
        message = (
            f"{figure(regular_mw)} MW at {figure(uniform_price)} bring in {figure(paid)} an hour, "
            f"but equation {equation} needs {figure(due)}"
        )
        yield Finding("cost_recovery", "uniform price", message)


def check_no_surprise(evidence: Evidence, uniform_price: float) -> Findings:
    """A bid below the uniform price gets nothing. One above it gets all that is not rationed."""
    columns, mw = evidence.columns, evidence.accepted_mw
    rationed_mw = evidence.by_column(evidence.result.rationed)
    lead = columns.price - uniform_price
    above, below = columns.regular & (lead > SLACK), columns.regular & (lead < -SLACK)
    wrong_total = differs(mw + rationed_mw, columns.quantity_mw, SLACK)

    def standing(at: int) -> str:
        return (
            f"bids {figure(columns.price[at])} for {figure(columns.quantity_mw[at])} MW against a "
            f"uniform price of {figure(uniform_price)}, and has {figure(mw[at])} MW with "
            f"{figure(rationed_mw[at])} MW rationed"
        )

    yield from where(
        "no_surprise", (above & wrong_total) | (below & (mw > 0)), columns.name, standing
    )
    may_ration = columns.regular & (lead > -ROUNDING) & ~wrong_total
    yield from where(
        "rationing", (rationed_mw < 0) | ((rationed_mw > 0) & ~may_ration), columns.name, standing
    )
    scarce = evidence.by_node(dict.fromkeys(evidence.result.scarce_zones, 1.0)) > 0
    yield from where(
        "rationing",
        (rationed_mw > SLACK) & may_ration & ~scarce[columns.node],
        columns.name,
        lambda at: f"is rationed, but {evidence.wires.node(columns.node[at])} is not called scarce",
    )


def check_forced(loading: Loading) -> Findings:
    """FEASIBILITYOPTIMIZATION: with every offer on call, no more value could have been served.

    Bids that the uniform price shut out may have had a claim on the network, or eased it. So a
    rationed bid is in order if, with some amounts of those bids, the most value is reached.
    """
    evidence, wires = loading.evidence, loading.wires
    columns, mw = evidence.columns, evidence.accepted_mw
    rationed_mw = evidence.by_column(evidence.result.rationed)
    outages = [None, *evidence.outages.lost]
    if not (rationed_mw > NEAR).any():
        return
    limits = [
        LimitAt(element, way, outage)
        for way, element in np.argwhere(np.isfinite(wires.limits_mw)).tolist()
        for outage in (outages if element < wires.line_count else [None])
    ]
    orders = np.flatnonzero(~columns.held & (columns.quantity_mw > 0))
    if len(limits) * max(len(orders), wires.node_count) > ENTRIES_MAX:
        return
    most_mw = np.array([wires.limits_mw[each.way, each.element] for each in limits])
    used_mw = loading.used_mw(limits, evidence.outages.weights_of(limits))
    steer, room_mw = steering(evidence, limits), np.maximum(most_mw - used_mw, 0)
    hard = columns.firm & ~columns.regular
    dropped = (columns.sign > 0) & ~columns.regular
    bounds = np.array([-mw, np.where(dropped, 0, columns.quantity_mw) - mw]) * ~hard
    value = (np.maximum(columns.price, 0) * columns.regular)[orders]
    nothing = np.empty((0, len(orders)))
    best = redispatch(evidence, steer, orders, bounds[:, orders], value, nothing, room_mw)
    bounds[1, rationed_mw > 0] = NEAR
    held_back = redispatch(evidence, steer, orders, bounds[:, orders], value, nothing, room_mw)
    if best is None or held_back is None or value @ (best - held_back) <= NEAR * value.max():
        return
    at = orders[(best * (rationed_mw[orders] > 0)).argmax()]
    message = (
        f"is rationed by {figure(rationed_mw[at])} MW, but the offers and the network could "
        f"serve {figure(best[orders == at][0])} MW more of it"
    )
    yield Finding("rationing_not_forced", columns.name(at), message)


def check_search(evidence: Evidence) -> Findings:
    """The result is the first of the balanced points listed, and none has more welfare."""
    result = evidence.result
    points = result.search.balanced_points if result.search else ()
    regular_mw = evidence.accepted_mw[evidence.columns.regular].sum()
    if not points:
        yield Finding("search", "result.search", "it lists no balanced point")
        return
    for name, listed, found, blur in (
        ("uniform price", points[0].uniform_price, result.uniform_price or 0.0, SLACK),
        ("regular volume", points[0].regular_volume, regular_mw, SLACK + evidence.blur_mw.sum()),
        ("welfare", points[0].welfare, result.welfare or 0.0, 1e-3),
    ):
        if abs(listed - found) > blur + 1e-10 * abs(found):
            message = f"its best point has a {name} of {figure(listed)}, not {figure(found)}"
            yield Finding("search", "result.search", message)
    for first, second in pairwise(points):
        if second.welfare > first.welfare + 1e-3 + 1e-10 * abs(first.welfare):
            message = (
                f"the point at {figure(second.uniform_price)} has welfare {figure(second.welfare)}, "
                f"above the {figure(first.welfare)} of a point preferred to it"
            )
            yield Finding("search", "result.search", message)
