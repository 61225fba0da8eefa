"""What the optimum leaves open: who among equal orders is served, and the level of prices."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from clearing.book import Book
from clearing.jetra.feasible_set import FeasibleSet
from clearing.jetra.program import Optimum, Terms
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Floats
from clearing.settlement.products import product_key
from clearing.standard.auction import clear_energy
from schemas import Auction

_BALANCED = 1e-9


def by_energy_rules(
    auction: Auction, feasible: FeasibleSet, book: Book, terms: Terms
) -> Optimum | None:
    """Clear again under the standard auction's tie rules. A lower bound is a must-run order.

    None where carried positions do more than inject: reserve capacity, or raise a limit.
    """
    carried_mw = feasible.carried.injections_mw
    if carried_mw is None or len(feasible.carried_overloads()[0]):
        return None
    count, floors = len(book), np.flatnonzero(terms.lower_mw)
    columns = np.append(np.arange(count), floors)
    orders = [book.orders[column] for column in columns.tolist()]
    copied = ("participant", "type", "node", "sign", "priority", "virtual", "zonal")
    split = replace(
        book,
        orders=orders,
        ids=[order.id for order in orders],
        quantity_mw=np.append(terms.upper_mw - terms.lower_mw, terms.lower_mw[floors]),
        price=(book.price + book.slope * terms.lower_mw)[columns],
        slope=np.append(book.slope, np.zeros(len(floors))),
        firm=np.arange(len(columns)) >= count,
        minimum_mw=np.zeros(len(columns)),
        held_period=book.held_period[:0],
        **{field: getattr(book, field)[columns] for field in copied},
    )
    cleared = clear_energy(feasible.grid, split, auction.price_floor, carried_mw)
    if cleared is None:  # Rounding has put carried positions a hair over a limit.
        return None
    rows, shadow_prices = cleared.rows, cleared.duals[cleared.rows.equalities :]
    return Optimum(
        accepted_mw=terms.lower_mw + cleared.accepted_mw[:count],
        controls=cleared.point[rows.controls],
        prices=rows.values(cleared.duals)[: rows.node_count],
        rows=feasible.rows(rows.limits[: len(shadow_prices)]),
        shadow_prices=shadow_prices,
    )


def shared(book: Book, terms: Terms, accepted_mw: Floats, charges: Floats) -> Floats:
    """Share out the awards of marginal orders that are equal in product, side and price."""
    on_price = np.abs(terms.margins(accepted_mw, charges)) <= 10 * DUST_PRICE
    tied = np.flatnonzero(terms.movable & (terms.curvature == 0) & on_price).tolist()
    products = {at: book.orders[at].node or product_key(book.orders[at]) for at in tied}
    keys = {at: (product, book.sign[at], terms.value[at]) for at, product in products.items()}
    return share_among_equals(keys, book.priority, accepted_mw, terms.lower_mw, terms.upper_mw)


def share_among_equals(
    keys: Mapping[int, Hashable], priority: Floats, awards: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Rule 3: columns with one key keep their total, and get it by priority and then pro rata."""
    groups: dict[Hashable, list[int]] = {}
    for column, key in keys.items():
        groups.setdefault(key, []).append(column)
    awards = awards.copy()
    for group in (group for group in groups.values() if len(group) > 1):
        span, left = upper[group] - lower[group], (awards[group] - lower[group]).sum()
        _, tier = np.unique(priority[group], return_inverse=True)
        offered = np.bincount(tier, span)
        share = np.clip((left - np.cumsum(offered)) / offered + 1, 0, 1)
        awards[group] = lower[group] + share[tier] * span
    return awards


def levelled(
    auction: Auction,
    feasible: FeasibleSet,
    terms: Terms,
    accepted_mw: Floats,
    prices: Floats,
    charges: Floats,
) -> Floats:
    """Move each island's prices together to the lowest valid level that keeps them at the floor.

    Where only balanced rights are traded any level is valid, and the reference's price is zero.
    """
    grid, injections = feasible.grid, feasible.footprints.injections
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
    holds_up, holds_down = np.where(injects, [can_fall, can_rise], [can_rise, can_fall])
    least, most = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(least, island[holds_up], turning[holds_up])
    np.minimum.at(most, island[holds_down], turning[holds_down])
    rise: Floats = np.clip(wanted, np.minimum(least, 0), np.maximum(most, 0))
    return prices + rise[grid.island]
