"""A day settles as its periods do, each as a one-period auction of its own.

An order that spans periods stands in each of them as its schedule: an order without a price, for
the MW that the day gave it there. Only make-whole payments belong to the day as a whole.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from math import fsum

import numpy as np

from clearing.book import weights
from clearing.numerics.arrays import Ints, published_number
from clearing.settlement.holdings import across_periods, holdings_after_period, standings
from clearing.settlement.ledger import Entry, loss_of, reserve_awards
from clearing.settlement.money import MICRO, PER_CENT, Amount, as_cents, micro
from clearing.settlement.unit_costs import hourly_cost, start_costs
from clearing.table import Table, TabulatedOrders, table_by_id
from schemas import (
    Auction,
    Block,
    Case,
    ComplexOrder,
    InputError,
    Order,
    Position,
    Result,
    Storage,
    Unit,
)
from schemas.book import AnyOrder
from schemas.case import Previous
from schemas.day import LINKED_FIELDS
from schemas.orders import Product

Spanning = Order | Block | ComplexOrder | Storage | Unit
"""An order whose MW the day decides: a linked one, or one that backs reserve."""
_ANY_PRICE = Order.model_construct(id="", participant="", side="buy", quantity=0.0)
"""Copying an order is ten times as quick as constructing one."""


def spanning_orders(case: Case) -> list[Spanning]:
    backing = {offer.resource for offer in case.reserve_offers} if case.has_joint_reserves else ()
    is_plain = not backing and isinstance(case.orders, TabulatedOrders)
    searched = (
        ()
        if is_plain and not any(table_by_id(case.orders).labels["periods"].values)
        else case.orders
    )
    orders = (o for o in searched if (o.periods and o.periods[1:]) or o.id in backing)
    return [*orders, *case.blocks, *case.complex_orders, *case.storage, *case.units]


def is_linked(case: Case) -> bool:
    """Whether it is a day whose prices its periods' own orders do not settle."""
    is_relaxed = case.terms.prices_from == "relaxation"
    return case.is_day and bool(is_relaxed or case.has_joint_reserves or spanning_orders(case))


def own_cases(case: Case) -> dict[str, Case]:
    """By period: the one-period case with its network, its holdings and its own orders alone."""
    auction = case.terms
    table, number = table_by_id(case.orders), {name: at for at, name in enumerate(auction.periods)}
    period_of = _period_numbers(table, number)
    if case.reserve_offers:
        period_of[np.isin(table.ids, [order.id for order in spanning_orders(case)])] = -1
    orders = {name: table.taken(np.flatnonzero(period_of == at)) for name, at in number.items()}
    for at, position in enumerate(case.holdings):
        if position.period is not None and position.period not in orders:
            cause = f"is for period {position.period!r}, which auction {auction.id!r} does not sell"
            raise InputError("unknown_period", f"holdings[{at}] {cause}")
    held = standings(case.holdings, auction.periods, case.previous)
    return {
        period: case.model_copy(
            update={
                "auction": auction.model_copy(update={"periods": (period,)}),
                "network": case.network.during([period]),
                "orders": TabulatedOrders.of(own),
                "holdings": held[period].holdings,
                "previous": case.previous and _during(case.previous, period),
                "fixed_cost": None,
                **dict.fromkeys((*LINKED_FIELDS, "reserve_requirements"), ()),
            }
        )
        for period, own in orders.items()
    }


def _period_numbers(table: Table, number: Mapping[str, int]) -> Ints:
    """By order: the one period that it is for, or -1. It need not name an auction's only one."""
    one, several = table.labels["period"], table.labels["periods"]
    unnamed = 0 if len(number) == 1 else -1
    by_one = np.array([number.get(name, -1) if name else unnamed for name in one.values], np.intp)
    by_several = [number.get(n[0], -1) if n and len(n) == 1 else -1 for n in several.values]
    return np.where(
        np.array([names is None for names in several.values], bool)[several.code],
        by_one[one.code],
        np.array(by_several, np.intp)[several.code],
    )


def _during(previous: Previous, period: str) -> Previous:
    return previous.model_copy(update={"network": previous.network.during([period])})


def schedule_of(order: Spanning, sold_mw: float) -> Order:
    """What stands for an order in a period in which it sells this much, or buys if negative.

    Its side is taken before the MW are rounded, since a sale may round to zero.
    """
    quantity = published_number(abs(sold_mw))
    if isinstance(order, Order):
        unpriced = dict.fromkeys(("price", "price_end", "min_quantity", "periods"))
        return order.model_copy(update=unpriced | {"quantity": quantity})
    terms = {"id": order.id, "participant": order.participant, "node": order.node}
    side = "sell" if sold_mw > 0 or isinstance(order, Unit) else "buy"
    return _ANY_PRICE.model_copy(update=terms | {"side": side, "quantity": quantity})


