"""The dual side of the proof: prices follow from shadow prices, and orders answer to prices."""

from collections import defaultdict

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import ROUNDING, SLACK, Findings, Floats, Ints, differs, figure, where
from clearing.audit.outages import LimitAt
from clearing.audit.physics import loss_factors, loss_shares, shift_ranges

_LIMITS_AT_ONCE = 256


def shadow_blur(evidence: Evidence) -> float:
    """How far the rounding of the shadow prices can move a price that is made from them."""
    grid = evidence.grid
    on_nodes = abs(grid.on_nodes).max(axis=1).toarray().ravel() if grid.on_nodes.nnz else 0.0
    constraints = abs(grid.on_lines).sum(axis=1) + 2 * on_nodes
    reach = np.concatenate([np.ones(grid.line_count), constraints])
    return 2 * SLACK + 2 * ROUNDING * float((abs(evidence.binding_weights) @ reach).sum())


def element_prices(evidence: Evidence) -> Floats:
    """By element: what one more MW of its flow costs, over all the limits that it loads."""
    return np.asarray(evidence.binding_weights.T @ evidence.shadow_prices)


def line_gains(evidence: Evidence) -> tuple[Floats, float]:
    """What one more MW on each line would gain, and the blur of that.

    It gains the price of what arrives, less the price where it leaves and its shadow prices.
    """
    grid, flows_mw, factors = evidence.grid, evidence.flows_mw, loss_factors(evidence)
    on_lines, on_nodes = grid.split(element_prices(evidence))
    prices = evidence.prices + on_nodes
    marginal_loss = 2 * factors * flows_mw
    arriving = np.where(flows_mw >= 0, prices[grid.end], prices[grid.start])
    gain = prices[grid.end] - prices[grid.start] - marginal_loss * arriving - on_lines
    gain = _with_link_losses(evidence, gain, prices)
    blur = shadow_blur(evidence) + 1e-9 * np.abs(prices).max()
    blur += ROUNDING * (np.abs(marginal_loss) + 2 * factors * np.abs(arriving)).sum()
    return gain * ~evidence.starved[grid.start], float(blur)


def _with_link_losses(evidence: Evidence, gain: Floats, prices: Floats) -> Floats:
    """A link loses either way, so an idle one has only to gain by neither direction.

    One that the result says was held to a direction has only to gain nothing in that one.
    """
    grid, flows_mw, shares = evidence.grid, evidence.flows_mw, loss_shares(evidence)
    forward, backward = gain - shares * prices[grid.end], gain + shares * prices[grid.start]
    ahead, astern = np.maximum(forward, 0), np.minimum(backward, 0)
    idle = np.where(ahead > -astern, ahead, astern)
    if evidence.noticed("link_direction_fixed"):
        idle = np.where(shares > 0, np.minimum(ahead, -astern), idle)
    return np.select([flows_mw > 0, flows_mw < 0], [forward, backward], idle)


def check_burning(evidence: Evidence) -> Findings:
    """Energy vanishes only where it is worth nothing, and never without a notice.

    It appears only where the operator covers what carried positions or fixed phase shifts lose.
    """
    grid, burnt_mw = evidence.grid, evidence.by_node(evidence.result.burnt)
    if not burnt_mw.any():
        return
    worth = evidence.prices + grid.split(element_prices(evidence))[1]
    may_burn = evidence.noticed("energy_burnt") & (np.abs(worth) <= shadow_blur(evidence))
    loses_anyway = evidence.columns.carried.any() or evidence.shift_degrees.any()
    may_cover = evidence.noticed("losses_covered") and evidence.terms.stage == "forward"
    yield from where(
        "burning",
        ((burnt_mw > 0) & ~may_burn) | ((burnt_mw < 0) & (not (may_cover and loses_anyway))),
        grid.node,
        lambda at: (
            f"disposes of {figure(burnt_mw[at])} MW worth {figure(worth[at])} each, "
            "with no notice or no cause"
        ),
    )


def check_free_lines(evidence: Evidence) -> Findings:
    """A freely chosen flow leaves no gap between its ends' prices but shadow prices and losses."""
    grid, (gain, blur) = evidence.grid, line_gains(evidence)
    yield from where(
        "congestion",
        grid.free & differs(gain, 0 * gain, blur),
        grid.element,
        lambda at: (
            f"joins prices {figure(evidence.prices[grid.start[at]])} and "
            f"{figure(evidence.prices[grid.end[at]])}, and shadow prices and losses "
            f"leave {figure(gain[at])} of the gap unexplained"
        ),
    )


def check_congestion(evidence: Evidence) -> Findings:
    """No rerouting that Kirchhoff's laws allow would gain anything.

    On a lossless grid this is the manuals' rho = lambda - sum(mu x S) - sum(nu x A).
    """
    grid, (gain, blur) = evidence.grid, line_gains(evidence)
    unexplained = -grid.factors_of(gain[:, None])[:, 0]
    if np.abs(unexplained).max() > blur:
        for area in np.unique(grid.area[np.abs(unexplained) > blur]):
            unexplained[grid.area == area] -= np.quantile(
                unexplained[grid.area == area], 0.5, method="nearest"
            )
    yield from where(
        "congestion",
        differs(unexplained, 0 * unexplained, blur),
        grid.node,
        lambda at: (
            f"has the price {figure(evidence.prices[at])}, but its neighbours' prices and the "
            f"shadow prices give {figure(evidence.prices[at] - unexplained[at])}"
        ),
    )
    yield from _shifters(evidence, gain, blur)


