"""The fold: how each journal entry changes the state. It decides nothing and cannot refuse.

The sequencer folds its own entries as it writes them, and a flow's when it reads them. That is
safe since a flow ends only a closed auction, and the sequencer leaves a closed auction alone.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from clearing.settlement import previous_after
from flows.market.network import TimedChange, touches
from flows.market.state import Answered, Book, Ending, Fleet, Legacy, Live, Run, State
from schemas import Case, Result
from schemas.billing import Billed
from schemas.charges import ChargeRules
from schemas.envelope import Data, period_start
from schemas.inputs import (
    Allocate,
    Appoint,
    CancelAuction,
    NetworkUpdate,
    OpenAuction,
    PostponeGate,
    Proceed,
    Register,
    RegisterUnits,
    Resume,
    Suspend,
)
from schemas.journal import (
    Closed,
    Configured,
    Decided,
    Delayed,
    Failed,
    Halted,
    Outage,
    Progress,
    Published,
)
from schemas.orders import OPERATOR

ENDED_KEPT = 512
"""So many ended auctions are still known by name, and refuse an order as late."""
ENDED_BOOKS_KEPT = 16
"""So many still recognise a resend."""
ACTS_KEPT = 256
"""So many acts, and so many of each participant's registrations, still recognise a resend."""
UNITS_KEPT = timedelta(days=366)
"""A unit that has not been offered for this long has been off for ever."""


def apply(state: State, entry: Data) -> None:
    if step := _STEPS.get(type(entry)):
        step(state, entry)


def _configured(state: State, entry: Configured) -> None:
    if state.configured is None or state.configured.network != entry.market.network:
        state.network = None
    state.configured, state.simulated = entry.market, entry.simulated


def _decided(state: State, entry: Decided) -> None:
    receipt = entry.receipt
    book = state.books.get(receipt.auction or "") if receipt.accepted else None
    if entry.identity and entry.content:
        answers = book.answered if book else state.acts
        if not book and entry.sender != OPERATOR:
            answers = state.fleets.setdefault(entry.sender, Fleet()).answered
        answers[entry.identity] = Answered(entry.content, receipt)
        if not book:
            _keep_latest(answers, ACTS_KEPT)
    if book:
        for participant, name in entry.cancelled:
            del book.orders[participant][name]
        for order in entry.placed:
            book.orders.setdefault(order.participant, {})[order.id] = order


def _progress(state: State, entry: Progress) -> None:
    state.offsets |= entry.offsets
    state.calendar = entry.calendar or state.calendar


def _halted(state: State, entry: Halted) -> None:
    state.halt = entry
    state.rewinds += state.is_rewound


def _proceeded(state: State, act: Proceed) -> None:
    state.halt = None


def _outage(state: State, entry: Outage) -> None:
    if state.outage and (until := state.extended_until) and entry.start <= until:
        entry = Outage(start=min(state.outage.start, entry.start), end=entry.end)
    state.outage = entry


def _network(state: State, update: NetworkUpdate) -> None:
    state.network = update.network or state.network
    named = {change.element for change in update.changes}

    def is_replaced(old: TimedChange) -> bool:
        from_start = update.start is None or (old.start is not None and update.start <= old.start)
        to_end = update.end is None or (old.end is not None and old.end <= update.end)
        return old.change.element in named and from_start and to_end

    state.changes = [old for old in state.changes if not is_replaced(old)]
    state.changes += [TimedChange(change, update.start, update.end) for change in update.changes]


def _registered(state: State, act: Register) -> None:
    state.participants[act.participant.name] = act.participant


def _units_registered(state: State, event: RegisterUnits) -> None:
    fleet = state.fleets.setdefault(event.participant or "", Fleet())
    fleet.terms |= {terms.id: terms for terms in event.units}
    for name in event.retire:
        del fleet.terms[name]


def _appointed(state: State, act: Appoint) -> None:
    if act.token_sha256:
        state.operators[act.name] = act.token_sha256
    else:
        del state.operators[act.name]


def _billed(state: State, entry: Billed) -> None:
    state.billed = entry


def _allocated(state: State, act: Allocate) -> None:
    state.allocations[act.id] = Legacy(act.positions, set(act.periods), set(act.periods))


def _opened(state: State, listing: OpenAuction) -> None:
    opened = state.live[listing.auction] = Live(listing)
    for other in state.live.values():
        if other.closure and opened.delivery < other.delivery:
            other.opened_late.add(listing.auction)
    state.books[listing.auction] = Book()


def _postponed(state: State, act: PostponeGate) -> None:
    auction = state.live[act.auction]
    auction.listing = auction.listing.model_copy(update={"gate": act.gate})


def _closed(state: State, entry: Closed) -> None:
    auction = state.live[entry.auction]
    auction.closure, auction.failure, auction.delayed = entry, None, False


