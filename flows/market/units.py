"""Units from one auction to the next: where each starts, and what real time keeps of its day.

A day starts where the day-ahead schedule before it ends, since that day's real time is still going
on. Real time starts from its own last dispatch, and failing that from the day-ahead schedule. A
unit is off in every period for which it has no schedule.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any

from clearing.settlement.unit_states import can_stop_from, in_range, states_after
from flows.market.state import Live, Run, State
from schemas import Result, Unit
from schemas.book import AnyOrder
from schemas.inputs import OpenAuction
from schemas.journal import UnitRun
from schemas.units import UnitState

_HOUR = timedelta(hours=1)
_Past = list[tuple[Run, UnitRun]]


def with_units_continued(state: State, auction: Live, orders: list[AnyOrder]) -> list[AnyOrder]:
    """The book, with each unit in the state that earlier auctions left it in.

    Real time has the day-ahead units too, but for those whose id their owner uses again.
    """
    if not state.has_units(auction):
        return orders
    pasts: dict[tuple[str, str], _Past] = defaultdict(list)
    for run in state.runs_before(auction).values():
        for each in run.units:
            pasts[each.participant, each.id].append((run, each))
    kept: dict[tuple[str, str], Unit] = {}
    anew = {"initial": UnitState(), "commitment": None, "final_limit": None}
    for key, past in sorted(pasts.items()):
        for run, each in past:
            if each.offer and run.is_ahead_of(auction):
                kept.setdefault(key, each.offer.model_copy(update=anew))
    for order in orders if kept else ():
        kept.pop((order.participant, order.id), None)
    return [
        _continued(each, auction, pasts[each.participant, each.id])
        if isinstance(each, Unit)
        else each
        for each in (*orders, *kept.values())
    ]


def unit_runs(
    listing: OpenAuction, units: Iterable[tuple[str | None, Unit]], result: Result
) -> Iterator[UnitRun]:
    """What a result leaves of each unit, given its id in the case. Without one it was void."""
    is_ahead = listing.terms.stage == "day_ahead" and not listing.final
    ends_h = [(at + 1) * listing.terms.minutes / 60 for at in range(len(listing.periods))]
    for name, unit in units:
        if name is None:
            states = [_off_after(unit.initial, hours) for hours in ends_h]
        else:
            states = [*states_after(listing.terms, unit.model_copy(update={"id": name}), result)]
        yield UnitRun(
            participant=unit.participant,
            id=unit.id,
            states=(unit.initial, *states),
            offer=unit if is_ahead and name else None,
        )


def _continued(unit: Unit, auction: Live, past: _Past) -> Unit:
    """What the operator has stated for a unit stands."""
    terms, fields = auction.listing.terms, dict[str, Any]()
    most_mw = unit.maximum_output
    if unit.commitment is None and (plan := _plan(auction, past)):
        fields["commitment"] = tuple(p for p, on in zip(terms.periods, plan, strict=False) if on)
        if plan[0] and False in plan:
            # The last dispatch may be too high for a stop that was planned without it.
            most_mw = can_stop_from(unit, plan.index(False) + 1, terms.minutes / 60)
        from_last = plan[len(terms.periods) - 1 :]
        if unit.final_limit is None and from_last[0] and False in from_last:
            fields["final_limit"] = can_stop_from(unit, from_last.index(False), terms.minutes / 60)
    if unit.initial == UnitState():
        state = _state_at(auction.delivery, past)
        output = min(in_range(unit, state.output), most_mw) * state.on
        fields["initial"] = state.model_copy(update={"output": output})
    return unit.model_copy(update=fields)


def _plan(auction: Live, past: _Past) -> list[bool]:
    """Whether the day-ahead schedule has it on, in each period from the auction's first."""
    planned = {
        start: state.on
        for run, each in past
        if each.offer and run.is_ahead_of(auction)
        for start, state in zip(run.starts, each.states[1:], strict=True)
    }
    later = sorted(start for start in planned if start >= auction.delivery_end)
    return [planned.get(start, False) for start in (*auction.starts, *later)] if planned else []


def _state_at(moment: datetime, past: _Past) -> UnitState:
    known = [
        (time, run.stage == "real_time", run.starts[0], state)
        for run, each in past
        for time, state in zip(run.times, each.states, strict=True)
        if time <= moment
    ]
    if not known:
        return UnitState()
    time, _, _, state = max(known, key=lambda each: each[:3])
    return state if time == moment else _off_after(state, (moment - time) / _HOUR)


def _off_after(state: UnitState, hours: float) -> UnitState:
    before = 0.0 if state.on else state.hours
    return UnitState(hours=None if before is None else before + hours)
