"""Supply curves with their steps merged into a few segments, each one column of a program.

Most orders are nowhere near marginal. A segment is split only while its node's price falls inside
it, and once none does, the coarse optimum meets every optimality condition of the whole book. The
plain route merges nothing.
"""

import numpy as np

from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Flags, Floats, Ints
from clearing.numerics.route import is_plain
from clearing.standard.steps import Steps


class MergedCurves:
    """Segments are numbered as they are made. One that has been split stays, with no size."""

    def __init__(self, steps: Steps, distances: Ints) -> None:
        """`distances` say where to cut a curve, in steps on either side of a price."""
        self.steps = steps
        self._offsets = np.concatenate([-distances[::-1], [0], distances])
        # Running totals in extended precision, so that their differences are exact enough.
        sizes = np.stack([steps.quantity_mw, steps.quantity_mw * steps.price])
        self._totals = np.zeros((2, len(steps.node) + 1), np.longdouble)
        np.cumsum(sizes, axis=1, dtype=np.longdouble, out=self._totals[:, 1:])
        self._curve = np.searchsorted(steps.node, np.arange(len(steps.base_mw) + 1))
        """Node n has the steps from `_curve[n]` to `_curve[n + 1]`."""
        self._nodes_with_steps = np.flatnonzero(np.diff(self._curve))
        self._is_cut = np.full(len(steps.node) + 1, is_plain())
        self._is_cut[self._curve] = True
        self._start, self._stop, self.node = np.zeros((3, 0), np.intp)
        self.size_mw, self.price = np.zeros((2, 0))

    def split(self, prices: Floats, nodes: Ints | None = None) -> tuple[Ints, slice]:
        """Cut these nodes' curves around their prices. Returns the retired segments and the new."""
        steps, nodes = self.steps, self._nodes_with_steps if nodes is None else nodes
        cheaper = np.append(0, np.cumsum(steps.price < prices[steps.node]))
        first, end = self._curve[nodes, None], self._curve[nodes + 1, None]
        at_price = first + cheaper[end] - cheaper[first]
        self._is_cut[np.clip(at_price + self._offsets, first, end)] = True

        cuts = np.flatnonzero(self._is_cut)
        whole = cuts[np.searchsorted(cuts, self._start) + 1] == self._stop
        retired = np.flatnonzero(~whole & (self.size_mw > 0))
        self.size_mw[retired] = 0.0
        is_new = np.ones(len(cuts) - 1, bool)
        is_new[np.searchsorted(cuts, self._start[whole])] = False
        start, stop = cuts[:-1][is_new], cuts[1:][is_new]
        size_mw, cost = (self._totals[:, stop] - self._totals[:, start]).astype(float)
        size_mw = np.where(stop - start == 1, steps.quantity_mw[start], size_mw)
        size_mw = np.maximum(size_mw, np.finfo(float).eps)
        price = np.clip(cost / size_mw, steps.price[start], steps.price[stop - 1])

        new = slice(len(self.node), None)
        self._start, self._stop = np.append(self._start, start), np.append(self._stop, stop)
        self.size_mw, self.price = np.append(self.size_mw, size_mw), np.append(self.price, price)
        self.node = steps.node[self._start]
        self._price_range = steps.price[self._start], steps.price[self._stop - 1]
        return retired, new

    def contested(self, filled_mw: Floats, prices: Floats) -> Ints:
        """The nodes with a segment that straddles their price, and a step on its wrong side."""
        price, (first, last) = prices[self.node], self._price_range
        wrong = (filled_mw > DUST_MW) & (last > price + DUST_PRICE)
        wrong |= (filled_mw < self.size_mw - DUST_MW) & (first < price - DUST_PRICE)
        return np.unique(self.node[wrong & (first < price) & (price <= last)])

    def taken_mw(self, filled_mw: Floats) -> Floats:
        """By step, from the MW of each segment."""
        live = np.flatnonzero(self.size_mw > 0)
        live = live[np.argsort(self._start[live], kind="stable")]  # quick on sorted runs
        share = np.clip(filled_mw[live] / self.size_mw[live], 0.0, 1.0)
        return np.repeat(share, self._stop[live] - self._start[live]) * self.steps.quantity_mw

    def price_ranges(self, taken_mw: Floats) -> tuple[Floats, Floats]:
        """A price may not fall below a step that is used, nor rise above one with room left."""
        steps = self.steps
        margin = steps.price + steps.slope * taken_mw
        has_room = taken_mw < steps.quantity_mw - DUST_MW
        return self._highest(margin, taken_mw > DUST_MW), -self._highest(-margin, has_room)

    def _highest(self, prices: Floats, among: Flags) -> Floats:
        highest = np.full(len(self.steps.base_mw), -np.inf)
        if len(nodes := self._nodes_with_steps):
            candidates = np.where(among, prices, -np.inf)
            highest[nodes] = np.maximum.reduceat(candidates, self._curve[nodes])
        return highest
