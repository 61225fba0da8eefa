"""The uniform purchase price: cost recovery, no surprise, and rationing only where it is forced."""

from itertools import pairwise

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


def _recovered(evidence: Evidence) -> Floats:
    """By column: 1 or -1 where the order's zonal value counts in the cost to recover."""
    columns = evidence.columns
    if evidence.terms.cost_recovery == "generation":
        return -columns.sign * ~columns.regular * ~columns.held
    return columns.regular.astype(np.float64)


def recovered_mw(evidence: Evidence) -> Floats:
    """By node: the MW that the uniform price must pay for at the zonal price."""
    return np.asarray(evidence.columns.paths.T @ (_recovered(evidence) * evidence.accepted_mw))


def check_cost_recovery(evidence: Evidence, uniform_price: float) -> Findings:
    """Equation 7b: regular bids pay their zonal value. 7a: just what the other orders net."""
    columns, mw, net_mw = evidence.columns, evidence.accepted_mw, recovered_mw(evidence)
    regular_mw, zonal = mw[columns.regular].sum(), np.abs(columns.paths @ evidence.prices)
    due, paid = float(net_mw @ evidence.prices), uniform_price * regular_mw
    blur = 2 * ROUNDING * (regular_mw + np.abs(net_mw).sum()) + SLACK + 1e-12 * mw @ zonal
    blur += evidence.blur_mw @ (zonal * np.abs(_recovered(evidence)))
    blur += evidence.blur_mw @ columns.regular * abs(uniform_price)
    equation = "7a" if evidence.terms.cost_recovery == "generation" else "7b"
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
    lead = np.where(columns.firm, np.inf, columns.price - uniform_price)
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


def dearest_rationed(evidence: Evidence) -> Floats:
    """By node: the highest price of a rationed bid, which is that of the manual's PCGen."""
    columns = evidence.columns
    rationed = columns.regular & (evidence.by_column(evidence.result.rationed) > SLACK)
    dearest = np.full(evidence.grid.node_count, -np.inf)
    np.maximum.at(dearest, columns.node[rationed], columns.price[rationed])
    return dearest


def check_scarce_zones(evidence: Evidence) -> Findings:
    """A zone that rations is scarce, and one that serves every bid is not."""
    grid, columns = evidence.grid, evidence.columns
    scarce = evidence.by_node(dict.fromkeys(evidence.result.scarce_zones, 1.0)) > 0
    short = columns.regular & (evidence.accepted_mw < columns.quantity_mw)
    served = np.bincount(columns.node[short], minlength=grid.node_count) == 0
    yield from where(
        "scarce_zone",
        np.where(scarce, served, np.isfinite(dearest_rationed(evidence))),
        grid.node,
        lambda at: (
            "is scarce, yet serves every bid" if scarce[at] else "rations, but is not scarce"
        ),
    )


def check_search(evidence: Evidence) -> Findings:
    """The result is the first of the balanced points listed, and none has more welfare."""
    result = evidence.result
    if result.search is None:
        return
    points = result.search.balanced_points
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
                f"the point at {figure(second.uniform_price)} has welfare "
                f"{figure(second.welfare)}, above the {figure(first.welfare)} of one listed first"
            )
            yield Finding("search", "result.search", message)
