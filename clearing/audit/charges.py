"""The `charges` design: one price less announced charges, then counter-purchases."""

from decimal import Decimal

import numpy as np

from clearing.audit.completeness import entries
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
from clearing.audit.loading import Loading
from clearing.audit.money import check_by_order, hours_of
from clearing.audit.prices import check_orders
from schemas.charges import Announcement, ChargesOutcome


def check_entries(evidence: Evidence, outcome: ChargesOutcome) -> Findings:
    nodes, orders = set(evidence.grid.node_ids), set(evidence.columns.ids)
    for field, found, ids in (
        ("charges", outcome.charges, nodes),
        ("counter_purchases", outcome.counter_purchases, orders),
        ("compensation", outcome.compensation, orders),
        ("observed.prices", outcome.observed.prices, nodes),
        ("observed.injections", outcome.observed.injections, nodes),
        ("observed.withdrawals", outcome.observed.withdrawals, nodes),
    ):
        yield from entries(f"capacity_charges.{field}", found, ids)


def check_charges(evidence: Evidence, outcome: ChargesOutcome) -> Findings:
    """The market is audited as it stood before the counter-purchases, and then those are."""
    moved_mw = evidence.by_column(outcome.counter_purchases)
    first_mw = evidence.awards_mw - moved_mw
    awards = dict(zip(evidence.columns.ids, first_mw.tolist(), strict=False))
    market = evidence.with_awards(awards)
    yield from _one_price(evidence, outcome)
    yield from check_orders(market)
    yield from _first_awards(market, moved_mw)
    yield from _observed(market, outcome)
    if moved_mw.any():
        yield from _needed(market)

    columns = evidence.columns
    gained = columns.value(evidence.awards_mw) - columns.value(first_mw)
    due = (columns.sign * evidence.order_prices * moved_mw - gained) * hours_of(evidence)
    blur = 2 * ROUNDING * (np.abs(moved_mw) + np.abs(evidence.margin)) * (moved_mw != 0)
    yield from check_by_order(evidence, "compensation", outcome.compensation, due, blur)
    total = sum(outcome.compensation.values(), Decimal("0.00"))
    if total != outcome.counter_purchase_cost:
        message = f"it is {outcome.counter_purchase_cost}, but compensation adds up to {total}"
        yield Finding("compensation", "result.capacity_charges.counter_purchase_cost", message)


def _one_price(evidence: Evidence, outcome: ChargesOutcome) -> Findings:
    grid, prices = evidence.grid, evidence.prices
    announced = evidence.terms.announced or Announcement()
    charges, shown = evidence.by_node(announced.charges), evidence.by_node(outcome.charges)
    yield from where(
        "charge",
        differs(shown, charges, SLACK),
        grid.node,
        lambda at: f"is charged {figure(shown[at])}, but {figure(charges[at])} was announced",
    )
    single = prices + charges
    island_price = single[np.unique(grid.island, return_index=True)[1]]
    seen = evidence.by_node(outcome.observed.prices)
    yield from where(
        "single_price",
        differs(single, island_price[grid.island], 2 * SLACK) | differs(seen, prices, SLACK),
        grid.node,
        lambda at: (
            f"has the price {figure(prices[at])} (observed as {figure(seen[at])}), which is not "
            f"{figure(island_price[grid.island[at]])} less its charge of {figure(charges[at])}"
        ),
    )
    sizes = np.bincount(grid.island)
    if np.abs(island_price[sizes == sizes.max()] - outcome.energy_price).min() > 2 * SLACK:
        message = f"{figure(outcome.energy_price)} is not the price of the largest island"
        yield Finding("single_price", "result.capacity_charges.energy_price", message)
    estimates = {evidence.find(each): each.shadow_price for each in announced.estimates}
    used = dict(zip(evidence.binding, evidence.shadow_prices.tolist(), strict=True))
    for limit in sorted(filter(None, {*estimates, *used}), key=str):
        found, due = used.get(limit, 0.0), estimates.get(limit, 0.0)
        if abs(found - due) > SLACK:
            message = f"has the shadow price {figure(found)}, but {figure(due)} was announced"
            yield Finding("charge", evidence.outages.name(limit), message)


def _first_awards(market: Evidence, moved_mw: Floats) -> Findings:
    grid, columns, mw = market.grid, market.columns, market.accepted_mw
    least_mw = columns.quantity_mw * columns.firm
    yield from where(
        "counter_purchase",
        (mw < least_mw - SLACK) | (mw > columns.quantity_mw + SLACK),
        columns.name,
        lambda at: (
            f"is moved by {figure(moved_mw[at])} MW from {figure(mw[at])} MW, "
            "which is not an award that it could have had"
        ),
    )
    blur_mw = market.injected_blur_mw + abs(columns.paths).T @ (2 * ROUNDING * (moved_mw != 0))
    excess_mw = np.bincount(grid.island, market.injected_mw)
    yield from where(
        "counter_purchase",
        np.abs(excess_mw) > SLACK + np.bincount(grid.island, blur_mw),
        lambda at: f"the island of {grid.node(int((grid.island == at).argmax()))}",
        lambda at: (
            f"before counter-purchases, sales exceed purchases by {figure(excess_mw[at])} MW"
        ),
    )


def _observed(market: Evidence, outcome: ChargesOutcome) -> Findings:
    """The next period's charges are made from these totals."""
    seen = outcome.observed
    net_mw = market.by_node(seen.injections) - market.by_node(seen.withdrawals)
    if seen.estimates != (market.terms.announced or Announcement()).estimates:
        message = "they are not the estimates that were announced"
        yield Finding("observation", "result.capacity_charges.observed.estimates", message)
    orders = abs(market.columns.paths).T @ (market.awards_mw != 0)
    yield from where(
        "observation",
        differs(net_mw, market.injected_mw, SLACK + 2 * ROUNDING * orders),
        market.grid.node,
        lambda at: (
            f"is observed to put in {figure(net_mw[at])} MW net, "
            f"but the single-price awards put in {figure(market.injected_mw[at])} MW"
        ),
    )


def _needed(market: Evidence) -> Findings:
    """Where nothing steers the flows, the single-price awards must have overloaded a limit."""
    grid = market.grid
    if grid.free.any() or grid.shifters:
        return
    loading = Loading(market, grid.loads_of(market.injected_mw), market.accepted_mw)
    tight = (loading.before_outages_mw > grid.limits_mw - loading.blur_mw).any()
    if not tight and not any(loading.near_after_outages()):
        message = "the single-price awards kept to every limit, and needed none"
        yield Finding("counter_purchase", "result.capacity_charges.counter_purchases", message)
