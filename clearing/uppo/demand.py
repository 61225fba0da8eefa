"""The regular bids as one falling demand curve."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.book import Book
from clearing.numerics.arrays import Floats, Ints
from clearing.standard.steps import Steps, single_price, sum_by
from clearing.uppo.scarcity import Scarcity


@dataclass(frozen=True)
class Demand:
    """Bids from the dearest down, in levels of equal price. Boundary k follows the first k levels.

    Must-serve bids lie above every level, so boundary 0 has already served them.
    """

    node: Ints
    quantity_mw: Floats
    """By bid: its MW after truncation."""
    value: Floats
    """Each bid's price, or the cap."""
    first: Ints
    """By boundary: how many bids lie before it."""
    volume_mw: Floats
    """By boundary: the MW of the bids before it."""
    worth: Floats
    """By boundary: the value of the bids before it."""
    level_price: Floats
    scarcity_price: Floats
    """By node: the price of its dearest truncated bid, or minus infinity."""
    scarce_from: Ints
    """By node: the boundary from which that truncation binds."""

    def __len__(self) -> int:
        return len(self.level_price)

    def served_mw(self, boundary: int) -> Floats:
        """By node: the bids before this boundary."""
        bids = slice(self.first[boundary])
        return sum_by(self.node[bids], self.quantity_mw[bids], len(self.scarcity_price))

    def nodes_of(self, level: int) -> Ints:
        return self.node[self.first[level] : self.first[level + 1]]

    def price_without_network(self, zonal: Steps, floor: float) -> float:
        """The price that clears the book with no network, which is where the search starts."""
        priced = slice(self.first[0], None)
        pooled = replace(
            zonal,
            base_mw=np.append(zonal.base_mw, -self.volume_mw[-1]),
            quantity_mw=np.append(zonal.quantity_mw, self.quantity_mw[priced]),
            price=np.append(zonal.price, self.value[priced]),
            slope=np.append(zonal.slope, 0 * self.value[priced]),
        )
        return single_price(pooled, floor) or floor

    def scarcity_prices(self, boundary: int) -> Floats:
        return np.where(self.scarce_from <= boundary, self.scarcity_price, -np.inf)


def demand_of(book: Book, scarcity: Scarcity) -> Demand:
    node_count = len(book.node_ids)
    price = np.where(book.firm, np.inf, book.price)
    bids = scarcity.regular & (book.quantity_mw > 0)
    priced = book.merit_order[(bids & ~book.firm)[book.merit_order]]
    column = np.append(np.flatnonzero(bids & book.firm), priced[::-1])
    price, node = price[column], book.node[column]
    opens_level = np.flatnonzero(price < np.append(np.inf, price[:-1]))
    first = np.append(opens_level, len(column))

    truncated = np.flatnonzero(scarcity.truncated[column])
    scarce, dearest = np.unique(node[truncated], return_index=True)
    scarcity_price, scarce_from = np.full(node_count, -np.inf), np.zeros(node_count, np.intp)
    scarcity_price[scarce] = book.price[column[truncated[dearest]]]
    scarce_from[scarce] = np.searchsorted(first, truncated[dearest], side="right")

    quantity_mw = scarcity.servable_mw[column]
    return Demand(
        node=node,
        quantity_mw=quantity_mw,
        value=book.price[column],
        first=first,
        volume_mw=_running_total(quantity_mw)[first],
        worth=_running_total(quantity_mw * book.price[column])[first],
        level_price=price[opens_level],
        scarcity_price=scarcity_price,
        scarce_from=scarce_from,
    )


def _running_total(values: Floats) -> Floats:
    """Sums from zero, in extended precision, since they are later subtracted from each other."""
    return np.append(0.0, np.cumsum(values, dtype=np.longdouble)).astype(float)
