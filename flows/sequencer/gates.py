"""Opening, moving and closing gates."""

from datetime import datetime, timedelta

import structlog

from clearing.admission import check_auction
from clearing.charges import next_announcement
from clearing.networks.dc import Grid
from clearing.settlement.opening import rights_without_rent
from flows.market.calendar import check_requirements
from flows.market.outbox import period_label
from flows.market.state import Live, State, rank
from flows.sequencer.desk import Desk
from schemas import InputError, Unit
from schemas.case import STAGE_RANKS
from schemas.charges import ChargeRules
from schemas.inputs import OpenAuction, PostponeGate
from schemas.journal import Closed
from schemas.orders import DAY_PERIODS_MAX

_BETWEEN_STAGES = timedelta(seconds=1)

logger = structlog.get_logger()


def open_gate(desk: Desk, listing: OpenAuction) -> None:
    """List an auction. What was left open, such as its charges, is settled here and journalled."""
    state, terms = desk.state, listing.terms
    network = state.network_of(listing)
    check_auction(terms, network)
    _check_listing(state, listing)
    _check_sequence(state, listing)
    if listing.network:
        Grid(network)
    if terms.design == "charges" and terms.announced is None:
        rules = listing.charges or ChargeRules()
        past = state.observed.get(listing.series or "", [])[-rules.window :]
        terms = terms.model_copy(update={"announced": next_announcement(rules, network, past)})
    if not terms.periods and not listing.origin:
        terms = terms.model_copy(update={"periods": listing.periods})
    check_requirements(terms, network, listing.reserve_requirements)
    last_stage = state.market.stages[-1].stage if state.market.stages else "real_time"
    is_last = STAGE_RANKS[terms.stage] >= STAGE_RANKS[last_stage]
    final = is_last if listing.final is None else listing.final
    listing = listing.model_copy(update={"terms": terms, "final": final})
    desk.journal(listing, listing.auction)
    zone = state.market.time_zone if listing.is_day else None
    reserves = listing.reserve_requirements
    desk.outbox.gate(
        listing, "open", terms=terms, network=network, time_zone=zone, reserve_requirements=reserves
    )
    logger.info("gate opened", auction=listing.auction, period=period_label(listing))


def close_gate(
    desk: Desk, auction: Live, time: datetime, time_limit_s: float | None = None
) -> None:
    """Fix the book and the network for a first attempt at clearing, or for one more."""
    listing, book = auction.listing, desk.state.books[auction.listing.auction]
    units = sum([*map(type, own.values())].count(Unit) for own in book.orders.values())
    closure = Closed(
        auction=listing.auction,
        attempt=auction.closure.attempt + 1 if auction.closure else 1,
        time=time,
        orders=book.size(),
        book_sha256=book.digest(),
        network=desk.state.network_of(listing),
        rules=desk.rules(listing),
        time_limit_s=time_limit_s,
        units=units or None,
    )
    desk.outbox.gate(listing, "rerun" if auction.closure else "closed", network=closure.network)
    desk.journal(closure, listing.auction)
    logger.info(
        "gate closed", auction=listing.auction, period=period_label(listing), orders=closure.orders
    )


def postpone_gate(desk: Desk, auction: Live, act: PostponeGate) -> None:
    desk.journal(act, act.auction)
    desk.outbox.gate(auction.listing, "postponed", cause=act.reason or None)


def extend_gates(desk: Desk) -> int:
    """Move the gates that the last outage took time from, as far as each may go. Says how many."""
    state, moved = desk.state, 0
    if not (state.outage and (until := state.extended_until)):
        return 0
    hit = [
        a
        for a in state.live.values()
        if a.is_timed and state.outage.start <= a.listing.gate < until
    ]
    for auction in sorted(hit, key=lambda each: rank(each.listing), reverse=True):
        following = (each.listing.gate - _BETWEEN_STAGES for each in followers(state, auction))
        gate = min(until, auction.delivery, *following)
        if gate > max(auction.listing.gate, state.outage.end):
            name, reason = auction.listing.auction, "extended after an outage"
            postpone_gate(desk, auction, PostponeGate(auction=name, gate=gate, reason=reason))
            moved += 1
    return moved


def followers(state: State, auction: Live) -> list[Live]:
    """The auctions that share a period with this one, and clear after it."""
    sharing = (each for each in state.live.values() if not each.periods.isdisjoint(auction.periods))
    return [each for each in sharing if rank(each.listing) > rank(auction.listing)]


def check_rent(state: State) -> None:
    """Refuse to sell or grant rights in a market that could not pay them."""
    if state.market.leaves_no_rent:
        message = "this market's cost_recovery 'generation' (rule 7a) leaves no rent to pay rights"
        raise InputError("rights_without_rent", message)


def _check_listing(state: State, listing: OpenAuction) -> None:
    name, terms = listing.auction, listing.terms
    if name in state.live or name in state.ended or name in state.results:
        raise InputError("auction_exists", f"there is an auction {name!r} already")
    if len(set(listing.periods)) != len(listing.periods):
        raise InputError("invalid_event", "a period is listed twice")
    if listing.is_day and len(listing.periods) > DAY_PERIODS_MAX:
        raise InputError("invalid_event", f"a day has at most {DAY_PERIODS_MAX:,} periods")
    if listing.is_day and list(listing.periods) != sorted(listing.periods) and not listing.origin:
        raise InputError("invalid_event", "a day's periods must be in order of time")
    if (terms.periods or listing.origin) and max(1, len(terms.periods)) != len(listing.periods):
        raise InputError("invalid_event", "its terms name another number of periods")
    if terms.minutes != state.market.period_minutes and not state.simulated:
        message = f"this market's periods last {state.market.period_minutes} minutes"
        raise InputError("period_length", message)
    if terms.stage == "forward" and not listing.origin:
        check_rent(state)


def _check_sequence(state: State, listing: OpenAuction) -> None:
    """Refuse an auction that would come before one already clearing or cleared."""
    terms = listing.terms
    stage = STAGE_RANKS[terms.stage]
    for period in () if state.simulated else listing.periods:
        if period in state.settled:
            raise _out_of_order(listing, state.settled[period])
    earlier = {}
    for name, other in state.live.items():
        if not other.periods.isdisjoint(listing.periods):
            is_twin = other.listing.terms.stage == terms.stage != "forward"
            if is_twin or (other.closure and rank(listing) < rank(other.listing)):
                raise _out_of_order(listing, name)
            earlier[name] = other.listing.terms
    for name, legacy in state.results.items():
        if legacy.previous and not legacy.held_in.isdisjoint(listing.periods):
            if 0 < STAGE_RANKS[legacy.previous.auction.stage] >= stage:
                raise _out_of_order(listing, name)
            earlier[name] = legacy.previous.auction
    if terms.design == "uppo" and terms.cost_recovery == "generation" and not listing.origin:
        for name, other_terms in earlier.items():
            if other_terms.stage == "forward":
                raise rights_without_rent(terms, f"auction {name!r} sells rights")


def _out_of_order(listing: OpenAuction, other: str) -> InputError:
    message = f"auction {listing.auction!r} cannot follow {other!r}, which shares a period with it"
    return InputError("stage_order", message)
