"""From a solver's arrays to the published result, before any money moves."""

from dataclasses import replace
from typing import Any

import numpy as np

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.notices import notices_on
from clearing.numerics.arrays import DUST_MW, by_id, published, published_number
from clearing.outcome import Outcome
from clearing.standard import single_price, steps_of
from clearing.standard.steps import Steps, sum_by
from clearing.surplus import offered_at_floor
from schemas import Case, Result
from schemas.result import Binding, PriceParts


def report(case: Case, grid: Grid, book: Book, outcome: Outcome) -> Result:
    count = len(book.ids)
    fields: dict[str, Any] = {
        "auction": case.terms.id,
        "prices": by_id(grid.node_ids, outcome.prices),
        "price_parts": _price_parts(grid, outcome),
        "awards": by_id(book.ids, outcome.accepted_mw[:count]),
        "order_prices": by_id(book.ids, outcome.order_prices[:count]),
        "held_prices": tuple(published(outcome.order_prices[count:]).tolist()),
        "flows": by_id(grid.element_ids, outcome.flows_mw),
        "shadow_prices": by_element(outcome.binding),
        "headroom": _headroom(grid, outcome),
        "binding": outcome.binding,
        "raised_limits": outcome.raised_limits,
        "notices": notices_on(case.terms, grid, book, outcome),
    }
    fields |= _totals(case, book, outcome) | _reference_prices(case, grid, book, outcome)
    # Validation would only copy these dictionaries, which hold an entry for every order.
    return Result.model_construct(**fields | outcome.published)


def _totals(case: Case, book: Book, outcome: Outcome) -> dict[str, Any]:
    traded_mw = np.where(book.held, 0.0, outcome.accepted_mw)
    value = book.value(traded_mw)
    totals = {
        "welfare": value.sum(),
        "volume": traded_mw[book.is_type("energy") & (book.sign > 0)].sum(),
        "congestion_rent": (book.sign * traded_mw * outcome.order_prices).sum(),
    }
    if case.fixed_cost is not None:
        totals["cost"] = case.fixed_cost - value[~book.firm].sum()
    return {name: published_number(total) for name, total in totals.items()}


def _reference_prices(case: Case, grid: Grid, book: Book, outcome: Outcome) -> dict[str, Any]:
    """The unconstrained price and the index price, which only an energy auction has."""
    on_paths = ~(book.is_type("energy", "reactive") | book.held)
    if on_paths.any() and case.terms.design not in ("standard", "uppo"):
        return {}
    if outcome.published.get("curtailed"):
        book = offered_at_floor(book)
    unconstrained = single_price(_committed_steps(book, outcome), case.terms.price_floor)
    # With no network, a contract drops out only if its sink takes just what its source gives.
    if on_paths.any() and np.abs(book.paths.sum(axis=0)[on_paths]).max() > DUST_MW / 100:
        unconstrained = None
    buys = book.is_type("energy") & (book.sign > 0) & ~book.held & ~book.zonal
    buys &= ~grid.external[book.node]
    bought_mw = outcome.accepted_mw[buys]
    index = None
    if bought_mw.sum() > DUST_MW:
        index = (outcome.prices[book.node[buys]] * bought_mw).sum() / bought_mw.sum()
    prices = {"unconstrained_price": unconstrained, "index_price": index}
    return {name: published_number(price) for name, price in prices.items() if price is not None}


def _committed_steps(book: Book, outcome: Outcome) -> Steps:
    """With the integers fixed: a lumpy order is out, or must run to its minimum."""
    if not book.minimum_mw.any():
        return steps_of(book, ~book.held)
    rejected = (book.minimum_mw > 0) & (published(outcome.accepted_mw) == 0)
    steps = steps_of(book, ~book.held & ~rejected)
    minimum_mw = book.minimum_mw[steps.column]
    # A bid is in the base already, and its minimum is only the end of its step.
    running_mw = minimum_mw * (book.sign[steps.column] < 0)
    return replace(
        steps,
        base_mw=steps.base_mw + sum_by(steps.node, running_mw, len(steps.base_mw)),
        quantity_mw=steps.quantity_mw - minimum_mw,
        price=steps.price + steps.slope * running_mw,
    )


def _price_parts(grid: Grid, outcome: Outcome) -> PriceParts:
    prices = published(outcome.prices)
    energy = prices[grid.references(grid.island)[grid.island]]
    loss = np.zeros(len(prices)) if outcome.loss_prices is None else published(outcome.loss_prices)
    return PriceParts.model_construct(
        energy=by_id(grid.node_ids, energy),
        congestion=by_id(grid.node_ids, prices - energy - loss),
        loss={} if outcome.loss_prices is None else by_id(grid.node_ids, loss),
    )


def by_element(binding: tuple[Binding, ...]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for limit in binding:
        signed = limit.shadow_price if limit.direction == "forward" else -limit.shadow_price
        totals[limit.element] = totals.get(limit.element, 0.0) + signed
    return {element: published_number(total) for element, total in sorted(totals.items())}


def _headroom(grid: Grid, outcome: Outcome) -> dict[str, float]:
    """What is left of each limit in the direction of its flow, before outages."""
    flows_mw = outcome.flows_mw
    forward_mw, reverse_mw = outcome.reserved_mw or (0.0, 0.0)
    in_reverse = (published(flows_mw) < 0) & (np.arange(len(flows_mw)) < len(grid.lines))
    headroom_mw = np.where(
        in_reverse,
        grid.reverse_limit_mw + flows_mw - reverse_mw,
        grid.limit_mw - flows_mw - forward_mw,
    )
    limited = np.flatnonzero(np.isfinite(headroom_mw))
    ids = [grid.element_ids[at] for at in limited.tolist()]
    return by_id(ids, np.maximum(headroom_mw[limited], 0.0))
