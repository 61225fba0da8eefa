"""One auction's money before rounding, from its published figures alone."""

from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearing.book import Book, weights
from clearing.numerics.arrays import Floats, Ints
from clearing.settlement.money import MICRO, PER_CENT, Amount, as_cents, cents, micro, minutes_sold
from clearing.settlement.opening import spans
from clearing.settlement.products import RIGHTS, right_key
from schemas import Auction, Case, Order, Position, Result
from schemas.reserves import ReserveAward, ReserveBalance
from schemas.statement import LineKind


class Trades(NamedTuple):
    """The accepted columns of a book, with quantity and price in millionths. A sale is positive.

    The figures are arrays of Python's integers, since their products overflow 64 bits.
    """

    book: Book
    columns: Ints
    sold: NDArray[np.object_]
    prices: NDArray[np.object_]

    def by_participant(self, values: NDArray[np.object_]) -> dict[str, int]:
        totals = np.zeros(len(self.book.participants), object)
        np.add.at(totals, self.book.participant[self.columns], values)
        return dict(zip(self.book.participants, totals.tolist(), strict=True))


class Buyback(NamedTuple):
    position: Position
    quantity: int
    price: int
    minutes: int

    @property
    def amount(self) -> int:
        return self.quantity * self.price * self.minutes


class Entry(NamedTuple):
    """An amount that is no trade or buyback."""

    participant: str
    kind: LineKind
    order: str | None
    amount: Amount
    product: str = ""
    quantity: float | None = None
    price: float | None = None


@dataclass(frozen=True)
class Ledger:
    trades: Trades
    buybacks: list[Buyback]
    entries: list[Entry]
    totals: dict[str, Amount]
    """By participant: all its trades, buybacks and entries."""
    shortfall_cents: int
    proration: Fraction | None


def draw_up(case: Case, result: Result, trades: Trades) -> Ledger:
    """Table I, then make-whole, the shortfall rule and the owners' revenue, in that order."""
    minutes = minutes_sold(case.terms)
    buybacks = _buybacks(case, result)
    totals: dict[str, Amount] = defaultdict(int)
    for name, amount in trades.by_participant(trades.sold * trades.prices).items():
        totals[name] = amount * minutes
    for buyback in buybacks:
        totals[buyback.position.participant] += buyback.amount
    entries: list[Entry] = []

    def enter(new: list[Entry]) -> None:
        entries.extend(new)
        for entry in new:
            totals[entry.participant] += entry.amount

    enter(_make_whole(case.terms, trades, buybacks))
    enter(_counter_purchases(case, result))
    enter(_reserves(result, trades, minutes))
    surplus = -sum(totals.values())
    if result.reserve and not _bought(trades):
        # With no buyer to charge, the operator pays for the reserves, and the rights do not.
        surplus += (
            sum(
                _found(met) * micro((result.reserve_prices or {})[name])
                for name, met in result.reserve.requirements.items()
            )
            * minutes
        )
    shortfall_cents, proration = 0, None
    is_short = surplus < 0 and (
        -surplus > _dust(trades, buybacks, minutes) + _reserve_dust(result, minutes)
    )
    if is_short and case.terms.prices_from == "relaxation":
        # A relaxation may price a limit that is not full, whose rent then falls short.
        shares = _shared(surplus, _bought(trades)).items()
        enter([Entry(name, "make_whole_funding", None, share) for name, share in shares])
    elif is_short:
        shortfall_cents = max(0, sum(map(cents, totals.values())))
        claims = _claims(buybacks)
        if case.rules.shortfall != "operator" and claims and shortfall_cents:
            proration = max(Fraction(0), 1 + Fraction(surplus) / sum(claims.values()))
            cut = proration - 1
            enter([Entry(name, "proration", None, cut * claim) for name, claim in claims.items()])
    elif surplus > 0 and case.terms.stage == "forward":
        enter(_owner_revenue(case.rules.owners, surplus))
    return Ledger(trades, buybacks, entries, totals, shortfall_cents, proration)


