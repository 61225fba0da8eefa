"""One auction's order book as arrays."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

import numpy as np
from scipy import sparse

from clearing.numerics.arrays import DUST_MW, Flags, Floats, Ints, Sparse
from clearing.table import table_by_id, tabulate
from schemas import Auction, InputError, Network, Order
from schemas.orders import Point, ProductType

TYPES: tuple[ProductType, ...] = (
    "energy",
    "reactive",
    "bilateral",
    "obligation",
    "option",
    "flowgate",
)
NO_NODE = -1
EVERY_PERIOD = -1


@dataclass(frozen=True)
class Book:
    """One column for each order, sorted by id, then one for each position held.

    Nodes are numbered in the order of their ids, here as in `Grid`, so that reordering the input
    changes nothing. A held position is a firm order: carried, or with no quantity where it is
    only there to be priced.
    """

    orders: Sequence[Order]
    ids: list[str]
    """Of the submitted orders: `orders[len(ids):]` are the holdings, in the case's order."""
    node_ids: list[str]
    participants: list[str]
    """Sorted."""
    participant: Ints
    type: Ints
    """An index into `TYPES`."""
    node: Ints
    sign: Floats
    """+1 buys and -1 sells."""
    quantity_mw: Floats
    price: Floats
    """Of the first MW. Energy without a price is valued at the cap (buy) or the floor (sell)."""
    slope: Floats
    """The change in price for each MW accepted."""
    firm: Flags
    """Has no price, and must be taken in full."""
    minimum_mw: Floats
    mvar_per_mw: Floats
    """The reactive power that is traded with each MW of energy."""
    priority: Floats
    """Infinite where absent."""
    virtual: Flags
    zonal: Flags
    """Asks for `pricing: zonal`."""
    asks_uniform: Flags
    """Asks for `pricing: uniform`, which changes nothing."""
    held_period: Ints
    """For each holding: those with different numbers never load the network together."""
    named_periods: frozenset[str]
    """Every period that a submitted order names."""

    def __len__(self) -> int:
        return len(self.orders)

    def is_type(self, *types: ProductType) -> Flags:
        found: Flags = reduce(or_, (self.type == TYPES.index(each) for each in types))
        return found

    @cached_property
    def held(self) -> Flags:
        return np.arange(len(self)) >= len(self.ids)

    @cached_property
    def carried(self) -> Flags:
        return self.held & self.firm

    @cached_property
    def lowest_price(self) -> Floats:
        """Of an offer's first MW, or a bid's last."""
        return self.price + (self.sign > 0) * self.slope * self.quantity_mw

    @cached_property
    def merit_order(self) -> Ints:
        """Cheapest first, and equals by id. Two vectorised sorts beat one stable sort."""
        ranked = np.argsort(self.lowest_price)
        tier = np.cumsum(np.diff(self.lowest_price[ranked], prepend=-np.inf) > 0)
        return np.sort(tier << 32 | ranked) & 0xFFFFFFFF

    @cached_property
    def lower_mw(self) -> Floats:
        return np.where(self.firm, self.quantity_mw, 0.0)

    @cached_property
    def paths(self) -> Sparse:
        """Nodes by columns: the MW withdrawn by one MW bought, which is -A in O'Neill's (1).

        An option has its path here too, though it loads the network differently.
        """
        index = {name: at for at, name in enumerate(self.node_ids)}
        energy = np.flatnonzero(self.is_type("energy"))
        paths = np.flatnonzero(self.is_type("bilateral", "obligation", "option"))
        fields = [self.orders[column].__dict__ for column in paths.tolist()]
        parts = [(np.ones(len(energy)), self.node[energy], energy)]
        for end, sign in (("source", -1.0), ("sink", 1.0)):
            points = [each[end] for each in fields]
            found = [index.get(p, NO_NODE) if isinstance(p, str) else NO_NODE for p in points]
            nodes = np.array(found, np.intp)
            plain = nodes != NO_NODE
            parts.append((np.full(plain.sum(), sign), nodes[plain], paths[plain]))
            for at in np.flatnonzero(~plain).tolist():
                names, shares = zip(*weights(points[at]), strict=True)
                for name in (name for name in names if name not in index):
                    raise _unknown_node(self.orders[paths[at]], name)
                hub = np.array([index[name] for name in names])
                parts.append((sign * np.array(shares), hub, np.full(len(hub), paths[at])))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csc_array((values, (rows, columns)), shape=(len(index), len(self)))

    @cached_property
    def mvar(self) -> Floats:
        """By column: the Mvar withdrawn at its node by one unit bought."""
        return self.mvar_per_mw + self.is_type("reactive")

    def value(self, accepted_mw: Floats) -> Floats:
        """Each column's part of welfare: the area under its price, negative for a sale."""
        return self.sign * accepted_mw * (self.price + self.slope * accepted_mw / 2)


