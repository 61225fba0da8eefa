"""Each kind of linked order as columns and rows of the day's program.

Costs are rates, summed over the periods, so that the dual of a balance is a price. Every column
counts MW, summed over the periods too, so that its reduced cost is a price and the solver's
tolerances mean the same for a block of 0.1 MW as for one of 1,000.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import fsum, inf

import numpy as np
from scipy import sparse

from clearing.book import weights
from clearing.numerics.arrays import Floats, Sparse
from schemas import Auction, Block, ComplexOrder, Order, Storage
from schemas.day import LinkedOrder

Terms = Iterable[tuple[int, float]]
"""Columns with their coefficients."""


@dataclass(frozen=True)
class Column:
    upper: float
    cost: float = 0.0
    curvature: float = 0.0
    lower: float = 0.0
    least: float | None = None
    """Makes it a switch, which is either off at 0, or on from this much to `upper`."""
    bought: float = 0.0
    """What one unit adds to the volume that rule 2 maximises."""
    priority: float = np.nan
    """Infinite for an order that has none, and not a number where the column is no order's MW."""
    cycles: bool = False
    """It charges or discharges a store, which among ties should stand still."""


class Formulation:
    """The linked orders of one day, in order of id."""

    def __init__(
        self, auction: Auction, node_ids: list[str], orders: Iterable[Order | LinkedOrder]
    ) -> None:
        self.orders = sorted(orders, key=lambda order: order.id)
        self.columns: list[Column] = []
        self.owner: list[int] = []
        """By column: its order."""
        self.row_bounds: list[tuple[float, float]] = []
        self.shared: dict[Hashable, list[int]] = defaultdict(list)
        """The columns of equal divisible orders, which share pro rata."""
        self._any_price = {"buy": auction.price_cap, "sell": auction.price_floor}
        self._hours = auction.minutes / 60
        self._period = {name: at for at, name in enumerate(auction.periods or [""])}
        self._node = {name: at for at, name in enumerate(node_ids)}
        self._entries: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
        self._block_columns: dict[str, int] = {}
        for at, order in enumerate(self.orders):
            self._order = at
            if isinstance(order, Order):
                self._add_order(order)
            elif isinstance(order, Block):
                self._add_block(order)
            elif isinstance(order, ComplexOrder):
                self._add_complex_order(order)
            else:
                self._add_store(order)
        self._relate_blocks([order for order in self.orders if isinstance(order, Block)])

    def numbers(self, field: str) -> Floats:
        """One field of every column. None is not a number."""
        return np.array([getattr(column, field) for column in self.columns], np.float64)

    def rows(self) -> Sparse:
        return self._matrix("rows", len(self.row_bounds))

    def injections(self) -> Sparse:
        """Each period's nodes, by columns."""
        return self._matrix("injections", len(self._period) * len(self._node))

    def sold_mw(self, values: Floats) -> Floats:
        """Orders by periods. A purchase is negative."""
        sold = self._matrix("sold", len(self.orders) * len(self._period)) @ values
        return np.reshape(sold, (len(self.orders), len(self._period)))

    def _add_order(self, order: Order) -> None:
        """An order for several periods is a block with a flat profile, divisible unless it says."""
        periods = order.periods or ()
        count, sells = len(periods), _sells(order)
        price, size = order.price or 0.0, count * order.quantity
        rise = 0.0 if order.price_end is None else abs(order.price_end - price)
        if firm := order.price is None:
            price = self._any_price[order.side] * (order.type == "energy")
        at = self._column(
            Column(
                upper=size,
                lower=size * firm,
                cost=sells * price,
                curvature=rise / size if size else 0.0,
                least=count * order.min_quantity if order.min_quantity and not firm else None,
                bought=float(order.side == "buy" and order.type == "energy"),
                priority=_priority(order),
            )
        )
        path = _path(order)
        for period in periods:
            self._sell(at, period, sells / count, path)
        if not (firm or rise or order.min_quantity):
            self.shared[path, sells, price, order.priority, frozenset(periods)].append(at)

    def _add_block(self, block: Block) -> None:
        size, sells = fsum(block.profile.values()), _sells(block)
        at = self._block_columns[block.id] = self._column(
            Column(
                upper=size,
                cost=sells * block.price,
                least=block.min_ratio * size,
                bought=float(block.side == "buy"),
                priority=_priority(block),
            )
        )
        for period, mw in block.profile.items():
            self._sell(at, period, sells * mw / size, ((block.node, 1.0),))

    def _relate_blocks(self, blocks: Sequence[Block]) -> None:
        """Families and exclusive groups, and the order among identical blocks."""
        by_id, parents = {block.id: block for block in blocks}, {b.parent for b in blocks}
        groups: dict[Hashable, list[Block]] = defaultdict(list)
        identical: dict[Hashable, list[Block]] = defaultdict(list)
        for block in blocks:
            group = block.group and (block.participant, block.group)
            if group:
                groups[group].append(block)
            if block.parent:
                self._ratios([(block, 1.0), (by_id[block.parent], -1.0)], at_most=0.0)
            if block.id not in parents:
                profile = frozenset(each for each in block.profile.items() if each[1])
                terms = block.side, block.node, block.price, block.min_ratio, block.parent
                identical[profile, terms, group].append(block)
        for members in groups.values():
            self._ratios([(block, 1.0) for block in members], at_most=1.0)
        # This costs no welfare, and spares the search every permutation of them.
        for members in identical.values():
            for first, second in pairwise(sorted(members, key=_priority)):
                self._ratios([(second, 1.0), (first, -1.0)], at_most=0.0)

    def _ratios(self, terms: Sequence[tuple[Block, float]], at_most: float) -> None:
        columns = [self._block_columns[block.id] for block, _ in terms]
        sizes = [self.columns[at].upper for at in columns]
        scale = (max(sizes) * min(sizes)) ** 0.5
        scaled = (scale * weight / size for (_, weight), size in zip(terms, sizes, strict=True))
        self._row(zip(columns, scaled, strict=True), upper=scale * at_most)

    def _add_complex_order(self, order: ComplexOrder) -> None:
        """Each limit is scaled by the switch, as in Madani and Van Vyve's relaxation."""
        size, sells = fsum(step.quantity for step in order.steps), _sells(order)
        buys = float(order.side == "buy")
        switch = self._column(Column(size, order.fixed_cost / self._hours / size, least=size))
        output: dict[str, list[tuple[int, float]]] = {period: [] for period in self._period}
        for step in sorted(order.steps, key=lambda s: (s.period, s.price, s.quantity)):
            at = self._column(
                Column(step.quantity, sells * step.price, bought=buys, priority=_priority(order))
            )
            self._sell(at, step.period, sells, ((order.node, 1.0),))
            self._row([(at, 1.0), (switch, -step.quantity / size)], upper=0.0)
            output[step.period].append((at, 1.0))
        for period, least_mw in sorted(order.minimum.items()):
            self._row([*output[period], (switch, -least_mw / size)], lower=0.0)
        for before, after in pairwise(output.values()):
            for high, low, ramp in (
                (after, before, order.ramp_up),
                (before, after, order.ramp_down),
            ):
                if ramp is not None and high:
                    fall = [(at, -1.0) for at, _ in low]
                    self._row([*high, *fall, (switch, -ramp / size)], upper=0.0)

    def _add_store(self, store: Storage) -> None:
        """The level counts MW held for one period, and is measured from the initial one."""
        start, room = store.initial / self._hours, (store.capacity - store.initial) / self._hours
        level: list[tuple[int, float]] = []
        for at, period in enumerate(self._period, 1):
            charge = self._column(Column(store.charge_limit, cycles=True))
            discharge = self._column(Column(store.discharge_limit, store.price, cycles=True))
            self._sell(charge, period, -1.0, ((store.node, 1.0),))
            self._sell(discharge, period, 1.0, ((store.node, 1.0),))
            if store.charge_limit and store.discharge_limit:
                share = store.charge_limit / store.discharge_limit
                self._row([(charge, 1.0), (discharge, share)], upper=store.charge_limit)
            after = self._column(Column(room, lower=-start * (at < len(self._period))))
            change = [(charge, store.efficiency), (discharge, -1.0), (after, -1.0)]
            self._row([*level, *change], lower=0.0, upper=0.0)
            level = [(after, 1.0)]

    def _column(self, column: Column) -> int:
        self.columns.append(column)
        self.owner.append(self._order)
        return len(self.columns) - 1

    def _row(self, terms: Terms, lower: float = -inf, upper: float = inf) -> None:
        row = len(self.row_bounds)
        self._entries["rows"] += ((row, column, weight) for column, weight in terms)
        self.row_bounds.append((lower, upper))

    def _sell(self, column: int, period: str, mw: float, path: Iterable[tuple[str, float]]) -> None:
        """One unit of the column sells this many MW, each of which injects along the path."""
        at = self._period[period]
        self._entries["sold"].append((self._order * len(self._period) + at, column, mw))
        for node, weight in path:
            row = at * len(self._node) + self._node[node]
            self._entries["injections"].append((row, column, mw * weight))

    def _matrix(self, name: str, height: int) -> Sparse:
        row, column, value = np.array(self._entries[name], np.float64).reshape(-1, 3).T
        places = row.astype(np.intp), column.astype(np.intp)
        matrix = sparse.csr_array((value, places), shape=(height, len(self.columns)))
        matrix.eliminate_zeros()
        return matrix


def _sells(order: Order | Block | ComplexOrder) -> float:
    return 1.0 if order.side == "sell" else -1.0


def _priority(order: Order | Block | ComplexOrder) -> float:
    return inf if order.priority is None else order.priority


def _path(order: Order) -> tuple[tuple[str, float], ...]:
    """What one MW sold injects. Selling a schedule sends energy from its sink to its source."""
    source = tuple((node, -weight) for node, weight in weights(order.source))
    return weights(order.node) + weights(order.sink) + source
