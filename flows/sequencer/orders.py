"""Deciding an `Orders` event: each change is accepted, or refused by name."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Any, cast

from clearing.day.admission import check_resource
from flows.market.calendar import nonlinear_round_after
from flows.market.increments import check_increments, is_multiple
from flows.market.option_sales import OptionSales, is_option_sale
from flows.market.state import Live
from flows.sequencer.credit import BookExposure, Stress, stress_of
from flows.sequencer.desk import Desk
from flows.sequencer.families import family_faults
from flows.sequencer.grants import as_granted, check_not_self_committed
from flows.sequencer.malformed import read_orders
from flows.sequencer.units import offered_unit
from schemas import Block, InputError, Order, ReserveOffer, Unit, UnitOffer
from schemas.book import AnyOrder, SentOrder
from schemas.envelope import to_ms
from schemas.inputs import Orders
from schemas.orders import OPERATOR
from schemas.outputs import Refusal

_PASSES_MAX = 4
_ID, _NODE, _PERIOD, _PRICE, _MW = map(itemgetter, ("id", "node", "period", "price", "quantity"))
_TERMS = itemgetter(
    *("participant", "priority", "type", "virtual", "pricing"),
    *("price_end", "min_quantity", "periods", "mvar_per_mw"),
)


@dataclass
class Changes:
    """What one event does to a book. Nothing has been changed yet."""

    accepted: list[str] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    orders: dict[str, dict[str, AnyOrder | None]] = field(default_factory=dict)
    """By participant and id: the order as it will be, or None if cancelled."""
    credit_cents: dict[str, int] = field(default_factory=dict)


def decide_orders(desk: Desk, sender: str, data: Any, time_ms: int) -> Changes:
    """Raises an InputError if the event is refused whole."""
    event, malformed = read_orders(data)
    auction = desk.live(event.auction)
    _check_gate(auction, event, sender, time_ms)
    if not (event.submit or event.replace or event.cancel or malformed):
        raise InputError("invalid_event", "it has nothing to submit, replace or cancel")
    # Families are judged as the whole event leaves them. A change that breaks one is refused, and
    # the event is decided again without it, since credit may then fall differently.
    blamed: dict[tuple[str, str], InputError] = {}
    for _ in range(_PASSES_MAX):
        intake = _Intake(desk, auction, sender, Changes(refusals=[*malformed]), blamed)
        changes = intake.take(event)
        if not (faults := intake.family_faults()):
            break
        blamed |= faults
    if faults:
        changes.refusals += (_refusal(name, error) for (_, name), error in faults.items())
        cause = "each refusal of one of its blocks broke another family"
    elif event.all_or_nothing and changes.refusals:
        cause = "the event was to be taken all or nothing"
    else:
        return changes
    return Changes(refusals=[*changes.refusals, Refusal(code="batch_refused", message=cause)])


def _refusal(name: str, error: InputError) -> Refusal:
    return Refusal(order=name, code=error.code, message=error.message)


def _check_gate(auction: Live, event: Orders, sender: str, time_ms: int) -> None:
    listing = auction.listing
    # The operator may take out of a failed auction the order that made it fail.
    is_repair = sender == OPERATOR and auction.failure and not (event.submit or event.replace)
    if auction.closure and not is_repair:
        closed = f"{auction.closure.time:%Y-%m-%d %H:%M:%S} UTC"
        raise InputError("gate_closed", f"the gate of {event.auction!r} closed at {closed}")
    if listing.opens and not listing.manual and time_ms < to_ms(listing.opens):
        opens = f"{listing.opens:%Y-%m-%d %H:%M:%S} UTC"
        raise InputError("gate_not_open", f"the gate of {event.auction!r} opens at {opens}")


class _Intake:
    """One event's changes to one book, each checked against those before it."""

    def __init__(
        self,
        desk: Desk,
        auction: Live,
        sender: str,
        changes: Changes,
        blamed: dict[tuple[str, str], InputError],
    ) -> None:
        self.changes, self._blamed = changes, blamed
        self._desk, self._state, self._sender = desk, desk.state, sender
        self._listing = auction.listing
        self._book = desk.state.books[auction.listing.auction].orders
        self._admission = desk.admission(auction.listing)
        self._orders_max = desk.state.market.limits.orders_per_auction
        self._added = self._added_linked = 0
        self._exposures: dict[str, BookExposure] = {}
        self._sales: dict[str, OptionSales] = {}
        self._credit_left_cents: dict[str, int] = {}

    def take(self, event: Orders) -> Changes:
        for name in event.cancel:
            self.attempt(name, self.cancel, event.participant or self._sender, name)
        for order in _resources_first(event.replace):
            self.attempt(order.id, self.place, order, True)
        if not self.submit_plain(event.submit):
            for order in _resources_first(event.submit):
                self.attempt(order.id, self.place, order, False)
        return self.changes

    def family_faults(self) -> dict[tuple[str, str], InputError]:
        return {
            (participant, name): error
            for participant, own in self.changes.orders.items()
            for name, error in family_faults(self._book.get(participant, {}), own).items()
        }

    def attempt(self, name: str, change: Callable[..., None], *arguments: object) -> None:
        try:
            change(*arguments)
        except InputError as error:
            self.changes.refusals.append(_refusal(name, error))
        else:
            self.changes.accepted.append(name)

    def cancel(self, participant: str, name: str) -> None:
        self._check_owner(participant)
        if (old := self._current(participant, name)) is None:
            raise InputError("unknown_order", f"no order {name!r} is in the book")
        self._change(participant, name, old, None)

    def submit_plain(self, sent: tuple[SentOrder, ...]) -> bool:
        """Take a participant's new energy orders at once, as `place` would one by one.

        False, with nothing changed, if any of them needs a closer look. Most events do not.
        """
        sender, granted = self._sender, self._state.participants.get(self._sender)
        if granted is None or granted.credit_limit is not None or self.changes.orders:
            return False
        if set(map(type, sent)) != {Order}:
            return False
        orders = cast(tuple[Order, ...], sent)
        fields = [order.__dict__ for order in orders]  # a model's attributes are slow to read
        plain_terms = (sender, granted.priority, "energy", False, None, None, None, None, None)
        prices = list(map(_PRICE, fields))
        if set(map(_TERMS, fields)) != {plain_terms} or None in prices:
            return False
        market = self._state.market
        for step, figures in ((market.price_tick, prices), (market.lot_size, map(_MW, fields))):
            if step and not all(is_multiple(figure, step) for figure in set(figures)):
                return False
        new: dict[str, AnyOrder | None] = dict(zip(map(_ID, fields), orders, strict=True))
        own = self._book.get(sender, {})
        if not len(orders) == len(new) <= self._orders_max - len(own) or own.keys() & new.keys():
            return False
        # To admission they differ only in node, period and price, and it takes a range of prices.
        one_per_node = dict(zip(map(_NODE, fields), orders, strict=True)).values()
        one_per_period = dict(zip(map(_PERIOD, fields), orders, strict=True)).values()
        extremes = (orders[prices.index(pick(prices))] for pick in (min, max))
        try:
            for order in (*one_per_node, *one_per_period, *extremes):
                self._admission.check(order)
        except InputError:
            return False
        self.changes.orders[sender] = new
        self.changes.accepted += new
        return True

    def place(self, sent: SentOrder, replaces: bool) -> None:
        participant = sent.participant
        self._check_owner(participant)
        if self._sender != OPERATOR:
            check_not_self_committed(sent)
        order = offered_unit(self._state, sent) if isinstance(sent, UnitOffer) else sent
        check_increments(self._state.market, order)
        if self._sender != OPERATOR:
            order = as_granted(order, self._state.participants[participant], self._listing.terms)
        old = self._current(participant, order.id)
        if old is None and replaces:
            raise InputError("unknown_order", f"no order {order.id!r} is in the book")
        if old is not None and not replaces:
            if old == order:
                return
            message = f"order {order.id!r} is in the book with other terms: replace it"
            raise InputError("exists_with_different_terms", message)
        if _is_linked(order) and not self._listing.origin:
            self._check_linked(order)
        else:
            self._admission.check(order)
        if self._sender != OPERATOR:
            self._check_room(old, order)
        if is_option_sale(order):
            self._sales_of(participant).check(order, old)
        elif getattr(order, "type", None) == "option" and (stage := self._round_without_options):
            message = f"it would be carried into {stage!r}, whose network is not linear"
            raise InputError("option_needs_linear_network", message)
        self._change(participant, order.id, old, order)

    def _check_linked(self, order: AnyOrder) -> None:
        listing = self._listing
        if isinstance(order, Unit) and listing.terms.stage == "real_time":
            # Its commitment comes from the day ahead, and is not known until the gate.
            order = order.model_copy(update={"commitment": order.commitment or ()})
        self._admission.check(order)
        if isinstance(order, ReserveOffer):
            if not any(each.counts(order.product) for each in listing.reserve_requirements or ()):
                message = f"{listing.auction!r} has no requirement that {order.product} would meet"
                raise InputError("reserve_not_required", message)
            if order.resource:
                resource = self._current(order.participant, order.resource)
                check_resource(order, resource, listing.terms.makes_whole)
        elif not (listing.is_day or isinstance(order, Unit)):
            # One block would put everybody's orders under the rules of a day.
            message = f"order {order.id!r} is for a day, and this auction sells one period"
            raise InputError("linked_order_not_allowed", message)

    @cached_property
    def _stress(self) -> Stress:
        return stress_of(self._state, self._listing)

    @cached_property
    def _round_without_options(self) -> str | None:
        """One option held would fail that round for everybody."""
        state = self._state
        if state.market.rules.holdings != "carry":
            return None
        return nonlinear_round_after(state.market, self._listing.series, state.base_network)

    def _check_owner(self, participant: str) -> None:
        if participant == self._sender:
            return
        if self._sender != OPERATOR:
            message = f"{self._sender!r} cannot act for {participant!r}"
            raise InputError("wrong_participant", message)
        if participant not in self._state.participants and not self._state.simulated:
            raise InputError("unknown_participant", f"{participant!r} is not registered")

    def _check_room(self, old: AnyOrder | None, new: AnyOrder) -> None:
        if not old and len(self._book.get(self._sender, ())) + self._added >= self._orders_max:
            message = f"a participant may have {self._orders_max:,} orders in one auction"
            raise InputError("too_many_orders", message)
        if _is_linked(new) and not _is_linked(old):
            most = self._state.market.limits.linked_orders_per_auction
            if self._linked_before + self._added_linked >= most:
                message = f"a participant may have {most:,} blocks and the like in one auction"
                raise InputError("too_many_orders", message)

    @cached_property
    def _linked_before(self) -> int:
        return sum(map(_is_linked, self._book.get(self._sender, {}).values()))

    def _sales_of(self, participant: str) -> OptionSales:
        if participant not in self._sales:
            terms, rules = self._listing.terms, self._desk.rules(self._listing)
            sales = OptionSales(terms, rules, self._desk.holdings(self._listing, participant))
            own = self._book.get(participant, {}) | self.changes.orders.get(participant, {})
            for order in own.values():
                sales.count(order)
            self._sales[participant] = sales
        return self._sales[participant]

    def _current(self, participant: str, name: str) -> AnyOrder | None:
        pending = self.changes.orders.get(participant)
        if pending and name in pending:
            return pending[name]
        own = self._book.get(participant)
        return own.get(name) if own else None

    def _change(
        self, participant: str, name: str, old: AnyOrder | None, new: AnyOrder | None
    ) -> None:
        if self._blamed and (error := self._blamed.get((participant, name))):
            raise InputError(error.code, error.message)
        granted = self._state.participants.get(participant)
        if granted and granted.credit_limit is not None:
            self._use_credit(participant, int(granted.credit_limit * 100), old, new)
        if sales := self._sales.get(participant):
            sales.count(old, -1)
            sales.count(new)
        self._added += (new is not None) - (old is not None)
        self._added_linked += _is_linked(new) - _is_linked(old)
        self.changes.orders.setdefault(participant, {})[name] = new

    def _use_credit(
        self, participant: str, limit_cents: int, old: AnyOrder | None, new: AnyOrder | None
    ) -> None:
        exposure = self._exposure(participant, old, new)
        needed = exposure.change(old, new)
        if participant not in self._credit_left_cents:
            total = self._desk.exposures.total(participant)
            self._credit_left_cents[participant] = limit_cents - total
        used = self.changes.credit_cents.get(participant, 0)
        left = self._credit_left_cents[participant] - used
        if needed > max(0, left):
            exposure.change(new, old)
            money = self._state.market.in_money
            message = (
                f"it needs {money(needed / 100)} of credit, and {money(max(0, left) / 100)} is left"
            )
            raise InputError("credit_limit_exceeded", message)
        self.changes.credit_cents[participant] = used + needed

    def _exposure(self, participant: str, *changed: AnyOrder | None) -> BookExposure:
        """What a change needs depends on the rest of the book only through exclusive groups."""
        if not any(isinstance(each, Block) and each.group for each in changed):
            return BookExposure(self._stress)
        if participant not in self._exposures:
            own = self._book.get(participant, {}).values()
            blocks = (each for each in own if isinstance(each, Block))
            self._exposures[participant] = BookExposure(self._stress, blocks)
        return self._exposures[participant]


def _resources_first(orders: tuple[SentOrder, ...]) -> list[SentOrder]:
    return sorted(orders, key=lambda order: type(order) is ReserveOffer)


def _is_linked(order: AnyOrder | None) -> bool:
    return order is not None and type(order) is not Order
