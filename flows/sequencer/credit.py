"""Credit: the most that a participant's orders, positions and unsettled payments may come to owe.

Nothing is netted: a sale does not pay for a purchase, since either may clear alone.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from clearing.book import total_weight
from flows.market.state import Legacy, State
from schemas import Auction, Block, ComplexOrder, Order, Position, ReserveOffer, Storage, Unit
from schemas.book import AnyOrder
from schemas.inputs import OpenAuction
from schemas.orders import Product

_PHYSICAL = ("energy", "reactive", "bilateral")


@dataclass(frozen=True)
class Stress:
    """The prices against which one auction's products are valued."""

    floor: float
    cap: float
    spread: float
    is_forward: bool
    hours: float
    """Of its one period, of its whole strip, or of each period of a day."""
    periods_of_day: int = 1
    is_real_time: bool = False
    uplift: float = 0.0
    """What a buyer may be charged for reserves and make-whole, on each MWh."""


def stress_of(state: State, listing: OpenAuction) -> Stress:
    terms, count = listing.terms, len(listing.periods)
    if terms.stage == "forward":
        return _stress(state, terms, count * terms.minutes / 60)
    requirements, uplift = listing.reserve_requirements or (), state.market.credit_uplift
    if uplift is None or not (requirements or terms.makes_whole):
        prices = (each.shortage_price for each in requirements)
        uplift = sum(terms.price_cap if price is None else price for price in prices)
    return replace(
        _stress(state, terms, terms.minutes / 60),
        periods_of_day=count,
        is_real_time=terms.stage == "real_time",
        uplift=uplift,
    )


class BookExposure:
    """What a participant's orders in one book need. An exclusive group counts its dearest block."""

    def __init__(self, stress: Stress, orders: Iterable[AnyOrder] = ()) -> None:
        self._stress = stress
        self._groups: dict[str, dict[str, int]] = defaultdict(dict)
        self.cents = 0
        for order in orders:
            self.change(None, order)

    def change(self, old: AnyOrder | None, new: AnyOrder | None) -> int:
        """Put one order in the place of another, and return how much more is needed now."""
        more = (self._count(old, False) if old else 0) + (self._count(new, True) if new else 0)
        self.cents += more
        return more

    def _count(self, order: AnyOrder, is_in: bool) -> int:
        cents = order_cents(order, self._stress)
        if not isinstance(order, Block) or order.group is None:
            return cents if is_in else -cents
        group = self._groups[order.group]
        before = max(group.values(), default=0)
        group[order.id] = cents if is_in else 0
        return max(group.values()) - before


def order_cents(order: AnyOrder, stress: Stress) -> int:
    """The most that one order may come to owe."""
    if isinstance(order, Order):
        worst = _worst_per_mwh(order, stress)
        if order.side == "buy" and order.type in ("energy", "bilateral"):
            worst += stress.uplift
        return _cents(worst * order.quantity * _hours(order, stress))
    if isinstance(order, Storage):
        # Its sales pay for its purchases by the end of the day. One filling is due before them.
        most_mwh = order.charge_limit * stress.hours * stress.periods_of_day
        filling = min(most_mwh, order.capacity / order.efficiency) * max(0.0, stress.cap)
        return _cents(filling + most_mwh * stress.uplift)
    if isinstance(order, ReserveOffer):
        return 0
    if isinstance(order, Unit):
        # It is paid its costs at least, but real time may hold it on at the floor.
        least = stress.floor if stress.is_real_time else min(step.price for step in order.costs)
        rate = max(0.0, -least) * order.maximum_output + max(0.0, -order.no_load_cost)
        return _cents(rate * stress.hours * stress.periods_of_day)
    sign = 1 if order.side == "buy" else -1
    uplift = stress.uplift if sign > 0 else 0.0
    if isinstance(order, ComplexOrder):
        rate = sum((max(0.0, sign * step.price) + uplift) * step.quantity for step in order.steps)
    else:
        rate = (max(0.0, sign * order.price) + uplift) * sum(order.profile.values())
    return _cents(rate * stress.hours)


