"""The figures that are derived from awards, prices and flows."""

import numpy as np

from clearing.audit.evidence import Evidence, listed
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
from clearing.audit.outages import FORWARD, REVERSE
from clearing.audit.prices import element_prices, sensitivities, shadow_blur


def _compare(field: str, found: float | None, expected: float | None, blur: float) -> Findings:
    if found is None and expected is None:
        return
    if found is None or expected is None or abs(found - expected) > blur + SLACK:
        shown, due = ("absent" if x is None else figure(x) for x in (found, expected))
        yield Finding(field, f"result.{field}", f"it is {shown}, but the awards make it {due}")


def check_totals(evidence: Evidence) -> Findings:
    """Welfare, volume, congestion rent and cost count the submitted orders, not the holdings."""
    result, columns = evidence.result, evidence.columns
    mw = evidence.accepted_mw * ~columns.held
    blur_mw = evidence.blur_mw + 1e-13 * mw
    value = columns.value(mw)
    value_blur = float(blur_mw @ (np.abs(columns.price) + np.abs(columns.slope * mw)))
    if not evidence.is_linked:
        yield from _compare("welfare", result.welfare, value.sum(), value_blur)
    if evidence.case.fixed_cost is not None:
        cost = evidence.case.fixed_cost - value[~columns.firm & ~columns.must_run].sum()
        yield from _compare("cost", result.cost, cost, value_blur + 1e-13 * abs(cost))
    bought = columns.is_type("energy") & (columns.sign > 0)
    yield from _compare("volume", result.volume, mw[bought].sum(), blur_mw[bought].sum())
    rent = float((columns.sign * mw) @ evidence.order_prices)
    rent_blur = (blur_mw + ROUNDING * (mw > 0)) @ np.abs(
        evidence.order_prices
    ) + ROUNDING * mw.sum()
    yield from _compare("congestion_rent", result.congestion_rent, rent, rent_blur)
    by_own_search = evidence.model != "dc" or evidence.terms.price_rule == "midpoint"
    out_of_branches = by_own_search and evidence.noticed("gap_not_reached")
    allowed = np.inf if out_of_branches or evidence.terms.time_limit_s else evidence.terms.gap
    # The gap is published rounded up.
    if result.gap is not None and not 0 <= result.gap <= allowed + 2 * ROUNDING:
        yield Finding("gap", "result.gap", f"it is {result.gap:g}, and may be 0 to {allowed:g}")


def _sells_only_power(evidence: Evidence) -> bool:
    return bool((evidence.columns.is_type("energy", "reactive") | evidence.columns.held).all())


def check_index_price(evidence: Evidence) -> Findings:
    columns, found = evidence.columns, evidence.result.index_price
    weights_mw = evidence.accepted_mw * columns.domestic_bids
    zonal, total_mw = evidence.prices[columns.node], weights_mw.sum()
    blur_mw = evidence.blur_mw * columns.domestic_bids
    if total_mw > 2 * blur_mw.sum() + SLACK and (found is not None or _sells_only_power(evidence)):
        mean = weights_mw @ zonal / total_mw
        blur = 2 * blur_mw @ np.abs(zonal - mean) / total_mw + 1e-12 * abs(mean)
        yield from _compare("index_price", found, mean, blur)
    elif not blur_mw.any() and not total_mw:
        yield from _compare("index_price", found, None, 0.0)


