"""A day's result: its periods' own results, the linked orders' figures, and the totals."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from math import fsum
from typing import Any

import numpy as np

from clearing.day.schedules import DayOutcome
from clearing.day.uplift import with_uplift
from clearing.notices import beside_linked
from clearing.numerics.arrays import published, published_number
from clearing.period import settle_period
from clearing.settlement.day import (
    Spanning,
    is_linked,
    make_whole_entries,
    path_price,
    spanning_orders,
    surplus_of,
)
from clearing.settlement.money import PER_CENT, as_cents, as_money, cents
from clearing.wording import listed
from schemas import Block, Case, Order, Result, Storage
from schemas.book import periods_of
from schemas.result import BlockResult, Notice


def day_result(case: Case, outcome: DayOutcome) -> Result:
    auction, spanning = case.terms, spanning_orders(case)
    cleared = map(settle_period, outcome.periods, outcome.outcomes)
    periods = dict(zip(auction.periods, cleared, strict=True))
    fields = _totals(case, outcome, periods) | _by_order(periods, outcome.sold_mw.keys())
    if is_linked(case):
        # Its periods' welfare would count the schedules, which have no price, at cap and floor.
        periods = {
            name: each.model_copy(update={"welfare": None, "notices": beside_linked(each.notices)})
            for name, each in periods.items()
        }
    sold_mw = {
        name: dict(zip(periods, published(mw).tolist(), strict=True))
        for name, mw in outcome.sold_mw.items()
    }
    fields["blocks"], fields["schedules"] = {}, {}
    for order in sorted(spanning, key=lambda order: order.id):
        _add_figures(fields, case, order, sold_mw[order.id], periods, outcome)
    for name in ("awards", "order_prices"):
        fields[name] = dict(sorted(fields[name].items()))
    if case.units:
        fields["commitments"] = {
            name: tuple(filter(set(on).__contains__, auction.periods))
            for name, on in sorted(outcome.commitments.items())
        }
    notices = (*outcome.notices, *_notices(periods))
    result = Result.model_construct(auction=auction.id, periods=periods, notices=notices, **fields)
    return _with_payments(case, with_uplift(case, result, sold_mw), periods.values())


def _totals(case: Case, outcome: DayOutcome, periods: Mapping[str, Result]) -> dict[str, Any]:
    hours, welfare = case.terms.minutes / 60, [outcome.linked_welfare]
    for period, solved in zip(outcome.periods, outcome.outcomes, strict=True):
        book = period.book
        values = book.value(solved.accepted_mw * ~book.held)
        for column in np.flatnonzero(book.firm & ~book.held).tolist():
            values[column] *= book.ids[column] not in outcome.sold_mw
        welfare.append(values.sum())
    totals = {
        name: fsum(getattr(each, name) for each in periods.values())
        for name in ("volume", "congestion_rent")
    }
    totals["welfare"] = fsum(welfare)
    gaps = [
        gap for gap in (outcome.gap, *(each.gap for each in periods.values())) if gap is not None
    ]
    figures = {name: published_number(total * hours) for name, total in totals.items()}
    return figures | {"gap": max(gaps, default=None)}


def _by_order(periods: Mapping[str, Result], spanning: Iterable[str]) -> dict[str, Any]:
    """The periods' figures of their own orders, gathered."""
    fields: dict[str, Any] = {}
    for name in ("awards", "order_prices", "rationed", "curtailed", "make_whole"):
        parts = [
            part for each in periods.values() if (part := getattr(each, name, None)) is not None
        ]
        if parts:
            fields[name] = {key: value for part in parts for key, value in part.items()}
    for order in spanning:
        fields["awards"].pop(order, None)
        fields["order_prices"].pop(order, None)
    scarce = {zone for each in periods.values() for zone in each.scarce_zones}
    return fields | {"scarce_zones": tuple(sorted(scarce))}


def _add_figures(
    fields: dict[str, Any],
    case: Case,
    order: Spanning,
    sold_mw: dict[str, float],
    periods: Mapping[str, Result],
    outcome: DayOutcome,
) -> None:
    if isinstance(order, Order):
        prices = [
            path_price(order, periods[name].prices)
            for name in periods_of(order) or case.terms.periods
        ]
        fields["awards"][order.id] = max(map(abs, sold_mw.values()))
        fields["order_prices"][order.id] = published_number(fsum(prices) / len(prices))
    elif isinstance(order, Block):
        way = 1 if order.side == "sell" else -1
        whole_mw = {name: way * mw for name, mw in order.profile.items()}
        surplus = surplus_of(case.terms, order, sold_mw, periods)
        in_full = surplus_of(case.terms, order, whole_mw, periods)
        ratio = published_number(outcome.sold_mw[order.id].sum() / fsum(whole_mw.values()))
        fields["blocks"][order.id] = BlockResult(
            ratio=ratio,
            surplus=published_number(float(surplus / (100 * PER_CENT))),
            surplus_in_full=published_number(float(in_full / (100 * PER_CENT))),
            paradoxical=not ratio and cents(in_full) > 0,
        )
    else:
        signed = isinstance(order, Storage)
        fields["schedules"][order.id] = (
            sold_mw if signed else {p: abs(mw) for p, mw in sold_mw.items()}
        )


def _notices(periods: Mapping[str, Result]) -> Sequence[Notice]:
    """One for each kind that any period has, with the words of the first."""
    found: dict[str, dict[str, Notice]] = defaultdict(dict)
    for name, result in periods.items():
        for notice in result.notices:
            found[notice.code].setdefault(name, notice)
    notices = []
    for by_period in found.values():
        (first, notice), *others = by_period.items()
        if len(by_period) < len(periods) or any(other != notice for _, other in others):
            also = f" (and likewise in {listed([name for name, _ in others])})" if others else ""
            message = f"In period {first}{also}: {notice.message}"
            notice = notice.model_copy(update={"message": message})
        notices.append(notice)
    return notices


def _with_payments(case: Case, result: Result, periods: Collection[Result]) -> Result:
    paid: dict[str, int] = defaultdict(
        int, {order.participant: 0 for order in (*spanning_orders(case), *case.reserve_offers)}
    )
    for period in periods:
        for name, money in period.payments.items():
            paid[name] += as_cents(money)
    for entry in make_whole_entries(case, result):
        paid[entry.participant] += cents(entry.amount)
    totals = {
        "payments": {name: as_money(paid[name]) for name in sorted(paid)},
        "operator_surplus": as_money(-sum(paid.values())),
        "shortfall": as_money(sum(as_cents(period.shortfall) for period in periods)),
    }
    return result.model_copy(update=totals)