def accepted(book: Book, awards_mw: Floats, prices: Floats) -> Trades:
    """From the published figures of the submitted orders, in the book's order."""
    columns = np.flatnonzero(awards_mw)
    sold, price = (
        np.rint(each * MICRO).astype(np.int64).astype(object)
        for each in (-book.sign[columns] * awards_mw[columns], prices[columns])
    )
    return Trades(book, columns, sold, price)


def _buybacks(case: Case, result: Result) -> list[Buyback]:
    auction = case.terms
    held = zip(case.holdings, result.held_awards, result.held_prices, strict=True)
    return [
        Buyback(
            position,
            micro(position.quantity),
            micro(price),
            minutes_sold(auction) if spans(auction, position) else auction.minutes,
        )
        for position, still_held, price in held
        if position.quantity and not still_held
    ]


def _make_whole(auction: Auction, trades: Trades, buybacks: list[Buyback]) -> list[Entry]:
    """Two-part pricing: cover each lumpy order's loss on its new MW, and charge it to buyers."""
    book, payouts = trades.book, []
    owed: dict[bool, int] = defaultdict(int)
    lumpy = np.flatnonzero(book.minimum_mw[trades.columns]).tolist()
    held = _held_by_period(auction, buybacks) if lumpy else {}
    for at in lumpy:
        order, sold = book.orders[trades.columns[at]], trades.sold[at]
        holder, way = _holder_and_way(order)
        new = _share_beyond(held.get(holder, [0]), -way * sold)
        loss_cents = cents(loss_of(order, sold, trades.prices[at]) * new * minutes_sold(auction))
        if loss_cents > 0:
            payouts.append(Entry(order.participant, "make_whole", order.id, loss_cents * PER_CENT))
            owed[order.type in RIGHTS] += loss_cents * PER_CENT
    return payouts + _funding(trades, owed) if payouts else []


def _funding(trades: Trades, owed: dict[bool, int]) -> list[Entry]:
    """Charge what is owed on rights (True) and on the rest to the buyers of each, by the MW."""
    book = trades.book
    active = ~book.is_type("reactive")[trades.columns]
    buys = active & (book.sign[trades.columns] > 0)
    rights = book.is_type("obligation", "option", "flowgate")[trades.columns]
    charged: dict[str, Fraction] = defaultdict(Fraction)
    for on_rights, amount in owed.items():
        payers = next((each for each in (buys & (rights == on_rights), buys) if each.any()), active)
        volumes = trades.by_participant(abs(trades.sold) * payers)
        rate = Fraction(amount, max(1, sum(volumes.values())))
        for name, volume in volumes.items():
            charged[name] -= rate * volume
    return [Entry(name, "make_whole_funding", None, due) for name, due in charged.items() if due]


def _holder_and_way(item: Order | Position) -> tuple[Hashable, int]:
    """The way is -1 for one of an obligation's two spellings: to buy it is to sell the other."""
    backwards = item.type == "obligation" and weights(item.source) > weights(item.sink)
    return (item.participant, right_key(item)), -1 if backwards else 1


def _held_by_period(auction: Auction, buybacks: list[Buyback]) -> dict[Hashable, list[int]]:
    """By holder and product: the net quantity bought back in each period."""
    periods = auction.periods or (None,)
    held: dict[Hashable, list[int]] = defaultdict(lambda: [0] * len(periods))
    for buyback in buybacks:
        holder, way = _holder_and_way(buyback.position)
        for at, period in enumerate(periods):
            if buyback.position.period in (None, period):
                held[holder][at] += way * buyback.quantity
    return held


def _share_beyond(held: list[int], bought: int) -> Fraction:
    """The share of an award that does not just renew a position. What it renews leaves `held`."""
    renewed = 0
    for at, quantity in enumerate(held):
        used = min(max(quantity, min(bought, 0)), max(bought, 0))
        held[at] -= used
        renewed += used
    return 1 - Fraction(renewed, bought * len(held) or 1)