def with_schedules(own: Case, schedules: Sequence[Order]) -> Case:
    if not schedules:
        return own
    table = table_by_id(own.orders).merged(table_by_id(schedules))
    return own.model_copy(update={"orders": TabulatedOrders.of(table)})


def period_cases(case: Case, result: Result) -> Iterator[tuple[str, Case, Result]]:
    """Each period of a cleared day, with the one-period case of which it has the result."""
    spanning = {order.id: order for order in spanning_orders(case)}
    for period, own in own_cases(case).items():
        cleared = (result.periods or {}).get(period)
        if cleared is None:
            raise InputError("wrong_result", f"the result has no period {period!r}")
        schedules = [
            schedule_of(spanning[name], _sold_mw(spanning[name], period, result, cleared))
            for name in sorted(spanning.keys() & cleared.awards.keys())
        ]
        yield period, with_schedules(own, schedules), cleared


def _sold_mw(order: Spanning, period: str, day: Result, cleared: Result) -> float:
    if isinstance(order, Storage):
        return (day.schedules or {}).get(order.id, {}).get(period, 0.0)
    return cleared.awards[order.id] * (1 if isinstance(order, Unit) or order.side == "sell" else -1)


def holdings_after(case: Case, result: Result) -> tuple[Position, ...]:
    """What one auction leaves. A position without a period is held in each that it sold."""
    if not case.is_day:
        return holdings_after_period(case, result)
    periods = period_cases(case, result)
    return across_periods({name: holdings_after_period(own, part) for name, own, part in periods})


def surplus_of(
    auction: Auction,
    order: Order | Block | ComplexOrder,
    sold_mw: Mapping[str, float],
    periods: Mapping[str, Result],
) -> Amount:
    """What an order gains over the day with this schedule, at the published prices."""
    sold = {period: micro(mw) for period, mw in sold_mw.items() if mw}
    if not sold and not getattr(order, "must_run", False):
        return 0
    if isinstance(order, Order):
        prices = {period: micro(path_price(order, periods[period].prices)) for period in sold}
        return (
            -sum(loss_of(order, sold[period], prices[period]) for period in sold) * auction.minutes
        )
    earned = sum(mw * micro(periods[period].prices[order.node]) for period, mw in sold.items())
    if isinstance(order, Block):
        return (earned - sum(sold.values()) * micro(order.price)) * auction.minutes
    way = 1 if order.side == "sell" else -1
    for step in sorted(order.steps, key=lambda step: way * step.price):
        used = way * min(way * sold.get(step.period, 0), micro(step.quantity))
        sold[step.period] = sold.get(step.period, 0) - used
        earned -= used * micro(step.price)
    return earned * auction.minutes - micro(order.fixed_cost) * MICRO * 60


def unit_costs(auction: Auction, units: Iterable[Unit], result: Result) -> dict[str, float]:
    """By unit: money over the day, as it offered it, for starts, running and reserve."""
    held, hours, costs = defaultdict(list), auction.minutes / 60, {}
    for period in (result.periods or {}).values():
        for each in reserve_awards(period):
            held[each.order].append(each)
    for unit in units:
        committed, output_mw = (
            (result.commitments or {})[unit.id],
            (result.schedules or {})[unit.id],
        )
        rates = [hourly_cost(unit, output_mw[period]) for period in committed]
        rates += (each.quantity * unit.reserve[each.product].price for each in held[unit.id])
        starts = start_costs(unit, [*map(set(committed).__contains__, auction.periods)], hours)
        costs[unit.id] = fsum(rates) * hours + fsum(starts)
    return costs


def path_price(product: Product, prices: Mapping[str, float]) -> float:
    """The price of energy at its node, or of a schedule from its source to its sink."""
    sink, source = (
        sum(weight * prices[node] for node, weight in weights(point))
        for point in (product.node or product.sink, product.source)
    )
    return sink - source


def make_whole_entries(case: Case, result: Result) -> list[Entry]:
    """Pay the losses that no period has paid, and charge them to the day's buyers by the MWh."""
    in_periods = {name for period in (result.periods or {}).values() for name in period.make_whole}
    orders: list[AnyOrder] = [*case.orders, *case.linked] if result.make_whole else []
    owners = {order.id: order.participant for order in orders if order.id not in in_periods}
    payouts = [
        Entry(owners[name], "make_whole", name, as_cents(money) * PER_CENT)
        for name, money in result.make_whole.items()
        if name in owners
    ]
    if not payouts:
        return []
    bought: dict[str, int] = defaultdict(int)
    for _, own, cleared in period_cases(case, result):
        for order in own.orders:
            if order.side == "buy" and order.type in ("energy", "bilateral"):
                bought[order.participant] += micro(cleared.awards[order.id])
    rate = Fraction(sum(entry.amount for entry in payouts), max(1, sum(bought.values())))
    return payouts + [
        Entry(name, "make_whole_funding", None, -rate * volume)
        for name, volume in sorted(bought.items())
        if volume
    ]