def _shifters(evidence: Evidence, gain: Floats, blur: float) -> Findings:
    """More shift takes flow off a line of positive reactance. A gain there must be out of reach."""
    grid, degrees = evidence.grid, evidence.shift_degrees
    low, high = shift_ranges(evidence)
    upward = -gain * np.sign(grid.mw_per_radian)
    yield from where(
        "phase_shift",
        ((upward > blur) & (degrees < high - SLACK)) | ((upward < -blur) & (degrees > low + SLACK)),
        grid.element,
        lambda at: (
            f"is shifted by {figure(degrees[at])} degrees, though moving it would gain "
            f"{figure(abs(gain[at]))} for each MW rerouted"
        ),
    )


def mvar_per_unit(evidence: Evidence) -> Floats:
    """By column: the Mvar withdrawn at its node by one unit bought."""
    ratios = [each.mvar_per_mw or 0.0 for each in evidence.columns.products]
    return np.array(ratios) + evidence.columns.is_type("reactive")


def product_prices(evidence: Evidence) -> tuple[Floats, Floats]:
    """By column: the price that the nodal prices and the shadow prices give, and its blur."""
    columns, result = evidence.columns, evidence.result
    expected = columns.paths @ evidence.prices
    size = abs(columns.paths) @ np.ones(evidence.grid.node_count)
    blur = ROUNDING * (2 + size) + 1e-13 * (abs(columns.paths) @ np.abs(evidence.prices))
    expected[columns.regular] = result.uniform_price
    if result.reactive_prices:
        mvar = mvar_per_unit(evidence)
        expected += mvar * evidence.by_node(result.reactive_prices)[columns.node]
        blur += np.abs(mvar) * ROUNDING
    shadow: dict[LimitAt | None, float] = defaultdict(float)
    shadow.update(zip(evidence.binding, evidence.shadow_prices.tolist(), strict=True))
    for at, part in columns.flowgates():
        expected[at] += part.weight * shadow[evidence.find(part)]
        blur[at] += part.weight * ROUNDING
    options = columns.is_type("option")
    final = options & columns.held & (evidence.terms.stage != "forward")
    expected[final] = np.maximum(expected[final], 0)
    if len(traded := np.flatnonzero(options & ~final)):
        expected[traded] = reservation_prices(evidence, traded).sum(axis=0)
        blur[traded] += shadow_blur(evidence) * size[traded]
    return expected, blur


def check_order_prices(evidence: Evidence) -> Findings:
    expected, blur = product_prices(evidence)
    yield from where(
        "order_price",
        differs(evidence.order_prices, expected, blur),
        evidence.columns.name,
        lambda at: (
            f"is priced at {figure(evidence.order_prices[at])}, "
            f"but the published prices make it {figure(expected[at])}"
        ),
    )


def sensitivities(evidence: Evidence, weights: Floats) -> Floats:
    """Nodes by limits: the use of each by one MW injected, for elements-by-limits weights."""
    on_lines, on_nodes = evidence.grid.split(weights)
    return evidence.grid.factors_of(on_lines) + on_nodes


def reservation_prices(evidence: Evidence, options: Ints) -> Floats:
    """For each batch of binding limits and each option: the price of what it reserves there."""
    paths, weights = evidence.columns.paths[options], evidence.binding_weights
    costs = [np.zeros(len(options))]
    for first in range(0, len(evidence.binding), _LIMITS_AT_ONCE):
        batch = slice(first, first + _LIMITS_AT_ONCE)
        use = -(paths @ sensitivities(evidence, weights[batch].T.toarray()))
        costs.append(np.maximum(use, 0) @ evidence.shadow_prices[batch])
    return np.array(costs)


def check_orders(evidence: Evidence) -> Findings:
    """No order would rather have more or less at its price. Regular bids have their own rule.

    With the integers fixed, an order with a minimum is either out or free between its bounds.
    """
    columns, mw, margin = evidence.columns, evidence.accepted_mw, evidence.margin
    free = ~columns.firm & ~columns.regular & ((mw > 0) | (columns.minimum_mw == 0))
    wants_more = (margin > evidence.margin_blur) & (mw < columns.quantity_mw - SLACK)
    if evidence.starved.any():
        needs_lines = columns.is_type("obligation", "bilateral")
        wants_more &= ~(needs_lines & (abs(columns.paths) @ evidence.starved > 0))
    wants_less = (margin < -evidence.margin_blur) & (mw > columns.minimum_mw + SLACK)
    yield from where(
        "order_against_price",
        free & (wants_more | wants_less),
        columns.name,
        lambda at: (
            f"{'bids' if columns.sign[at] > 0 else 'asks'} "
            f"{figure(columns.price[at] + columns.slope[at] * mw[at])} against a price of "
            f"{figure(evidence.order_prices[at])}, yet has {figure(mw[at])} "
            f"of its {figure(columns.quantity_mw[at])} MW"
        ),
    )
