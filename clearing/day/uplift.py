"""What a day's orders lose or forgo at its prices: make-whole payments, and the units' figures."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from math import fsum
from typing import Any

from clearing.day.forgone import best_profit
from clearing.networks.dc import Grid
from clearing.numerics.arrays import published_number
from clearing.settlement.day import spanning_orders, surplus_of, unit_costs
from clearing.settlement.ledger import loss_of, reserve_awards
from clearing.settlement.money import MICRO, PER_CENT, Amount, as_money, cents, micro
from schemas import Case, Order, Result, Storage, Unit


def with_uplift(case: Case, result: Result, sold_mw: dict[str, dict[str, float]]) -> Result:
    """`result` has its periods, schedules and commitments. `sold_mw` is by spanning order."""
    earned, held_mw = _reserves(case, result)
    costs = unit_costs(case.terms, case.units, result)
    surplus = dict(_surpluses(case, result, sold_mw, costs)) if case.terms.makes_whole else {}
    for name in surplus.keys() & earned.keys():
        surplus[name] += earned[name]
    losses: dict[str, Decimal] = {
        name: as_money(cents(-amount)) for name, amount in surplus.items() if cents(-amount) > 0
    }
    fields: dict[str, Any] = {"make_whole": dict(sorted((result.make_whole | losses).items()))}
    if case.reserve_requirements:
        fields["reserves"] = held_mw
    if case.units:
        fields["cost"] = published_number(fsum(costs.values()))
        grid = Grid(case.network)
        island = dict(zip(grid.node_ids, grid.island.tolist(), strict=True))
        fields["forgone_profit"] = {
            unit.id: _forgone(case, result, unit, surplus[unit.id], island)
            for unit in sorted(case.units, key=lambda unit: unit.id)
            if unit.id in surplus
        }
    return result.model_copy(update=fields)


def _reserves(case: Case, result: Result) -> tuple[dict[str, int], dict[str, dict[str, float]]]:
    """By unit or offer: what its reserve earns, and the MW that it holds in each period."""
    names = sorted([*(unit.id for unit in case.units), *(each.id for each in case.reserve_offers)])
    held_mw = {name: dict.fromkeys(case.terms.periods, 0.0) for name in names}
    earned: dict[str, int] = defaultdict(int)
    for period, cleared in (result.periods or {}).items():
        for each in reserve_awards(cleared):
            earned[each.order] += micro(each.quantity) * micro(each.price) * case.terms.minutes
            held_mw[each.order][period] = published_number(
                held_mw[each.order][period] + each.quantity
            )
    for offer in case.reserve_offers:
        own_mw = sum(map(micro, held_mw[offer.id].values()))
        earned[offer.id] -= own_mw * micro(offer.price) * case.terms.minutes
        if offer.resource:  # What backs an offer gave up energy for it, and gains with it.
            earned[offer.resource] += earned[offer.id]
    return earned, held_mw


def _surpluses(
    case: Case, result: Result, sold_mw: dict[str, dict[str, float]], costs: dict[str, float]
) -> Iterator[tuple[str, Amount]]:
    """Of each order that the day makes whole, before what reserve earns it.

    At the commitment's own prices only an indivisible order can lose. At the relaxation's any can.
    Real time makes no unit whole whose commitment is given, since the day-ahead auction did.
    """
    auction, periods = case.terms, result.periods or {}
    any_order = auction.prices_from == "relaxation"
    for order in spanning_orders(case):
        mw = sold_mw[order.id]
        if isinstance(order, Unit | Storage):
            earned = sum(micro(mw[name]) * micro(periods[name].prices[order.node]) for name in mw)
            if isinstance(order, Storage) and any_order:
                cost = sum(micro(max(each, 0)) for each in mw.values()) * micro(order.price)
                yield order.id, (earned - cost) * auction.minutes
            elif isinstance(order, Unit) and (
                order.commitment is None or auction.stage != "real_time"
            ):
                yield order.id, earned * auction.minutes - micro(costs[order.id]) * MICRO * 60
        elif any_order or not isinstance(order, Order) or order.min_quantity:
            yield order.id, surplus_of(auction, order, mw, periods)
    for order in case.orders if any_order else ():
        if order.id not in sold_mw and not order.min_quantity:
            sold = micro(result.awards[order.id]) * (1 if order.side == "sell" else -1)
            yield (
                order.id,
                -loss_of(order, sold, micro(result.order_prices[order.id])) * auction.minutes
                if sold
                else 0,
            )
    yield from ((offer.id, 0) for offer in case.reserve_offers if any_order and not offer.resource)


def _forgone(
    case: Case, result: Result, unit: Unit, surplus: Amount, island: dict[str, int]
) -> float:
    """Beyond what it has once it is made whole."""
    reached = tuple(
        each
        for each in case.reserve_requirements
        if island[unit.node] in map(island.get, each.nodes or [unit.node])
    )
    best = best_profit(case.terms, unit, result.periods or {}, reached)
    return round(max(best - max(float(surplus / (100 * PER_CENT)), 0.0), 0.0), 2) + 0.0
