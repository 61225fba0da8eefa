"""Section 4: a cleared auction as one energy price and a charge at each node."""

from collections import defaultdict
from typing import Any

import numpy as np

from clearing.book import Book, read_book
from clearing.networks.dc import Grid
from clearing.numerics.arrays import Floats, by_id, published, published_number
from clearing.standard.steps import sum_by
from schemas import Case, InputError, Result
from schemas.charges import ChargeReport, NodeAccount


def as_charges(case: Case, result: Result, reference: str | None = None) -> ChargeReport:
    """One auction's result, on the price of the `reference` node or else its own single price."""
    basis = _basis(case, result, reference)
    book = read_book(case.terms, case.network, case.orders)
    prices = np.array([result.prices[name] for name in book.node_ids])
    accepted_mw = np.array([result.awards.get(name, 0.0) for name in book.ids])
    order_prices = np.array([result.order_prices.get(name, 0.0) for name in book.ids])

    # What each order pays, and what it would if all energy had the one price and paths were free.
    paid = book.sign * accepted_mw * order_prices
    for_energy = book.sign * accepted_mw * book.paths.sum(axis=0) * basis["energy_price"]
    burdens, surplus = paid - for_energy, book.value(accepted_mw) - paid
    on_paths = ~book.is_type("energy")
    counter = result.capacity_charges
    return ChargeReport(
        auction=case.terms.id,
        **basis,
        charges=by_id(book.node_ids, basis["energy_price"] - prices),
        burdens=_by_participant(book, burdens),
        nodes=_accounts(book, prices, accepted_mw, surplus, burdens),
        path_surplus=published_number(surplus[on_paths].sum()),
        path_revenue=published_number(burdens[on_paths].sum()),
        loss_cost=round(float(-for_energy.sum()), 2) + 0.0,
        grid_revenue=published_number(paid.sum()),
        welfare=published_number(book.value(accepted_mw).sum()),
        flows=result.flows,
        shadow_prices=result.shadow_prices,
        counter_purchases=counter.counter_purchases if counter else None,
        counter_purchase_cost=counter.counter_purchase_cost if counter else None,
    )


def require_node(case: Case, reference: str | None) -> None:
    if reference is not None and all(node.id != reference for node in case.network.nodes):
        raise InputError("unknown_node", f"the reference {reference!r} is no node of the network")


def _basis(case: Case, result: Result, reference: str | None) -> dict[str, Any]:
    """The energy price that the charges are measured from, as in the columns of table 4.7."""
    require_node(case, reference)
    if reference is None:
        if result.capacity_charges is not None:
            return {"basis": "announced", "energy_price": result.capacity_charges.energy_price}
        if result.unconstrained_price is not None:
            return {"basis": "unconstrained", "energy_price": result.unconstrained_price}
        # A book with rights in it has no unconstrained price.
        grid = Grid(case.network)
        reference = grid.node_ids[grid.references(grid.island)[np.bincount(grid.island).argmax()]]
    return {"basis": "reference", "reference": reference, "energy_price": result.prices[reference]}


def _by_participant(book: Book, amounts: Floats) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for order, amount in zip(book.orders, amounts.tolist(), strict=True):
        totals[order.participant] += amount
    return {name: published_number(totals[name]) for name in sorted(totals)}


def _accounts(
    book: Book, prices: Floats, accepted_mw: Floats, surplus: Floats, burdens: Floats
) -> dict[str, NodeAccount]:
    """The three terms of (4.3), node by node."""
    energy = book.is_type("energy")
    sells, buys = energy & (book.sign < 0), energy & (book.sign > 0)
    parts = {
        "supply": (accepted_mw, sells),
        "demand": (accepted_mw, buys),
        "supply_surplus": (surplus, sells),
        "demand_surplus": (surplus, buys),
        "grid_revenue": (burdens, energy),
    }
    columns = {"price": prices.tolist()} | {
        name: published(sum_by(book.node[chosen], values[chosen], len(prices))).tolist()
        for name, (values, chosen) in parts.items()
    }
    return {
        node: NodeAccount(**{name: column[at] for name, column in columns.items()})
        for at, node in enumerate(book.node_ids)
    }
