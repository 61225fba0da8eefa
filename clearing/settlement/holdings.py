"""The positions that an auction leaves, and how they line up over a strip of periods."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

from clearing.settlement.money import MICRO, micro
from clearing.settlement.opening import spans
from clearing.settlement.products import product_fields, product_key
from schemas import Case, Order, Position, Result
from schemas.case import Previous


@dataclass(frozen=True)
class Standing:
    """Where one period stands. Periods with the same history share one of these."""

    holdings: tuple[Position, ...]
    previous: Previous | None


def standings(
    holdings: tuple[Position, ...], periods: Iterable[str], previous: Previous | None
) -> dict[str, Standing]:
    """Where each of these periods stands, given what `previous` left for all of them."""
    always = tuple(position for position in holdings if position.period is None)
    own: dict[str, list[Position]] = defaultdict(list)
    for position in holdings:
        if position.period is not None:
            own[position.period].append(position)
    shared = Standing(always, previous)
    return {
        period: Standing(in_period([*always, *own[period]], period), previous)
        if period in own
        else shared
        for period in periods
    }


def holdings_after_period(case: Case, result: Result) -> tuple[Position, ...]:
    """What was carried through one period or strip, and what it awarded. Real time leaves nothing.

    A position without a period is held in every period of this auction.
    """
    auction = case.terms
    if auction.stage == "real_time":
        return ()
    kept = [
        _in(position, None) if spans(auction, position) else position
        for position, still_held in zip(case.holdings, result.held_awards, strict=True)
        if still_held
    ]
    awards = result.awards
    won = sorted((order for order in case.orders if awards.get(order.id)), key=attrgetter("id"))
    if case.rules.holdings == "rebid" and auction.stage == "forward":
        new = [position_from(order, awards[order.id], keeps_bid=True) for order in won]
    else:
        new = _netted_awards(won, awards)
    return _netted([*kept, *new])


def _netted_awards(orders: Iterable[Order], awards: Mapping[str, float]) -> list[Position]:
    """Netted before any position is made, since making one costs far more than a sum."""
    first: dict[Hashable, Order] = {}
    totals: dict[Hashable, int] = defaultdict(int)
    for order in orders:
        key = order.participant, product_key(order)
        same_side = first.setdefault(key, order).side == order.side
        totals[key] += micro(awards[order.id]) * (1 if same_side else -1)
    return [position_from(first[key], total / MICRO) for key, total in totals.items() if total]


def in_period(holdings: Iterable[Position], period: str | None) -> tuple[Position, ...]:
    """One period's part of the holdings, without the period's name."""
    return _netted(_in(each, None) for each in holdings if each.period in (None, period))


def across_periods(by_period: Mapping[str, Sequence[Position]]) -> tuple[Position, ...]:
    """The holdings of a strip from those of its periods: what all of them share is listed once."""
    distinct = list({id(holdings): holdings for holdings in by_period.values()}.values())
    if len(distinct) == 1:
        return tuple(distinct[0])
    shared = Counter(map(_identity, distinct[0]))
    for holdings in distinct[1:]:
        shared &= Counter(map(_identity, holdings))
    parts = {id(holdings): _split(holdings, shared) for holdings in distinct}
    return (
        *parts[id(distinct[0])][0],
        *(_in(each, period) for period, held in by_period.items() for each in parts[id(held)][1]),
    )


def _split(
    holdings: Sequence[Position], shared: Counter[Hashable]
) -> tuple[list[Position], list[Position]]:
    left = shared.copy()
    common: list[Position] = []
    own: list[Position] = []
    for position in holdings:
        identity = _identity(position)
        (common if left[identity] > 0 else own).append(position)
        left[identity] -= 1
    return common, own


def _identity(position: Position) -> Hashable:
    bid = position.bid and position.bid.model_dump_json()
    return position.participant, product_key(position), position.quantity, bid


def _in(position: Position, period: str | None) -> Position:
    return position if position.period == period else position.model_copy(update={"period": period})


def position_from(order: Order, award_mw: float, keeps_bid: bool = False) -> Position:
    return Position.model_construct(
        participant=order.participant,
        quantity=award_mw if order.side == "buy" else -award_mw,
        bid=order if keeps_bid else None,
        **product_fields(order),
    )


def _netted(positions: Iterable[Position]) -> tuple[Position, ...]:
    """One position for each holder, product and period, unless each has a bid to enter again."""
    groups: dict[Hashable, list[Position]] = {}
    for position in positions:
        key = position.participant, product_key(position), position.period
        groups.setdefault(key, []).append(position)
    netted: list[Position] = []
    for group in groups.values():
        if len(group) == 1 or _keeps_its_bids(group):
            netted += group
        elif total := sum(micro(position.quantity) for position in group):
            netted.append(group[0].model_copy(update={"quantity": total / MICRO, "bid": None}))
    return tuple(netted)


def _keeps_its_bids(group: list[Position]) -> bool:
    return all(each.bid for each in group) and len({each.quantity > 0 for each in group}) == 1
