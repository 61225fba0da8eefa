"""How a clearing ends: with a result or with a failure, each in one transaction.

Only the holder of the auction's own transactional id may end it. Whoever takes that id looks
for an earlier ending first, so there is never a second.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from clearing.notices import public
from clearing.settlement import day_lines, holdings_after, period_cases, stage_statements
from flows.log import RESULTS, FencedError, Log, Message, Writer
from flows.market.cases import ClosedBook, in_market_periods
from flows.market.journal import kind_of
from flows.market.outbox import Outbox
from flows.market.state import Live
from flows.market.units import unit_runs
from schemas import Case, Position, Result
from schemas.events import AUDIT, JOURNAL, PRICES
from schemas.journal import Cleared, Failed, Published
from schemas.outputs import Audited, Awards, Prices
from schemas.statement import StatementLine

EDITION = 2
"""Of the clearing rules. Raise it in a release that corrects results, so that replay can tell."""

_ALERTS = ("revenue_inadequate", "theorem_1_violated")
_PUBLIC = Prices.model_fields.keys() & Result.model_fields.keys()
_PUBLIC_CHARGES = ("energy_price", "charges", "counter_purchase_cost")
_OF_LINKED_ORDERS = ("blocks", "schedules", "commitments", "reserves", "forgone_profit")


class Part(NamedTuple):
    """What one event reports on: a whole auction, or one period of a day."""

    periods: tuple[str, ...]
    case: Case
    result: Result


def take_auction(log: Log, auction: str) -> Writer:
    """Fence every earlier run of this auction."""
    return log.writer("auction-" + hashlib.sha256(auction.encode()).hexdigest()[:32])


def result_digest(result: Result) -> str:
    return hashlib.sha256(result.to_json().encode()).hexdigest()


def result_messages(
    market: str, book: ClosedBook, result: Result, flow_run: str | None
) -> list[Message]:
    """The journal's entries, the public prices, each participant's part, and the audit's record."""
    listing, name, outbox = book.listing, book.listing.auction, Outbox(market)
    holdings = _holdings(book, result)
    published = published_entry(book, result, holdings)
    cleared = Cleared(auction=name, result=result, flow_run=flow_run, edition=EDITION)
    outbox.add(JOURNAL, cleared, name)
    outbox.add(JOURNAL, published, name)
    for prices in price_events(book, result):
        outbox.add(PRICES, prices, name)
    for awards in _all_awards(book, result, holdings):
        outbox.add(RESULTS + awards.participant, awards, name)
    audited = Audited(
        auction=name,
        periods=listing.periods,
        orders=book.closure.orders,
        book_sha256=book.closure.book_sha256,
        result_sha256=published.result_sha256,
        operator_surplus=result.operator_surplus,
        shortfall=result.shortfall,
        notices=result.notices,
        flow_run=flow_run,
    )
    outbox.add(AUDIT, audited, name)
    for notice in result.notices:
        if notice.code in _ALERTS:
            outbox.alert(notice.code, notice.message, name)
    return outbox.messages


def published_entry(
    book: ClosedBook, result: Result, holdings: tuple[Position, ...] | None = None
) -> Published:
    holdings = _holdings(book, result) if holdings is None else holdings
    charges = (each.capacity_charges for each in (result.periods or {}).values())
    in_case = {(u.participant, book.own_ids.get(u.id, u.id)): u.id for u in book.case.units}
    units = ((in_case.get((unit.participant, unit.id)), unit) for unit in book.units)
    return Published.model_construct(
        auction=book.listing.auction,
        result_sha256=result_digest(result),
        holdings=() if book.listing.final else holdings,
        raised_limits=result.raised_limits,
        owed={name: -money for name, money in result.payments.items() if money < 0},
        observed=result.capacity_charges.observed if result.capacity_charges else None,
        observed_in_day=tuple(each.observed for each in charges if each and each.observed) or None,
        units=tuple(unit_runs(book.listing, units, result)) or None,
    )


def failure_messages(
    market: str, auction: Live, code: str, message: str, flow_run: str | None = None
) -> list[Message]:
    """The cause may name an order, so the public hears only its code."""
    name, outbox = auction.listing.auction, Outbox(market)
    entry = Failed(
        auction=name, attempt=auction.attempt, code=code, message=message, flow_run=flow_run
    )
    outbox.add(JOURNAL, entry, name)
    if code != "cancelled":
        outbox.gate(auction.listing, "failed", cause=code)
        outbox.alert(code, message, name)
    return outbox.messages


def stop_clearing(
    log: Log,
    market: str,
    auction: Live,
    journal_offset: int,
    code: str = "cancelled",
    message: str = "stopped by the operator",
) -> None:
    """Fail from outside an auction that was closed at this offset, unless it has ended since."""
    name = auction.listing.auction
    while True:
        with take_auction(log, name) as writer:
            since = map(kind_of, log.read(JOURNAL, journal_offset))
            if any(kind in (Published, Failed) and key == name for kind, key in since):
                return
            try:
                writer.commit(failure_messages(market, auction, code, message))
            except FencedError:
                continue
            return