def _delayed(state: State, entry: Delayed) -> None:
    if entry.auction in state.live:  # its result may have been journalled first
        state.live[entry.auction].delayed = True


def _failed(state: State, entry: Failed) -> None:
    state.live[entry.auction].failure = entry


def _published(state: State, entry: Published) -> None:
    auction = state.live[entry.auction]
    listing = auction.listing
    for legacy in state.legacies():
        legacy.held_in -= auction.periods
        if not legacy.held_in:
            legacy.holdings, legacy.previous = (), None
    if not listing.final and auction.closure:
        cleared = Case.model_construct(
            format=1, auction=listing.terms, network=auction.closure.network
        )
        previous = previous_after(cleared, Result(raised_limits=entry.raised_limits))
        periods = set(listing.periods)
        state.results[entry.auction] = Legacy(
            entry.holdings, periods, periods.copy(), previous, entry.owed
        )
    if observed := (entry.observed,) if entry.observed else entry.observed_in_day:
        past = state.observed.setdefault(listing.series or "", [])
        past += observed
        del past[: -(listing.charges or ChargeRules()).window]
    _end(state, entry.auction, "published")
    if entry.units:
        terms = listing.terms
        state.runs[entry.auction] = Run(terms.stage, auction.starts, terms.minutes, entry.units)
        _forget_past_runs(state, auction.delivery)


def _forget_past_runs(state: State, now: datetime) -> None:
    """A unit's run is needed until its next of that stage begins, or its own periods settle."""
    wanted = {each.delivery for each in state.live.values()}
    next_starts: dict[tuple[str, str, str], datetime] = {}
    for name, run in sorted(state.runs.items(), key=lambda each: each[1].starts[0], reverse=True):
        start, kept = run.starts[0], []
        first_wanted = min((each for each in wanted if each >= start), default=None)
        for unit in run.units:
            until = next_starts.get(key := (run.stage, unit.participant, unit.id))
            next_starts[key] = start
            if until is None:
                is_needed = now - start < UNITS_KEPT
            else:
                is_needed = first_wanted is not None and first_wanted <= until
            if is_needed or name in state.results:
                kept.append(unit)
        run.units = tuple(kept)
        if not kept:
            del state.runs[name]


def _end(state: State, name: str, ending: Ending) -> None:
    auction = state.live.pop(name)
    state.ended[name] = ending
    _keep_latest(state.ended, ENDED_KEPT)
    state.books[name] = Book(answered=state.books[name].answered)
    recent = list(state.ended)[-ENDED_BOOKS_KEPT:]
    for old in state.books.keys() - state.live.keys() - set(recent):
        del state.books[old]
    if auction.listing.final and ending == "published":
        state.settled |= dict.fromkeys(auction.listing.periods, name)
        _keep_latest(state.settled, ENDED_KEPT)
        _settle(state, auction.periods)
    elif auction.listing.final:
        # Rights that were paid for wait for the auction that the operator opens in its place.
        waiting = [each.held_in for each in state.legacies() if each.is_financial()]
        earlier = [each.periods for each in state.live.values()]
        _settle(state, auction.periods.difference(*waiting, *earlier))


def _settle(state: State, periods: frozenset[str]) -> None:
    for group in (state.results, state.allocations):
        for name, legacy in list(group.items()):
            legacy.unsettled -= periods
            legacy.held_in -= periods
            if not legacy.unsettled:
                del group[name]
    if periods and state.changes:
        _forget_past_changes(state, max(periods))


def _forget_past_changes(state: State, settled: str) -> None:
    minutes = state.market.period_minutes

    def matters(each: TimedChange) -> bool:
        if each.end is None or each.end > period_start(settled):
            return True
        return any(touches(each.start, each.end, a.periods, minutes) for a in state.live.values())

    state.changes = list(filter(matters, state.changes))


def _keep_latest(entries: dict[str, Any], count: int) -> None:
    while len(entries) > count:
        del entries[next(iter(entries))]


_STEPS: dict[type[Data], Callable[[State, Any], None]] = {
    Configured: _configured,
    Decided: _decided,
    Progress: _progress,
    Halted: _halted,
    Proceed: _proceeded,
    Outage: _outage,
    NetworkUpdate: _network,
    Register: _registered,
    RegisterUnits: _units_registered,
    Suspend: lambda state, act: state.suspended.add(act.participant),
    Resume: lambda state, act: state.suspended.discard(act.participant),
    Appoint: _appointed,
    Billed: _billed,
    Allocate: _allocated,
    OpenAuction: _opened,
    PostponeGate: _postponed,
    Closed: _closed,
    Delayed: _delayed,
    Failed: _failed,
    Published: _published,
    CancelAuction: lambda state, act: _end(state, act.auction, "cancelled"),
}
