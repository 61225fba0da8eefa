"""What a day's result adds to its periods': the linked orders, the totals and the money."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import islice, pairwise
from math import floor, fsum, inf

import numpy as np

from clearing.audit.completeness import entries
from clearing.audit.evidence import Evidence
from clearing.audit.findings import LISTED_MAX, ROUNDING, SLACK, Finding, Findings, figure
from clearing.audit.linked import LinkedOrders
from clearing.audit.periods import spanning_by_id
from clearing.audit.reserves import PeriodReserves, check_held
from schemas import Block, Case, Order, Result, Storage, Unit
from schemas.day import LinkedOrder

_GATHERED = ("awards", "order_prices", "rationed", "curtailed")
_OF_A_DAY = {
    *("format", "auction", "periods", "blocks", "schedules", "scarce_zones", "gap", "route"),
    *("welfare", "volume", "congestion_rent", "payments", "operator_surplus", "shortfall"),
    "make_whole",
    *("notices", "cost", "commitments", "forgone_profit", "reserves", *_GATHERED),
}

Spanning = Mapping[str, Order | LinkedOrder]


def check_day(case: Case, result: Result, periods: Sequence[Evidence]) -> Findings:
    spanning = spanning_by_id(case)
    reserves = {each.terms.periods[0]: PeriodReserves(case, each) for each in periods}
    linked = LinkedOrders(case, result, spanning.values(), reserves)
    if result.auction != case.terms.id:
        yield Finding("malformed", "result.auction", f"the case is of auction {case.terms.id!r}")
    for name, field in Result.model_fields.items():
        if name not in _OF_A_DAY and getattr(result, name) != field.default:
            yield Finding("extra", f"result.{name}", "in a day only the periods have this")
    yield from linked.check(prices_support=not periods[0].is_relaxed)
    yield from islice((found for each in reserves.values() for found in each.check()), LISTED_MAX)
    yield from islice(check_held(case, result), LISTED_MAX)
    yield from _check_units(case, result, linked)
    yield from islice(_check_blocks(case, result, linked), LISTED_MAX)
    yield from islice(_check_gathered(case, result, spanning, linked), LISTED_MAX)
    yield from _check_totals(case, result, periods, linked, reserves.values())
    yield from islice(_check_make_whole(case, result, spanning, linked, periods), LISTED_MAX)
    yield from islice(_check_payments(case, result, periods), LISTED_MAX)


def _differs(place: str, what: str, found: float | None, due: float, blur: float) -> Findings:
    if found is None or not abs(found - due) <= blur + SLACK + 1e-13 * abs(due):
        shown = "absent" if found is None else figure(found)
        yield Finding(what, place, f"its {what} is {shown}, but the awards make it {figure(due)}")


def _check_blocks(case: Case, result: Result, linked: LinkedOrders) -> Findings:
    parents = {block.parent for block in case.blocks}
    identical: dict[object, list[Block]] = defaultdict(list)
    for block in case.blocks:
        published, place = (result.blocks or {})[block.id], f"block {block.id!r}"
        in_full, blur = linked.surplus_in_full(block), linked.blur[block.id]
        yield from _differs(place, "ratio", published.ratio, *linked.ratio(block))
        yield from _differs(place, "surplus", published.surplus, linked.surplus[block.id], blur)
        yield from _differs(place, "surplus_in_full", published.surplus_in_full, in_full, blur)
        if published.paradoxical != (not published.ratio and published.surplus_in_full >= 0.005):
            yield Finding(
                "paradoxical", place, f"it would gain {in_full:.2f}, and is marked wrongly"
            )
        if block.id not in parents:
            terms = block.side, block.node, block.price, block.min_ratio, block.parent
            group = block.group and (block.participant, block.group)
            identical[terms, group, frozenset(block.profile.items())].append(block)
    for blocks in identical.values():
        blocks.sort(key=lambda block: (inf if block.priority is None else block.priority, block.id))
        for first, second in pairwise(blocks):
            if linked.ratio(second)[0] > sum(linked.ratio(first)) + linked.ratio(second)[1]:
                message = f"has less than the identical block {second.id!r}, which is behind it"
                yield Finding("priority", f"block {first.id!r}", message)


def _check_units(case: Case, result: Result, linked: LinkedOrders) -> Findings:
    if case.units:
        cost = fsum(each.cost for each in linked.units.values())
        yield from _differs("result", "cost", result.cost, cost, 1e-11 * abs(cost))
    elif result.cost is not None:
        yield Finding("extra", "result.cost", "only a day with units has it")
    chosen = {unit.id for unit in case.units if _is_made_whole(case, unit)}
    yield from entries("forgone_profit", result.forgone_profit, chosen, chosen)
    if min((result.forgone_profit or {}).values(), default=0) < 0:
        yield Finding("malformed", "result.forgone_profit", "none can be negative")


def _is_made_whole(case: Case, unit: Unit) -> bool:
    """Real time leaves that to the auction which committed it."""
    return case.terms.makes_whole and (unit.commitment is None or case.terms.stage != "real_time")


def _check_gathered(
    case: Case, result: Result, spanning: Spanning, linked: LinkedOrders
) -> Findings:
    """The day lists again what its periods say of each order."""
    periods = (result.periods or {}).values()
    for field in _GATHERED:
        due = {k: v for period in periods for k, v in (getattr(period, field, None) or {}).items()}
        found = dict(getattr(result, field, None) or {})
        for name in spanning:
            due.pop(name, None)
            found.pop(name, None)
        for name in sorted(found.keys() | due.keys()) if found != due else ():
            if found.get(name) != due.get(name):
                message = f"its {field} are {found.get(name)}, and in its period {due.get(name)}"
                yield Finding("totals", f"order {name!r}", message)
    if set(result.scarce_zones) != {zone for period in periods for zone in period.scarce_zones}:
        yield Finding("totals", "result.scarce_zones", "they are not those of the periods")
    for name, order in spanning.items():
        awards_mw, place = linked.awards_mw(name), f"order {name!r}"
        if isinstance(order, Order):
            yield from _differs(place, "award", result.awards.get(name), max(awards_mw.values()), 0)
            mean = float(
                np.mean([linked.price(period, order) for period in linked.periods_of(order)])
            )
            yield from _differs(place, "price", result.order_prices.get(name), mean, 0.0)
        elif not isinstance(order, Block | Storage) and (result.schedules or {})[name] != awards_mw:
            yield Finding("totals", place, "its schedule is not its periods' awards")


def _check_totals(
    case: Case,
    result: Result,
    periods: Sequence[Evidence],
    linked: LinkedOrders,
    reserves: Iterable[PeriodReserves],
) -> Findings:
    hours = case.terms.minutes / 60
    welfare, blur = [*linked.value.values()], [*linked.blur.values()]
    for shortage_price, short_mw in (short for each in reserves for short in each.shortages()):
        welfare.append(-hours * shortage_price * short_mw)
        blur.append(hours * shortage_price * SLACK)
    for period in periods:
        columns = period.columns
        mw = period.accepted_mw * ~columns.held * ~period.scheduled
        welfare.append(hours * columns.value(mw).sum())
        prices = np.abs(columns.price + columns.slope * mw)
        blur.append(hours * float((period.blur_mw + 1e-13 * mw) @ prices))
    yield from _differs("result", "welfare", result.welfare, fsum(welfare), fsum(blur))
    for name in ("volume", "congestion_rent"):
        due = hours * fsum(getattr(period.result, name) for period in periods)
        yield from _differs("result", name, getattr(result, name), due, ROUNDING * len(periods))
    stopped = any(notice.code == "gap_not_reached" for notice in result.notices)
    if result.gap is not None and not 0 <= result.gap <= (
        inf if stopped else case.terms.gap + SLACK
    ):
        yield Finding("gap", "result.gap", f"it is {result.gap:g}, with no notice of why")


def _check_make_whole(
    case: Case,
    result: Result,
    spanning: Spanning,
    linked: LinkedOrders,
    periods: Sequence[Evidence],
) -> Findings:
    due = {name: (float(paid), 0.0) for p in periods for name, paid in p.result.make_whole.items()}
    for name, loss, blur in _losses(case, spanning, linked, periods):
        due[name] = max(loss, 0.0), 0.005 + 1e-9 + blur
    for name in sorted(due.keys() | result.make_whole.keys()):
        paid, (loss, blur) = float(result.make_whole.get(name, 0)), due.get(name, (0.0, 0.0))
        if abs(paid - loss) > blur:
            message = f"is paid {paid:.2f}, but {loss:.2f} is due"
            yield Finding("make_whole", f"order {name!r}", message)


def _losses(
    case: Case, spanning: Spanning, linked: LinkedOrders, periods: Sequence[Evidence]
) -> Iterator[tuple[str, float, float]]:
    """Each order that the day makes whole, with its loss and the blur of that.

    Those are the indivisible ones, or at a relaxation's prices all that have a price.
    """
    relaxed, together = periods[0].is_relaxed, {name: [name] for name in spanning}
    for name, order in spanning.items():
        is_divisible = isinstance(order, Storage) or not getattr(order, "min_quantity", True)
        if isinstance(order, Unit) and _is_made_whole(case, order):
            day = linked.units[name]
            yield name, day.cost - day.income, SLACK + 1e-13 * (abs(day.cost) + abs(day.income))
        if isinstance(order, Unit) or not case.terms.makes_whole or (is_divisible and not relaxed):
            del together[name]
        elif isinstance(order, Order) and order.price is None:
            together[name] = []
    for offer in case.reserve_offers if relaxed else ():
        together.setdefault(offer.resource or offer.id, []).append(offer.id)
    for name, members in together.items():
        surplus = fsum(linked.surplus[each] + linked.cycling_cost.get(each, 0) for each in members)
        yield name, -surplus, fsum(linked.blur[each] for each in members)
    for period in periods if relaxed else ():
        columns, mw, hours = period.columns, period.awards_mw, case.terms.minutes / 60
        loss = hours * (columns.sign * mw * period.order_prices - columns.value(mw))
        for at, order in enumerate(period.case.orders):
            if order.price is not None and not order.min_quantity:
                yield (
                    order.id,
                    float(loss[at]),
                    SLACK * float(mw[at] + abs(columns.slope[at] * mw[at])),
                )


def _check_payments(case: Case, result: Result, periods: Sequence[Evidence]) -> Findings:
    """Each participant's payments in the periods, plus make-whole, less its share of funding it."""
    due: dict[str, Decimal] = defaultdict(Decimal)
    in_periods = {name for period in periods for name in period.result.make_whole}
    orders: list[Order | LinkedOrder] = [*case.orders, *case.linked]
    for order in orders:
        due[order.participant] += result.make_whole.get(order.id, 0) * (order.id not in in_periods)
    owed = sum(due.values())
    bought: dict[str, int] = defaultdict(int)
    for period in periods:
        for name, money in period.result.payments.items():
            due[name] += money
        for bid in period.case.orders if owed else ():
            if bid.side == "buy" and bid.type in ("energy", "bilateral"):
                bought[bid.participant] += round(period.result.awards[bid.id] * 1e6)
    total = sum(bought.values()) or 1
    for name, mw in bought.items():
        due[name] -= Decimal(floor(100 * Fraction(owed) * mw / total + Fraction(1, 2))) / 100
    yield from entries("payments", result.payments, set(due), set(due))
    for name, paid in result.payments.items():
        if paid != due.get(name, paid):
            yield Finding(
                "payment", f"participant {name!r}", f"is paid {paid}, but {due[name]:.2f} is due"
            )
    if left := sum(result.payments.values(), result.operator_surplus):
        message = f"the payments and a surplus of {result.operator_surplus} add up to {left}"
        yield Finding("zero_sum", "result.operator_surplus", message)
    if result.shortfall != (short := sum(period.result.shortfall for period in periods)):
        yield Finding("totals", "result.shortfall", f"the periods' add up to {short}")