def price_events(book: ClosedBook, result: Result) -> list[Prices]:
    """One event, or one for each period of a day, which repeats the notices of the day itself."""
    listing = book.listing
    if result.periods is None:
        return [public_prices(book, result)]
    of_periods = {notice.code for each in result.periods.values() for notice in each.notices}
    shared = tuple(notice for notice in result.notices if notice.code not in of_periods)
    return [
        public_prices(book, own.model_copy(update={"notices": own.notices + shared}), period)
        for period, own in zip(listing.periods, result.periods.values(), strict=True)
    ]


def public_prices(book: ClosedBook, result: Result, period: str | None = None) -> Prices:
    fields = {name: getattr(result, name) for name in _PUBLIC}
    fields["notices"] = public(result.notices)
    if result.capacity_charges:
        fields |= {name: getattr(result.capacity_charges, name) for name in _PUBLIC_CHARGES}
    terms, periods = book.listing.terms, (period,) if period else book.listing.periods
    where = {"auction": terms.id, "stage": terms.stage, "periods": periods}
    return Prices.model_validate(fields | where)


def _holdings(book: ClosedBook, result: Result) -> tuple[Position, ...]:
    return in_market_periods(book.listing, holdings_after(book.case, result))


def _all_awards(
    book: ClosedBook, result: Result, holdings: tuple[Position, ...]
) -> Iterator[Awards]:
    listing, closing = book.listing, _of_whole_auction(book, result)
    if not book.case.is_day:
        yield from _awards(book, Part(listing.periods, book.case, result), holdings, closing)
        return
    names = listing.period_names
    for name, case, own in period_cases(book.case, result):
        held = in_market_periods(listing, holdings_after(case, own))
        is_last = names[name] == listing.periods[-1]
        yield from _awards(book, Part((names[name],), case, own), held, closing if is_last else {})


def _of_whole_auction(book: ClosedBook, result: Result) -> dict[str, dict[str, Any]]:
    """By participant: the fields of its awards that belong to no one period."""
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, refusals in book.voided.items():
        found[name]["voided"] = tuple(refusals)
    for name, line in day_lines(book.case, result) if book.case.is_day else ():
        found[name].setdefault("lines", []).append(line)
    names = book.listing.period_names
    for order in book.case.linked:
        for field in _OF_LINKED_ORDERS:
            if (figures := (getattr(result, field) or {}).get(order.id)) is not None:
                if isinstance(figures, dict):
                    figures = {names[period]: mw for period, mw in figures.items()}
                elif isinstance(figures, tuple):
                    figures = tuple(names[period] for period in figures)
                own = found[order.participant].setdefault(field, {})
                own[book.own_ids.get(order.id, order.id)] = figures
    return found


def _awards(
    book: ClosedBook,
    part: Part,
    holdings: tuple[Position, ...],
    closing: dict[str, dict[str, Any]],
) -> Iterator[Awards]:
    listing, own_ids = book.listing, book.own_ids
    by_order = _by_participant(part, own_ids)
    held = defaultdict(list)
    for position in holdings:
        bid = position.bid
        if bid and bid.id in own_ids:
            bid = bid.model_copy(update={"id": own_ids[bid.id]})
            position = position.model_copy(update={"bid": bid})
        held[position.participant].append(position)
    statements = stage_statements(part.case, part.result)
    for name in sorted(by_order.keys() | held.keys() | statements.keys() | closing.keys()):
        fields = by_order.get(name, {}) | closing.get(name, {})
        lines = statements[name].lines if name in statements else ()
        of_day = fields.pop("lines", ())
        payment = part.result.payments.get(name, Decimal("0.00"))
        yield Awards.model_construct(
            auction=listing.auction,
            stage=listing.terms.stage,
            periods=part.periods,
            participant=name,
            lines=_with_own_ids((*lines, *of_day), own_ids),
            payment=payment + sum(line.amount for line in of_day),
            holdings=tuple(held[name]),
            **fields,
        )


def _with_own_ids(
    lines: tuple[StatementLine, ...], own_ids: dict[str, str]
) -> tuple[StatementLine, ...]:
    if not own_ids:
        return lines
    return tuple(
        line.model_copy(update={"order": own_ids[line.order]}) if line.order in own_ids else line
        for line in lines
    )


def _by_participant(part: Part, own_ids: dict[str, str]) -> dict[str, dict[str, Any]]:
    owners, result = {order.id: order.participant for order in part.case.orders}, part.result
    charges = result.capacity_charges
    by_order = {
        "awards": {name: result.awards.get(name, 0.0) for name in owners},
        "order_prices": result.order_prices,
        "rationed": result.rationed,
        "counter_purchases": charges.counter_purchases if charges else {},
    }
    parts: dict[str, dict[str, Any]] = defaultdict(lambda: {field: {} for field in by_order})
    for field, values in by_order.items():
        for name, value in values.items():
            parts[owners[name]][field][own_ids.get(name, name)] = value
    for name, mw in (result.curtailed or {}).items():
        parts[owners[name]].setdefault("curtailed", {})[own_ids.get(name, name)] = mw
    return parts
