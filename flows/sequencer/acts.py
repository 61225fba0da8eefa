"""The operator's acts. Each is checked first, so that a refused one changes nothing."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from clearing.admission import Admission
from clearing.jetra import simultaneous_feasibility
from clearing.networks.dc import Grid
from clearing.settlement import in_period
from clearing.settlement.products import RIGHTS, product_fields
from flows.market.network import touches
from flows.market.state import Live, State
from flows.sequencer.desk import Desk
from flows.sequencer.gates import check_rent, close_gate, followers, open_gate, postpone_gate
from schemas import Auction, InputError, Order
from schemas.envelope import Data, to_ms
from schemas.inputs import (
    Acknowledge,
    Allocate,
    Appoint,
    CancelAuction,
    CloseGate,
    OpenAuction,
    PostponeGate,
    Proceed,
    Register,
    RerunAuction,
    Resume,
    Suspend,
)
from schemas.orders import OPERATOR


def decide_act(desk: Desk, act: Data, time: datetime, offset: int) -> None:
    """Journal the act and its effects, or raise an InputError."""
    if (halt := desk.state.halt) and isinstance(act, CloseGate | RerunAuction):
        raise InputError("market_halted", halt.message)
    # By offset, since a halt may have been dated by a clock that was wrong.
    if halt and isinstance(act, Proceed) and offset < halt.control_end:
        raise InputError("market_halted", f"this was sent before the halt: {halt.message}")
    _DECISIONS[type(act)](desk, act, time)


def _open(desk: Desk, listing: OpenAuction, time: datetime) -> None:
    if listing.gate <= time and not listing.manual:
        raise InputError("gate_out_of_order", f"the gate of {listing.auction!r} is in the past")
    open_gate(desk, listing)


def _close(desk: Desk, act: CloseGate, time: datetime) -> None:
    auction = _still_open(desk, act.auction)
    desk.journal(act, act.auction)
    close_gate(desk, auction, time)


def _postpone(desk: Desk, act: PostponeGate, time: datetime) -> None:
    auction = _still_open(desk, act.auction)
    if act.gate <= auction.listing.gate:
        message = f"the new gate must be after {auction.listing.gate:%Y-%m-%d %H:%M:%S} UTC"
        raise InputError("gate_out_of_order", message)
    # One that was opened after its delivery began, to settle a period, moves by a period at a time.
    is_overdue = auction.listing.gate > auction.delivery
    length = timedelta(minutes=auction.listing.terms.minutes)
    if act.gate > (latest := auction.listing.gate + length if is_overdue else auction.delivery):
        message = f"its delivery begins at {auction.delivery:%Y-%m-%d %H:%M} UTC, so its gate"
        raise InputError("gate_out_of_order", f"{message} cannot be after {latest:%Y-%m-%d %H:%M}")
    for other in (each.listing for each in followers(desk.state, auction)):
        if other.gate <= act.gate:
            message = f"{other.auction!r} follows it and would close first: postpone that one"
            raise InputError("gate_out_of_order", f"{message} before it")
    postpone_gate(desk, auction, act)


def _cancel(desk: Desk, act: CancelAuction, time: datetime) -> None:
    """The sequencer has already stopped the clearing of an auction that was closed."""
    _check_not_published(desk, act.auction)
    listing = desk.live(act.auction).listing
    desk.journal(act, act.auction)
    desk.outbox.gate(listing, "cancelled", cause=act.reason or None)
    held = (each for each in desk.state.legacies() if not each.held_in.isdisjoint(listing.periods))
    to_come = any(not each.periods.isdisjoint(listing.periods) for each in desk.state.live.values())
    if listing.final and (to_come or any(each.is_financial() for each in held)):
        message = "positions in its period have no stage left to settle them: open one in its place"
        desk.outbox.alert("positions_unsettled", message, act.auction)


def _rerun(desk: Desk, act: RerunAuction, time: datetime) -> None:
    _check_not_published(desk, act.auction)
    auction = desk.live(act.auction)
    if auction.failure is None:
        raise InputError("not_failed", f"auction {act.auction!r} is {auction.status}, not failed")
    desk.journal(act, act.auction)
    close_gate(desk, auction, time, act.time_limit_s)


def _proceed(desk: Desk, act: Proceed, time: datetime) -> None:
    if desk.state.halt is None:
        raise InputError("not_halted", "the market is not halted")
    desk.clocks.trust_machine(to_ms(time))
    if not desk.clocks.agree():
        raise InputError("clocks_disagree", desk.clocks.disagreement())
    desk.journal(act)


def _accept(desk: Desk, act: Register | Acknowledge, time: datetime) -> None:
    desk.journal(act)


def _appoint(desk: Desk, act: Appoint, time: datetime) -> None:
    if act.name == OPERATOR:
        raise InputError("name_reserved", f"{OPERATOR!r} stands for whoever has the shared token")
    if act.token_sha256 is None and act.name not in desk.state.operators:
        raise InputError("unknown_operator", f"the journal has no operator {act.name!r}")
    desk.journal(act)


def _suspend_or_resume(desk: Desk, act: Suspend | Resume, time: datetime) -> None:
    if act.participant not in desk.state.participants:
        raise InputError("unknown_participant", f"{act.participant!r} is not registered")
    desk.journal(act)


def _allocate(desk: Desk, act: Allocate, time: datetime) -> None:
    state = desk.state
    if act.id in state.allocations:
        raise InputError("allocation_exists", f"there is an allocation {act.id!r} already")
    check_rent(state)
    for name, auction in state.live.items():
        if auction.status == "closed" and not auction.periods.isdisjoint(act.periods):
            raise InputError("clearing_in_progress", f"auction {name!r} is clearing those periods")
    for name, legacy in state.results.items():
        is_spot = legacy.previous and legacy.previous.auction.stage != "forward"
        if is_spot and not legacy.held_in.isdisjoint(act.periods):
            raise InputError("stage_order", f"auction {name!r} has settled those periods' rights")
    for period in () if state.simulated else sorted(state.settled.keys() & act.periods):
        raise InputError("stage_order", f"auction {state.settled[period]!r} has settled {period}")
    _check_rights(desk, act)
    _check_feasible(desk.state, act)
    desk.journal(act)


def _check_rights(desk: Desk, act: Allocate) -> None:
    """Hold each right to what a forward round would ask of a bid for it."""
    state, periods = desk.state, set(act.periods)
    grid = Grid(state.network_in(act.periods))
    admission = Admission(Auction(id=act.id, design="jetra"), grid)
    for at, position in enumerate(act.positions):
        place = f"positions[{at}]"
        if position.participant not in state.participants and position.participant != OPERATOR:
            message = f"{place}: {position.participant!r} is not registered"
            raise InputError("unknown_participant", message)
        if position.type not in RIGHTS or position.bid:
            raise InputError("type_not_allowed", f"{place}: only rights are granted, with no bid")
        if position.type == "option" and position.quantity < 0:
            raise InputError("option_not_held", f"{place}: nobody can hold less than no option")
        if position.period is not None and position.period not in periods:
            raise InputError("unknown_period", f"{place} is for a period that is not listed")
        bid = {"id": place, "participant": position.participant, "quantity": 1.0, "price": 0.0}
        admission.check(Order.model_validate({**bid, "side": "buy", **product_fields(position)}))


def _check_feasible(state: State, act: Allocate) -> None:
    """With what is held already, the rights must fit each period's network, or go unfunded."""
    tested, minutes = set(), state.market.period_minutes
    for period in act.periods:
        sources = [each.holdings for each in state.legacies() if period in each.held_in]
        sources.append(act.positions)
        has_own = any(position.period == period for each in sources for position in each)
        in_force = (touches(c.start, c.end, [period], minutes) for c in state.changes)
        situation = (*map(id, sources), has_own and period, *in_force)
        if situation in tested:
            continue
        tested.add(situation)
        network = state.network_in([period])
        held = in_period((position for each in sources for position in each), period)
        for worst in simultaneous_feasibility(network, held).overloads[:1]:
            message = f"in {period} the rights put {worst.used:g} MW on {worst.element!r}"
            raise InputError("not_feasible", f"{message}, whose limit is {worst.limit:g}")


def _still_open(desk: Desk, name: str) -> Live:
    auction = desk.live(name)
    if auction.closure:
        raise InputError("gate_closed", f"the gate of {name!r} has closed")
    return auction


def _check_not_published(desk: Desk, name: str) -> None:
    if desk.state.ended.get(name) == "published":
        raise InputError("already_published", f"the result of {name!r} is published, and final")


_DECISIONS: dict[type[Data], Callable[[Desk, Any, datetime], None]] = {
    OpenAuction: _open,
    CloseGate: _close,
    PostponeGate: _postpone,
    CancelAuction: _cancel,
    RerunAuction: _rerun,
    Proceed: _proceed,
    Register: _accept,
    Acknowledge: _accept,
    Appoint: _appoint,
    Suspend: _suspend_or_resume,
    Resume: _suspend_or_resume,
    Allocate: _allocate,
}
