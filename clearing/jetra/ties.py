"""What the optimum leaves open: who among equal orders is served, and the level of prices."""

from collections.abc import Hashable

import numpy as np

from clearing.book import Book
from clearing.jetra.program import Terms
from clearing.jetra.space import Space
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Floats
from clearing.settlement.products import product_key
from schemas import Auction

_BALANCED = 1e-9


def shared(book: Book, terms: Terms, accepted_mw: Floats, charges: Floats) -> Floats:
    """Orders equal in product, side and price are served by priority, then pro rata."""
    on_price = np.abs(terms.margins(accepted_mw, charges)) <= 10 * DUST_PRICE
    groups: dict[Hashable, list[int]] = {}
    for column in np.flatnonzero(terms.movable & (terms.curvature == 0) & on_price).tolist():
        order = book.orders[column]
        place = order.node if order.type == "energy" else product_key(order)
        groups.setdefault((place, book.sign[column], terms.value[column]), []).append(column)
    accepted_mw, span_mw = accepted_mw.copy(), terms.upper_mw - terms.lower_mw
    for group in (np.array(group) for group in groups.values() if len(group) > 1):
        left_mw = (accepted_mw[group] - terms.lower_mw[group]).sum()
        _, level = np.unique(book.priority[group], return_inverse=True)
        offered_mw = np.bincount(level, span_mw[group])
        share = np.clip((left_mw - np.cumsum(offered_mw)) / offered_mw + 1, 0, 1)
        accepted_mw[group] = terms.lower_mw[group] + share[level] * span_mw[group]
    return accepted_mw


def levelled(
    auction: Auction,
    space: Space,
    terms: Terms,
    accepted_mw: Floats,
    prices: Floats,
    charges: Floats,
) -> Floats:
    """Move each island's prices together to the lowest valid level that keeps them at the floor.

    Where only balanced rights are traded any level is valid, and the reference's price is zero.
    """
    grid, injections = space.grid, space.footprints.injections
    count = int(grid.island.max()) + 1
    net = injections.sum(axis=0)
    columns = np.flatnonzero(np.abs(net) > _BALANCED)
    island = grid.island[injections.indices[injections.indptr[columns]]]
    lowest = np.full(count, np.inf)
    np.minimum.at(lowest, grid.island, prices)
    has_energy = np.bincount(island, minlength=count) > 0
    wanted = np.where(
        has_energy, auction.price_floor - lowest, -prices[grid.references(grid.island)]
    )

    # A rise adds rise x net to a column's margin, which changes sign at `turning`.
    turning = -terms.margins(accepted_mw, charges)[columns] / net[columns]
    can_rise = (accepted_mw < terms.upper_mw - DUST_MW)[columns]
    can_fall = (accepted_mw > terms.lower_mw + DUST_MW)[columns]
    injects = net[columns] > 0
    holds_up, holds_down = (
        np.where(injects, can_fall, can_rise),
        np.where(injects, can_rise, can_fall),
    )
    least, most = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(least, island[holds_up], turning[holds_up])
    np.minimum.at(most, island[holds_down], turning[holds_down])
    rise: Floats = np.clip(wanted, np.minimum(least, 0), np.maximum(most, 0))
    return prices + rise[grid.island]
