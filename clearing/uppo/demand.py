"""The regular bids as one falling demand curve."""

from dataclasses import dataclass

import numpy as np

from clearing.arrays import Floats, Ints
from clearing.book import Book
from clearing.energy.steps import sum_by
from clearing.uppo.scarcity import Scarcity


@dataclass(frozen=True)
class Demand:
    """Bids from the dearest down, in levels of equal price. Boundary k follows the first k levels.

    Must-serve bids lie above every level, so boundary 0 has already served them.
    """

    column: Ints
    node: Ints
    quantity_mw: Floats
    """After truncation."""
    value: Floats
    """Each bid's price, or the cap."""
    first: Ints
    """By boundary: how many bids lie before it."""
    volume_mw: Floats
    """By boundary."""
    level_price: Floats
    pin_price: Floats
    """By node: the price of its dearest truncated bid, or minus infinity."""
    pin_boundary: Ints
    """By node: the boundary from which that truncation binds."""

    def __len__(self) -> int:
        return len(self.level_price)

    def by_node(self, bids: slice) -> Floats:
        return sum_by(self.node[bids], self.quantity_mw[bids], len(self.pin_price))

    def before(self, boundary: int) -> slice:
        return slice(0, self.first[boundary])

    def level(self, level: int) -> slice:
        return slice(self.first[level], self.first[level + 1])

    def pins(self, boundary: int) -> Floats:
        return np.where(self.pin_boundary <= boundary, self.pin_price, -np.inf)

    def running_total(self, per_mw: Floats) -> Floats:
        """By boundary: the sum over the bids before it of quantity times a figure for each bid."""
        return _running_total(self.quantity_mw * per_mw)[self.first]

    def level_totals(self, per_mw: Floats) -> Floats:
        """The same sum over each level's own bids."""
        return np.add.reduceat(self.quantity_mw * per_mw, self.first[:-1])


def demand_of(book: Book, scarcity: Scarcity) -> Demand:
    node_count = len(book.node_ids)
    price = np.where(book.firm, np.inf, book.price)
    column = np.flatnonzero(scarcity.regular & (book.quantity_mw > 0))
    column = column[np.argsort(-price[column], kind="stable")]
    price, node = price[column], book.node[column]
    opens_level = np.flatnonzero(price < np.append(np.inf, price[:-1]))
    first = np.append(opens_level, len(column))

    truncated = np.flatnonzero(scarcity.truncated[column])
    scarce, dearest = np.unique(node[truncated], return_index=True)
    pin_price, pin_boundary = np.full(node_count, -np.inf), np.zeros(node_count, np.intp)
    pin_price[scarce] = book.price[column[truncated[dearest]]]
    pin_boundary[scarce] = np.searchsorted(first, truncated[dearest], side="right")

    quantity_mw = scarcity.servable_mw[column]
    return Demand(
        column=column,
        node=node,
        quantity_mw=quantity_mw,
        value=book.price[column],
        first=first,
        volume_mw=_running_total(quantity_mw)[first],
        level_price=price[opens_level],
        pin_price=pin_price,
        pin_boundary=pin_boundary,
    )


def _running_total(values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(values, dtype=np.longdouble)).astype(float)
