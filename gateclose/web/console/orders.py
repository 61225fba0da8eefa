"""An order of any kind, as the cells of one row."""

from collections import defaultdict
from typing import NamedTuple

from clearing.settlement.products import describe
from schemas import Block, ComplexOrder, Order, ReserveOffer, Unit
from schemas.book import AnyOrder, periods_of


class Outline(NamedTuple):
    """`mw` is the most of any period. `periods` are those that the order names."""

    what: str
    periods: tuple[str, ...]
    mw: float
    price: float | None
    price_end: float | None = None


def outline(order: AnyOrder) -> Outline:
    periods = periods_of(order)
    if isinstance(order, Order):
        what = f"{order.side} {describe(order)}"
        return Outline(what, periods, order.quantity, order.price, order.price_end)
    if isinstance(order, Block):
        most_mw = max(order.profile.values(), default=0.0)
        return Outline(f"{order.side} block at {order.node}", periods, most_mw, order.price)
    if isinstance(order, ComplexOrder):
        offered_mw: dict[str, float] = defaultdict(float)
        for step in order.steps:
            offered_mw[step.period] += step.quantity
        low, *higher = sorted({step.price for step in order.steps})
        what, most_mw = f"{order.side} complex order at {order.node}", max(offered_mw.values())
        return Outline(what, periods, most_mw, low, max(higher, default=None))
    if isinstance(order, Unit):
        low, high = order.costs[0].price, order.costs[-1].price
        what = f"unit at {order.node}"
        return Outline(what, periods, order.maximum_output, low, high if high > low else None)
    if isinstance(order, ReserveOffer):
        mw = order.profile
        most_mw = max(mw.values(), default=0.0) if isinstance(mw, dict) else mw
        return Outline(f"{order.product} reserve at {order.node}", periods, most_mw, order.price)
    what = f"store of {order.capacity:,g} MWh at {order.node}"
    return Outline(what, periods, max(order.charge_limit, order.discharge_limit), order.price)