def _hours(order: Order, stress: Stress) -> float:
    return stress.hours * len(order.periods) if order.periods else stress.hours


def _worst_per_mwh(order: Order, stress: Stress) -> float:
    """Its worst price at this auction, plus the worst that the position may lose afterwards."""
    sign = 1 if order.side == "buy" else -1
    any_price = stress.cap if sign > 0 else stress.floor
    price = any_price if order.price is None else order.price
    financial = order.virtual or stress.is_forward
    if order.type in ("energy", "reactive") and financial:
        worst = min(stress.spread, price - stress.floor if sign > 0 else stress.cap - price)
    elif order.type in _PHYSICAL and not financial:
        worst = sign * price
    else:
        worst = sign * price + _worst_loss(order, sign, stress)
    return max(0.0, worst)


class Exposures:
    """Each participant's exposure in cents, with the sums over books and results remembered."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._in_books: dict[str, dict[str, int]] = {}
        self._in_legacies: dict[str, int] = {}

    def total(self, participant: str) -> int:
        if participant not in self._in_legacies:
            legacies = self._state.legacies()
            cents = sum(_legacy_cents(self._state, each, participant) for each in legacies)
            self._in_legacies[participant] = cents
        in_books = sum(self._in_book(name, participant) for name in self._state.live)
        return self._in_legacies[participant] + in_books

    def note(self, auction: str, participant: str, change_cents: int | None) -> None:
        """A book has changed: by this much, or by an amount that nobody worked out."""
        known = self._in_books.get(auction, {})
        if change_cents is None:
            known.pop(participant, None)
        elif participant in known:
            known[participant] += change_cents

    def forget_settled(self) -> None:
        """Call when an auction has ended or rights were granted."""
        self._in_legacies.clear()
        self._in_books = {n: s for n, s in self._in_books.items() if n in self._state.live}

    def _in_book(self, auction: str, participant: str) -> int:
        sums = self._in_books.setdefault(auction, {})
        if participant not in sums:
            stress = stress_of(self._state, self._state.live[auction].listing)
            orders = self._state.books[auction].orders.get(participant, {}).values()
            sums[participant] = BookExposure(stress, orders).cents
        return sums[participant]


def _stress(state: State, terms: Auction, hours: float) -> Stress:
    spread = state.market.credit_spread or terms.price_cap - terms.price_floor
    return Stress(terms.price_floor, terms.price_cap, spread, terms.stage == "forward", hours)


def _legacy_cents(state: State, legacy: Legacy, participant: str) -> int:
    terms = legacy.previous.auction if legacy.previous else _spot_terms(state)
    stress = _stress(state, terms, state.market.period_minutes / 60)
    cents = int(legacy.owed.get(participant, 0) * 100)
    for position in legacy.holdings:
        if position.participant == participant:
            period = position.period
            periods = len(legacy.held_in) if period is None else period in legacy.held_in
            cents += _cents(_position_loss(position, stress) * periods * stress.hours)
    return cents


def _spot_terms(state: State) -> Auction:
    market = state.market
    if market.stages:
        return market.stages[-1].terms("spot", (), market.period_minutes)
    return Auction(id="spot", design="standard")


def _position_loss(position: Position, stress: Stress) -> float:
    if not (position.virtual or stress.is_forward) and position.type in _PHYSICAL:
        return 0.0
    sign = 1 if position.quantity > 0 else -1
    if position.type in ("energy", "reactive"):
        worst = max(0.0, -stress.floor) if sign > 0 else stress.cap
        return abs(position.quantity) * min(stress.spread, worst)
    return abs(position.quantity) * _worst_loss(position, sign, stress)


def _worst_loss(right: Product, sign: int, stress: Stress) -> float:
    """For each MWh of a right. An option never owes, and is only ever sold by its holder."""
    if right.type == "option" or (right.type == "flowgate" and sign > 0):
        return 0.0
    if right.type == "flowgate":
        return stress.spread * (sum(part.weight for part in right.portfolio or ()) or 1.0)
    return stress.spread * max(total_weight(right.source), total_weight(right.sink))


def _cents(amount: float) -> int:
    return math.ceil(round(amount * 100, 4))