def read_book(
    auction: Auction,
    network: Network,
    orders: Sequence[Order],
    held: Sequence[Order] = (),
    held_period: Ints | None = None,
) -> Book:
    """Turn orders, and holdings written as orders, into arrays."""
    own = table_by_id(orders)
    tables = [own, tabulate(held, by_id=False)] if held else [own]
    every_order = [*own.orders, *held] if held else own.orders
    node_ids = sorted(node.id for node in network.nodes)
    participants = sorted({name for each in tables for name in each.labels["participant"].values})

    def coded(name: str, choices: Sequence[Hashable]) -> Ints:
        return np.concatenate([each.labels[name].among(choices) for each in tables])

    def numbers(name: str, absent: float) -> Floats:
        values = np.concatenate([each.numbers[name] for each in tables])
        values[np.isnan(values)] = absent
        return values

    try:
        node = coded("node", [None, *node_ids]) + NO_NODE
    except KeyError as unknown:
        [name] = unknown.args
        raise _unknown_node(next(o for o in every_order if o.node == name), name) from None
    kind, buys = coded("type", TYPES), coded("side", ("sell", "buy")) == 1
    quantity_mw, price = numbers("quantity", 0.0), numbers("price", np.nan)
    rise, slope = numbers("price_end", np.nan) - price, np.zeros(len(price))
    np.divide(rise, quantity_mw, out=slope, where=(quantity_mw > DUST_MW) & ~np.isnan(rise))
    firm, pricing = np.isnan(price), coded("pricing", (None, "uniform", "zonal"))
    any_price = np.where(buys, auction.price_cap, auction.price_floor) * (kind == 0)
    return Book(
        orders=every_order,
        ids=own.ids,
        node_ids=node_ids,
        participants=participants,
        participant=coded("participant", participants),
        type=kind,
        node=node,
        sign=np.where(buys, 1.0, -1.0),
        quantity_mw=quantity_mw,
        price=np.where(firm, any_price, price),
        slope=slope,
        firm=firm,
        minimum_mw=numbers("min_quantity", 0.0),
        mvar_per_mw=numbers("mvar_per_mw", 0.0),
        priority=numbers("priority", np.inf),
        virtual=coded("virtual", (False, True)) == 1,
        zonal=pricing == 2,
        asks_uniform=pricing == 1,
        held_period=np.full(len(held), EVERY_PERIOD) if held_period is None else held_period,
        named_periods=frozenset(filter(None, own.labels["period"].values)).union(
            *filter(None, own.labels["periods"].values)
        ),
    )


def weights(point: Point | None) -> tuple[tuple[str, float], ...]:
    return ((point, 1.0),) if isinstance(point, str) else tuple(sorted((point or {}).items()))


def total_weight(point: Point | None) -> float:
    return sum(point.values()) if isinstance(point, dict) else 1.0


def _unknown_node(order: Order, name: str) -> InputError:
    return InputError("unknown_node", f"order {order.id!r} names the unknown node {name!r}")
