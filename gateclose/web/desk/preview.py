"""A trader's own book as curves, before it is sent."""

from collections import defaultdict
from collections.abc import Iterable

from schemas import Block, ComplexOrder, Order
from schemas.book import AnyOrder, periods_of


def steps_by_period(book: Iterable[AnyOrder]) -> dict[str, list[Order]]:
    """Energy as plain orders, with linked ones at their full size. Outside a day, the key is ""."""
    found = defaultdict(list)
    for order in book:
        if isinstance(order, Order) and order.type == "energy":
            for period in periods_of(order) or ("",):
                found[period].append(order)
        elif isinstance(order, Block):
            for period, mw in order.profile.items():
                found[period].append(_step(order, mw, order.price))
        elif isinstance(order, ComplexOrder):
            for step in order.steps:
                found[step.period].append(_step(order, step.quantity, step.price))
    return found


def _step(order: Block | ComplexOrder, mw: float, price: float) -> Order:
    shared = {key: getattr(order, key) for key in ("id", "participant", "side", "node")}
    return Order(**shared, quantity=mw, price=price)
