"""Each node's orders as one rising supply curve.

A bid is a step too: start with every bid served, and cutting one back injects energy at its price.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from clearing.book import Book
from clearing.numerics.arrays import DUST_MW, Flags, Floats, Ints


@dataclass(frozen=True)
class Steps:
    """Sorted by node, then price. A node injects its `base_mw` plus what is taken of its steps."""

    base_mw: Floats
    node: Ints
    quantity_mw: Floats
    price: Floats
    slope: Floats
    """Never negative."""
    column: Ints
    """Each step's order in the book."""

    def accepted_mw(self, book: Book, taken_mw: Floats) -> Floats:
        """Each order's award. One without a step, such as a must-run, is at its lower bound."""
        accepted = book.lower_mw.copy()
        buys = book.sign[self.column] > 0
        accepted[self.column] = np.where(buys, self.quantity_mw - taken_mw, taken_mw)
        return accepted


def steps_of(book: Book, among: Flags | None = None) -> Steps:
    """The steps of the book's energy orders, or of those chosen."""
    chosen = book.is_type("energy") & (book.quantity_mw > 0)
    if among is not None:
        chosen &= among
    base_mw = injections_mw(book, chosen & ((book.sign > 0) | book.firm))
    column = book.merit_order[(chosen & ~book.firm)[book.merit_order]]
    # NumPy sorts small integers by radix, ten times as fast.
    node = book.node[column].astype(np.min_scalar_type(len(book.node_ids)))
    column = column[np.argsort(node, kind="stable")]
    price, slope = book.lowest_price[column], np.abs(book.slope[column])
    return Steps(base_mw, book.node[column], book.quantity_mw[column], price, slope, column)


def injections_mw(book: Book, in_full: Flags) -> Floats:
    """By node, if just these energy orders are taken."""
    injected_mw = -book.sign * book.quantity_mw * in_full
    return sum_by(np.maximum(book.node, 0), injected_mw, len(book.node_ids))


def sum_by(group: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(group, values, count).astype(float, copy=False)


def single_price(steps: Steps, floor: float) -> float | None:
    """The lowest price that clears these steps with no network, or None if none does."""
    sloped = steps.slope > 0
    flat_price, flat_mw = steps.price[~sloped], steps.quantity_mw[~sloped]
    start, slope, sloped_mw = steps.price[sloped], steps.slope[sloped], steps.quantity_mw[sloped]
    needed_mw = -steps.base_mw.sum()

    def ramps_mw(price: float) -> float:
        return float(np.clip((price - start) / slope, 0, sloped_mw).sum()) if len(start) else 0.0

    def supply_mw(price: float) -> float:
        return float(flat_mw @ (flat_price <= price)) + ramps_mw(price)

    corners = np.sort(np.concatenate([[floor], steps.price, start + slope * sloped_mw]))
    first = bisect_left(corners, needed_mw - DUST_MW, key=supply_mw)
    if needed_mw < -DUST_MW or first == len(corners):
        return None
    below, above = float(corners[max(first - 1, 0)]), float(corners[first])
    ramp_mw, missing_mw = ramps_mw(above) - ramps_mw(below), needed_mw - supply_mw(below)
    return below + (above - below) * missing_mw / ramp_mw if 0 < missing_mw < ramp_mw else above
