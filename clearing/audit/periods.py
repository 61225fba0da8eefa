"""A day as its periods: each a one-period case, in which the linked orders stand as schedules."""

from collections.abc import Iterator

from clearing.audit import holdings
from clearing.audit.completeness import check_numbers, entries
from clearing.audit.findings import LISTED_MAX, Finding, Findings
from clearing.audit.reserves import check_listed, with_interfaces
from schemas import Block, Case, ComplexOrder, Order, ReserveOffer, Result, Storage
from schemas.day import LINKED_FIELDS, LinkedOrder

_UNPRICED = Order.model_construct(id="", participant="", side="buy", quantity=0.0)


def spanning_by_id(case: Case) -> dict[str, Order | LinkedOrder]:
    """The orders that tie a day's periods together, or tie energy to reserve."""
    backing = {offer.resource for offer in case.reserve_offers} if case.has_joint_reserves else ()
    orders: list[Order | LinkedOrder] = [
        *(order for order in case.orders if len(order.periods or ()) > 1 or order.id in backing),
        *(order for order in case.linked if not isinstance(order, ReserveOffer)),
    ]
    return {order.id: order for order in orders}


def check_readable(case: Case, result: Result) -> Findings:
    """A day's result must have every period and order before anything else can be checked."""
    names, nodes = set(case.terms.periods), {node.id for node in case.network.nodes}
    blocks = {block.id for block in case.blocks}
    units = {unit.id for unit in case.units}
    scheduled = units | {each.id for each in case.complex_orders} | {s.id for s in case.storage}
    yield from check_numbers(result.model_copy(update={"periods": None}))
    yield from entries("periods", result.periods, names, names)
    yield from entries("blocks", result.blocks, blocks, blocks)
    yield from entries("schedules", result.schedules, scheduled, scheduled)
    for name, schedule in (result.schedules or {}).items():
        yield from entries(f"schedules[{name!r}]", schedule, names, names)
    yield from entries("commitments", result.commitments, units, units)
    for name, on in (result.commitments or {}).items():
        yield from entries(f"commitments[{name!r}]", dict.fromkeys(on), names)
        if len(set(on)) < len(on):
            yield Finding("extra", f"result.commitments[{name!r}]", "it lists a period twice")
    yield from check_listed(case, result)
    named = {order.period for order in case.orders if not order.periods}
    named.update(*(order.periods for order in case.orders if order.periods))
    named.update(*(block.profile for block in case.blocks))
    for order in case.complex_orders:
        named.update(order.minimum, (step.period for step in order.steps))
    if len(names) == 1:
        named.discard(None)
    for name in sorted(map(str, named - names))[:LISTED_MAX]:
        yield Finding("case", f"period {name!r}", "is traded, but is not sold")
    zones = (each.nodes or () for each in case.reserve_requirements)
    for name in sorted({order.node for order in case.linked}.union(*zones) - nodes)[:LISTED_MAX]:
        yield Finding("case", f"node {name!r}", "is traded, but is not in the network")
    for name in sorted({block.parent for block in case.blocks if block.parent} - blocks):
        yield Finding("case", f"block {name!r}", "is a parent, but is not in the book")


def periods_of(case: Case, result: Result) -> Iterator[tuple[Case, Result]]:
    """An auction that is no day is its own only period."""
    if not case.is_day:
        yield case.model_copy(update={"network": case.network.during(case.terms.periods)}), result
        return
    names, spanning = case.terms.periods, spanning_by_id(case)
    orders: dict[str, list[Order]] = {name: [] for name in names}
    for order in case.orders:
        if order.id not in spanning:
            orders[order.period or (order.periods or names)[0]].append(order)
    held = holdings.by_period(case.holdings, names)
    for name in names:
        cleared = (result.periods or {})[name]
        for order_id in sorted(spanning.keys() & cleared.awards.keys()):
            orders[name].append(_schedule(spanning[order_id], name, result, cleared))
        parts = {
            "auction": case.terms.model_copy(update={"periods": (name,)}),
            "network": with_interfaces(case, case.network.during([name]), cleared),
            "orders": tuple(orders[name]),
            "holdings": held[name],
            "fixed_cost": None,
            "reserve_requirements": (),
        }
        yield case.model_copy(update=parts | dict.fromkeys(LINKED_FIELDS, ())), cleared


def _schedule(order: Order | LinkedOrder, period: str, day: Result, cleared: Result) -> Order:
    mw = abs(cleared.awards[order.id])
    if isinstance(order, Order):
        unpriced = dict.fromkeys(("price", "price_end", "min_quantity"))
        return order.model_copy(update=unpriced | {"quantity": mw})
    if isinstance(order, Storage):
        side = "sell" if (day.schedules or {})[order.id][period] > 0 else "buy"
    else:
        side = order.side if isinstance(order, Block | ComplexOrder) else "sell"
    terms = {"id": order.id, "participant": order.participant, "node": order.node, "side": side}
    return _UNPRICED.model_copy(update={**terms, "quantity": mw})
