"""Closing billing periods exactly once, and going through them again.

Only the holder of the transactional id `billing` may close a period. Whoever takes that id reads
the journal first, and the period's entry and all its invoices are one transaction.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

import structlog

from clearing.settlement.money import total_money
from clearing.wording import counted, listed
from flows.billing.invoices import distribute, invoice_for, market_funding, operator_account
from flows.billing.places import find, place_of
from flows.billing.results import Due, Survey, survey
from flows.billing.statements import Tally, tally
from flows.log import RESULTS, Log, Message
from flows.market.calendar import strip_end, strip_start
from flows.market.journal import Follower, entries, fold, read_event
from flows.market.outbox import Outbox
from flows.market.state import State
from schemas import GatecloseError, InputError
from schemas.billing import Billed, Invoice, Place
from schemas.envelope import period_name, period_start
from schemas.events import JOURNAL, is_event
from schemas.inputs import OpenAuction
from schemas.market import Billing, Market
from schemas.orders import OPERATOR

BILLING_ID = "billing"
_DAY = timedelta(days=1)

logger = structlog.get_logger()


class Closing(NamedTuple):
    entry: Billed
    invoices: list[Invoice]


@dataclass(frozen=True)
class BillingPeriod:
    """Local days, from the first to the last."""

    market: Market
    first_day: date

    @property
    def terms(self) -> Billing:
        return self.market.billing or Billing()

    @property
    def last_day(self) -> date:
        return strip_end(self.terms.period, strip_start(self.terms.period, self.first_day)) - _DAY

    @property
    def end(self) -> datetime:
        return _midnight(self.market, self.last_day + _DAY)

    def survey(self, log: Log, last: Billed | None, journal_end: int) -> Survey:
        since = period_name(_midnight(self.market, self.terms.starts)) if self.terms.starts else ""
        return survey(log, last, journal_end, since, period_name(self.end))


def close_periods(
    log: Log, now: datetime, wait: timedelta = timedelta(0), by: str | None = None
) -> list[Closing]:
    """Close, in order, each billing period that ended at least `wait` before `now`.

    A played market has its own clock, which moves on until every result is invoiced.
    """
    closed: list[Closing] = []
    with log.writer(BILLING_ID) as writer, Follower(log, only="") as follower:
        while True:
            follower.catch_up()
            state = follower.state
            if state.halt:
                raise InputError("market_halted", state.halt.message)
            period = next_period(log, state)
            if period is None or not (state.simulated or period.end + wait <= now):
                return closed
            found = period.survey(log, state.billed, follower.offset)
            if state.simulated and not (found.due or found.has_later_results):
                return closed
            # After the journal was read, so these hold the statements of all its results.
            ends = log.end_offsets(RESULTS + name for name in _paid(found.due))
            dated = period.end if state.simulated else now
            closing = _draw_up(log, state, period, found, ends, dated)
            writer.commit(_messages(state, closing, by))
            logger.info("period billed", last_day=str(period.last_day))
            closed.append(closing)


def next_period(log: Log, state: State) -> BillingPeriod | None:
    """The first that is not closed. There is none before a market has opened an auction."""
    market = state.market
    terms = market.billing or Billing()
    after_last = state.billed.last_day + _DAY if state.billed else None
    if bounds := [day for day in (terms.starts, after_last) if day]:
        return BillingPeriod(market, max(bounds))
    if not (start := min((min(each.periods) for each in entries(log, OpenAuction)), default=None)):
        return None
    day = period_start(start).astimezone(ZoneInfo(market.time_zone)).date()
    return BillingPeriod(market, strip_start(terms.period, day))


def invoices_of(log: Log, participant: str) -> Iterator[Invoice]:
    records = log.read(RESULTS + participant) if log.exists(RESULTS + participant) else ()
    return (read_event(Invoice, each) for each in records if is_event(Invoice, each.value))


def replay_billing(log: Log) -> Iterator[tuple[Billed, str | None]]:
    """Draw up every closed period again. Each comes with how it differs, if it does."""
    state, offset, issued = State(), 0, dict[str, list[Invoice]]()
    for entry in list(entries(log, Billed)):
        ends = {topic: find(log, topic, place) + 1 for topic, place in entry.read.items()}
        for record in log.read(JOURNAL, offset, ends[JOURNAL]):
            fold(state, record, only="")
        offset, period = ends[JOURNAL], BillingPeriod(state.market, entry.first_day)
        try:
            found = period.survey(log, state.billed, offset)
            again = _draw_up(log, state, period, found, ends, entry.time)
        except GatecloseError as error:
            yield entry, str(error)
            continue
        differing = []
        for invoice in again.invoices:
            if (name := invoice.participant) not in issued:
                issued[name] = list(invoices_of(log, name))
            if [each for each in issued[name] if each.first_day == entry.first_day] != [invoice]:
                differing.append(f"invoice {invoice.number}")
        differing += ["the journal's entry"] * (again.entry != entry)
        yield entry, f"these differ: {listed(differing)}" if differing else None


def _draw_up(
    log: Log,
    state: State,
    period: BillingPeriod,
    found: Survey,
    ends: dict[str, int],
    now: datetime,
) -> Closing:
    """It reads the log only below `ends`, so it gives the same whenever it is asked."""
    market, last, terms = state.market, state.billed, period.terms
    tallies = _tallies(log, last, found, ends)
    distribution = distribute(found.due, tallies)
    names = sorted({*state.participants, *tallies, *distribution.owner_surplus})
    issued = now.astimezone(ZoneInfo(market.time_zone)).date()
    shared = {
        "first_day": period.first_day,
        "last_day": period.last_day,
        "currency": market.currency,
    }
    heading = shared | {"market": market.name, "time_zone": market.time_zone, "issued": issued}
    heading["due"] = issued + terms.due_days * _DAY
    numbered = last.last_number if last else 0
    invoices = [
        invoice_for(name, tallies.get(name, Tally()), distribution, terms, number=n, **heading)
        for n, name in enumerate(names, numbered + 1)
    ]
    account = operator_account(found.due, invoices)
    invoiced = total_money(each.total for each in invoices)
    if gap := invoiced + account.total:
        cause = f"the invoices and the operator's account sum to {gap}, and not to zero"
        raise GatecloseError("billing_unbalanced", f"{cause}. Nothing was issued")
    read, resume = _places(last, found, tallies)
    fields = {
        "until": period_name(period.end),
        "auctions": len(found.due),
        "pending": found.pending,
        "invoices": len(invoices),
        "last_number": numbered + len(invoices),
        "funding": market_funding(invoices),
        "read": read,
        "resume": resume,
    }
    money = {"time": now, "invoiced": invoiced, "account": account}
    return Closing(Billed.model_validate({**shared, **fields, **money}), invoices)


def _tallies(
    log: Log, last: Billed | None, found: Survey, ends: dict[str, int]
) -> dict[str, Tally]:
    """Each participant's statements must add up to what the journal's results pay it."""
    by_name, tallies = defaultdict(list), {}
    for each in found.due:
        by_name[each.name].append(each)
    for name, paid in _paid(found.due).items():
        topic = RESULTS + name
        tallies[name] = tally(log, topic, ends.get(topic, 0), last, by_name, found.left)
        if (stated := sum(tallies[name].by_period.values())) != paid:
            cause = f"the statements of {name!r} add up to {stated}, and its results to {paid}"
            raise GatecloseError("statements_differ", f"{cause}. Nothing was issued")
    return tallies


def _places(
    last: Billed | None, found: Survey, tallies: dict[str, Tally]
) -> tuple[dict[str, Place], dict[str, Place]]:
    """By topic: how far the closings have read, and where the next must begin."""
    read, resume = (dict(last.read), dict(last.resume)) if last else ({}, {})
    readings: list[Survey | Tally] = [found, *tallies.values()]
    for each in readings:
        if each.read:
            read[each.read.topic] = place_of(each.read)
            resume[each.read.topic] = place_of(each.resume or each.read)
    return read, resume


def _paid(due: list[Due]) -> dict[str, Decimal]:
    paid: dict[str, Decimal] = defaultdict(Decimal)
    for each in due:
        for name, payment in each.payments.items():
            paid[name] += payment
    paid.pop(OPERATOR, None)
    return paid


def _messages(state: State, closing: Closing, by: str | None) -> list[Message]:
    entry, outbox = closing.entry, Outbox(state.market.name)
    outbox.by = by
    outbox.add(JOURNAL, entry)
    for invoice in closing.invoices:
        outbox.add(RESULTS + invoice.participant, invoice)
    if entry.pending and not state.simulated:
        outbox.alert(
            "billed_without_result",
            f"the billing period to {entry.last_day} was closed without"
            f" {counted(len(entry.pending), 'auction')}: {listed(entry.pending)}."
            " A result that comes now goes on the next invoices",
        )
    return outbox.messages


def _midnight(market: Market, day: date) -> datetime:
    return datetime.combine(day, time(), ZoneInfo(market.time_zone))
