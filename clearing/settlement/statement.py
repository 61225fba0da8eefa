"""Each participant's lines for one auction."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from clearing.settlement.day import make_whole_entries, period_cases
from clearing.settlement.ledger import Entry, Ledger, accepted, draw_up
from clearing.settlement.money import MICRO, as_cents, as_money, cents, minutes_sold
from clearing.settlement.opening import opening_book
from clearing.settlement.products import describe
from schemas import Auction, Case, InputError, Result
from schemas.statement import Statement, StatementLine


def stage_statements(case: Case, result: Result) -> dict[str, Statement]:
    """By participant. Each line is rounded by itself, and a `rounding` line takes what is left."""
    if case.is_day:
        return _day_statements(case, result)
    book = opening_book(case)
    by_order = result.awards, result.order_prices
    trades = accepted(book, *(np.array([v.get(name, 0.0) for name in book.ids]) for v in by_order))
    lines: dict[str, list[StatementLine]] = defaultdict(list)
    for name, line in _lines(case.terms, draw_up(case, result, trades)):
        lines[name].append(line)
    for name, payment in result.payments.items():
        left = as_cents(payment) - sum(as_cents(line.amount) for line in lines[name])
        if 2 * abs(left) > len(lines[name]) + 1:
            raise InputError(
                "wrong_result", f"the payment to {name!r} does not follow from the case"
            )
        if left:
            lines[name].append(
                StatementLine(auction=case.terms.id, kind="rounding", amount=as_money(left))
            )
    return {
        name: Statement(participant=name, lines=tuple(lines[name]), total=payment)
        for name, payment in result.payments.items()
    }


def _day_statements(case: Case, result: Result) -> dict[str, Statement]:
    lines: dict[str, list[StatementLine]] = defaultdict(list)
    for period, own, cleared in period_cases(case, result):
        for name, statement in stage_statements(own, cleared).items():
            lines[name] += (line.model_copy(update={"period": period}) for line in statement.lines)
    for name, line in day_lines(case, result):
        lines[name].append(line)
    return {
        name: Statement(participant=name, lines=tuple(lines[name]), total=payment)
        for name, payment in result.payments.items()
    }


def day_lines(case: Case, result: Result) -> Iterator[tuple[str, StatementLine]]:
    """The lines of a day that belong to none of its periods, each with its participant."""
    return _entry_lines(case.terms, make_whole_entries(case, result))


def _lines(auction: Auction, ledger: Ledger) -> Iterator[tuple[str, StatementLine]]:
    for buyback in ledger.buybacks:
        position = buyback.position
        period = "" if position.period is None else f" in {position.period}"
        line = StatementLine(
            auction=auction.id,
            kind="buyback",
            product=describe(position) + period,
            quantity=buyback.quantity / MICRO,
            price=buyback.price / MICRO,
            hours=buyback.minutes / 60,
            amount=as_money(cents(buyback.amount)),
        )
        yield position.participant, line
    minutes = minutes_sold(auction)
    book, *figures = ledger.trades
    for column, sold, price in zip(*(each.tolist() for each in figures), strict=True):
        order = book.orders[column]
        line = StatementLine(
            auction=auction.id,
            kind="trade",
            product=describe(order),
            order=order.id,
            quantity=sold / MICRO,
            price=price / MICRO,
            hours=minutes / 60,
            amount=as_money(cents(sold * price * minutes)),
        )
        yield order.participant, line
    yield from _entry_lines(auction, ledger.entries)


def _entry_lines(auction: Auction, entries: list[Entry]) -> Iterator[tuple[str, StatementLine]]:
    for entry in entries:
        line = StatementLine(
            auction=auction.id,
            kind=entry.kind,
            product=entry.product,
            order=entry.order,
            quantity=entry.quantity,
            price=entry.price,
            hours=None if entry.quantity is None else auction.minutes / 60,
            amount=as_money(cents(entry.amount)),
        )
        yield entry.participant, line