def loss_of(order: Order, sold: int, price: int) -> Amount:
    """For each minute, against the order's own price. A purchase is sold negatively."""
    if order.price is None:
        return 0
    mean_price = Fraction(micro(order.price))
    if order.price_end is not None:
        rise = micro(order.price_end) - micro(order.price)
        mean_price += Fraction(rise * abs(sold), 2 * micro(order.quantity))
    return sold * (mean_price - price)


def _counter_purchases(case: Case, result: Result) -> list[Entry]:
    if result.capacity_charges is None:
        return []
    participants = {order.id: order.participant for order in case.orders}
    return [
        Entry(participants[name], "counter_purchase", name, as_cents(money) * PER_CENT)
        for name, money in result.capacity_charges.compensation.items()
    ]


def reserve_awards(result: Result) -> tuple[ReserveAward, ...]:
    return result.reserve.awards if result.reserve else ()


def _reserves(result: Result, trades: Trades, minutes: int) -> list[Entry]:
    """Holders get their product's price. A requirement's zone pays its price on the MW that met it.

    The zone's buyers share that by the MW, or failing them all buyers. Imported reserve earns less
    than the zone pays, and the difference is congestion rent.
    """
    if result.reserve is None:
        return []
    entries = []
    for each in result.reserve.awards:
        amount, mw = micro(each.quantity) * micro(each.price) * minutes, each.quantity
        figures = amount, each.product, mw, each.price
        entries.append(Entry(each.participant, "reserve", each.order, *figures))
    for name, met in result.reserve.requirements.items():
        price = (result.reserve_prices or {})[name]
        for payer, share in _shared(_found(met), _bought(trades, met.nodes)).items():
            if amount_due := share * micro(price) * minutes:
                mw = -round(share) / MICRO
                entries.append(Entry(payer, "reserve_funding", None, -amount_due, name, mw, price))
    return entries


def _found(met: ReserveBalance) -> int:
    return micro(met.required) - micro(met.shortage)


def _bought(trades: Trades, nodes: Collection[str] | None = None) -> dict[str, int]:
    """By participant: the energy that it buys at these nodes, or failing any there, anywhere."""
    book = trades.book
    buys = (book.is_type("energy") & (book.sign > 0))[trades.columns]
    there = buys & np.isin(book.node_ids, list(nodes or ()))[book.node[trades.columns]]
    volumes = trades.by_participant(abs(trades.sold) * (there if there.any() else buys))
    return {name: volume for name, volume in volumes.items() if volume}


def _shared(total: Amount, volumes: dict[str, int]) -> dict[str, Fraction]:
    whole = sum(volumes.values())
    return {name: Fraction(total * volume, whole) for name, volume in volumes.items()}


def _dust(trades: Trades, buybacks: list[Buyback], minutes: int) -> int:
    """Half a cent, plus the most that rounding quantities and prices to six decimals can move."""
    traded = int(abs(trades.sold).sum() + abs(trades.prices).sum()) * minutes
    bought_back = sum((abs(each.quantity) + abs(each.price)) * each.minutes for each in buybacks)
    return (PER_CENT + traded + bought_back) // 2


def _reserve_dust(result: Result, minutes: int) -> int:
    requirements = len(result.reserve_prices or ())
    return (
        sum(
            micro(each.quantity) * requirements + micro(each.price)
            for each in reserve_awards(result)
        )
        * minutes
    )


def _claims(buybacks: list[Buyback]) -> dict[str, int]:
    """By holder: its positive payments for rights, once positions in one right are netted."""
    netted: dict[tuple[str, Hashable], int] = defaultdict(int)
    for buyback in buybacks:
        if buyback.position.type in RIGHTS:
            netted[buyback.position.participant, right_key(buyback.position)] += buyback.amount
    claims: dict[str, int] = defaultdict(int)
    for (name, _), amount in netted.items():
        if amount > 0:
            claims[name] += amount
    return claims


def _owner_revenue(owners: dict[str, float], revenue: Amount) -> list[Entry]:
    shares = {name: Fraction(repr(share)) for name, share in owners.items()}
    whole = sum(shares.values())
    return [
        Entry(name, "owner_revenue", None, revenue * share / whole)
        for name, share in shares.items()
    ]