def check_unconstrained_price(evidence: Evidence) -> Findings:
    """With no network and the commitment fixed, it is the valid price nearest to the floor."""
    columns, price = evidence.columns, evidence.result.unconstrained_price
    counted = columns.is_type("energy") & ~columns.held
    counted &= (columns.minimum_mw == 0) | (evidence.awards_mw > 0)
    minimum_mw = columns.minimum_mw[counted]
    hard = (columns.firm & ~columns.regular)[counted]
    sign, quantity_mw = columns.sign[counted], columns.quantity_mw[counted]
    first, slope = columns.price[counted], np.abs(columns.slope[counted])
    sloped = slope > 0

    def excess_mw(trial: float) -> float:
        lead = sign * (first - trial)
        wanted_mw = quantity_mw * (hard | (lead > 0))
        along = sloped & ~hard
        wanted_mw[along] = np.clip(lead[along] / slope[along], 0, quantity_mw[along])
        return float(-sign @ np.maximum(wanted_mw, minimum_mw))

    dust_mw = 1e-13 * quantity_mw.sum()
    if excess_mw(np.inf) < -dust_mw or excess_mw(-np.inf) > dust_mw:
        return
    if price is None:
        must_serve_mw = quantity_mw @ (columns.firm[counted] & (sign > 0))
        if _sells_only_power(evidence) and must_serve_mw <= quantity_mw @ (sign < 0):
            yield Finding("missing", "result.unconstrained_price", "an energy auction must have it")
        return
    floor, step = evidence.terms.price_floor, 1e-3

    def is_flat(trial: float) -> bool:
        """On a steep slope, a step in price moves too few MW to tell from round-off."""
        lead = sign * (first - trial)
        return not (~hard & (lead > slope * minimum_mw) & (lead < slope * quantity_mw)).any()

    lower, higher, fault = price - step, price + step, None
    if (mw := excess_mw(price + SLACK)) < -SLACK - dust_mw:
        fault = f"demand exceeds supply there by {figure(-mw)} MW"
    elif (mw := excess_mw(price - SLACK)) > SLACK + dust_mw:
        fault = f"supply exceeds demand there by {figure(mw)} MW"
    elif lower > floor and is_flat(price - step / 2) and excess_mw(lower) >= -min(dust_mw, 1e-8):
        fault = "a lower price clears the book too"
    elif higher < floor and is_flat(price + step / 2) and excess_mw(higher) <= min(dust_mw, 1e-8):
        fault = "a price nearer the floor clears the book too"
    if fault:
        message = f"it is {figure(price)}, but {fault}"
        yield Finding("unconstrained_price", "result.unconstrained_price", message)


def check_shadow_prices(evidence: Evidence) -> Findings:
    grid = evidence.grid
    elements = np.array([limit.element for limit in evidence.binding], np.intp)
    signed = evidence.shadow_prices * [1 - 2 * limit.way for limit in evidence.binding]
    count = len(grid.element_ids)
    expected = np.bincount(elements, signed, count).astype(np.float64)
    terms = np.bincount(elements, minlength=count).astype(np.float64)
    found = evidence.by_element(evidence.result.shadow_prices)
    yield from where(
        "shadow_price",
        differs(found, expected, SLACK + ROUNDING * terms),
        grid.element,
        lambda at: f"has {figure(found[at])}, but its binding limits sum to {figure(expected[at])}",
    )


def check_headroom(evidence: Evidence, used_mw: Floats, blur_mw: float) -> Findings:
    """What is left before outages, in the direction of the flow. `used_mw` has both directions."""
    grid, headroom = evidence.grid, evidence.result.headroom
    left_mw = np.maximum(grid.limits_mw - used_mw, 0)
    is_line = np.arange(len(grid.element_ids)) < grid.line_count
    expected_mw = np.where(is_line & (evidence.loads_mw < 0), left_mw[REVERSE], left_mw[FORWARD])
    found_mw = listed(headroom, grid.element_ids, np.inf)
    wrong = differs(found_mw, expected_mw, blur_mw) | np.isinf(expected_mw)
    yield from where(
        "headroom",
        wrong & (found_mw != expected_mw),
        grid.element,
        lambda at: f"has {figure(found_mw[at])} MW of headroom, not {figure(expected_mw[at])} MW",
    )


def check_price_parts(evidence: Evidence) -> Findings:
    parts, grid, prices = evidence.result.price_parts, evidence.grid, evidence.prices
    if parts is None:
        return
    reference = grid.reference
    energy, congestion, loss = map(evidence.by_node, (parts.energy, parts.congestion, parts.loss))
    wrong = differs(energy, prices[reference], SLACK)
    wrong |= differs(energy + congestion + loss, prices, 2 * SLACK)
    if evidence.model == "dc":
        wrong |= differs(loss, 0 * loss, SLACK)
    elif not grid.free.any():
        cost = sensitivities(evidence, element_prices(evidence)[:, None])[:, 0]
        wrong |= differs(congestion, cost[reference] - cost, shadow_blur(evidence))
    yield from where(
        "price_parts",
        wrong,
        grid.node,
        lambda at: (
            f"its price {figure(prices[at])} does not split into energy {figure(energy[at])}, "
            f"congestion {figure(congestion[at])} and loss {figure(loss[at])}"
        ),
    )
