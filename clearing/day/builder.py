"""The linked orders' part of the day's program, as it is written down column by column.

Costs are rates, summed over the periods, so that the dual of a balance is a price. An order's
column counts MW, summed over the periods too, so that its reduced cost is a price and the solver's
tolerances mean the same for a block of 0.1 MW as for one of 1,000.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from math import inf, nan
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clearing.numerics.arrays import Floats, Sparse
from schemas import Auction
from schemas.book import AnyOrder
from schemas.reserves import ReserveProduct

Terms = Iterable[tuple[int, float]]
"""Columns with their coefficients."""
NO_ORDER = -1


class Column(NamedTuple):
    upper: float
    cost: float = 0.0
    curvature: float = 0.0
    lower: float = 0.0
    least: float = nan
    """Makes it a switch, which is either off at 0, or on from this much to `upper`."""
    bought: float = 0.0
    """What one unit adds to the volume that rule 2 maximises."""
    priority: float = nan
    """Infinite for an order that has none, and not a number where the column is no order's MW."""
    sparing: bool = False
    """Among ties it should be least: a store's charge or discharge, or reserve."""


@dataclass(frozen=True)
class HeldReserve:
    column: int
    order: AnyOrder
    product: ReserveProduct


class Builder:
    """Columns, rows, and what each column injects, sells or holds in reserve."""

    def __init__(self, auction: Auction, node_ids: list[str]) -> None:
        self.auction, self.hours = auction, auction.minutes / 60
        self.periods = {name: at for at, name in enumerate(auction.periods or [""])}
        self.nodes = {name: at for at, name in enumerate(node_ids)}
        self.orders: list[AnyOrder] = []
        self.columns: list[Column] = []
        self.owner: list[int] = []
        """By column: its place in `orders`, or `NO_ORDER`."""
        self.row_bounds: list[tuple[float, float]] = []
        self.shared: dict[Hashable, list[int]] = defaultdict(list)
        """The columns of equal divisible orders, which share pro rata."""
        self.held: dict[str, list[HeldReserve]] = {period: [] for period in self.periods}
        self.headroom: dict[tuple[str, str], list[tuple[Terms, float]]] = {}
        """By order and period: sums that, with the reserve that it backs, may not pass a limit."""
        self.priced_rows: list[int] = []
        """The rows whose duals are reserve prices."""
        self.capacity_rows: dict[str, list[int]] = {period: [] for period in self.periods}
        """By period: each unit's row that limits its output and reserve together."""
        self.whole: list[int] = []
        """The units' starts and stops, which are 0 or 1 wherever their switches are."""
        self._entries: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
        self._owner = NO_ORDER

    def begin(self, order: AnyOrder | None) -> None:
        """The columns from now on belong to this order."""
        self._owner = len(self.orders) if order else NO_ORDER
        self.orders += [order] if order else []

    def column(self, column: Column) -> int:
        self.columns.append(column)
        self.owner.append(self._owner)
        return len(self.columns) - 1

    def row(self, terms: Terms, lower: float = -inf, upper: float = inf) -> int:
        row = len(self.row_bounds)
        self._entries["rows"] += ((row, column, weight) for column, weight in terms)
        self.row_bounds.append((lower, upper))
        return row

    def sell(self, column: int, period: str, mw: float, path: Iterable[tuple[str, float]]) -> None:
        """One unit of the column sells this many MW, each of which injects along the path."""
        row = self._owner * len(self.periods) + self.periods[period]
        self._entries["sold"].append((row, column, mw))
        for node, weight in path:
            self._entries["injections"].append((self._place(period, node), column, mw * weight))

    def add_imports(self, row: int, period: str, nodes: Iterable[str]) -> None:
        """Add to the row the energy that these nodes together take from the network."""
        self._entries["imports"] += ((row, self._place(period, node), 1.0) for node in nodes)

    def _place(self, period: str, node: str) -> int:
        return self.periods[period] * len(self.nodes) + self.nodes[node]

    def numbers(self, field: str) -> Floats:
        """One field of every column."""
        at = Column._fields.index(field)
        return np.array([column[at] for column in self.columns], np.float64)

    def rows(self) -> Sparse:
        return self._matrix("rows", len(self.row_bounds), len(self.columns))

    def injections(self) -> Sparse:
        """Each period's nodes, by columns."""
        return self._matrix("injections", len(self.periods) * len(self.nodes), len(self.columns))

    def imports(self) -> Sparse:
        """Rows, by each period's nodes."""
        return self._matrix("imports", len(self.row_bounds), len(self.periods) * len(self.nodes))

    def sold_mw(self, values: Floats) -> Floats:
        """Orders by periods. A purchase is negative."""
        shape = len(self.orders), len(self.periods)
        return np.reshape(self._matrix("sold", shape[0] * shape[1], len(values)) @ values, shape)

    def _matrix(self, name: str, height: int, width: int) -> Sparse:
        row, column, value = np.array(self._entries[name], np.float64).reshape(-1, 3).T
        places = row.astype(np.intp), column.astype(np.intp)
        matrix = sparse.csr_array((value, places), shape=(height, width))
        matrix.eliminate_zeros()
        return matrix
