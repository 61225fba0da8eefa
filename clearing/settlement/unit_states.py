"""Where an auction leaves its units, which is where the next one finds them."""

from collections.abc import Iterator
from itertools import count
from math import inf
from typing import Any

from schemas import Auction, Case, Result, Unit
from schemas.book import AnyOrder
from schemas.units import UnitState


def states_after(auction: Auction, unit: Unit, result: Result) -> Iterator[UnitState]:
    """At the end of each of the auction's periods."""
    state, committed = unit.initial, set((result.commitments or {})[unit.id])
    for period in auction.periods:
        on = period in committed
        before = state.hours if on == state.on else 0.0
        hours = None if before is None else before + auction.minutes / 60
        # Rounding may have put the published figure just outside the unit's range.
        output = in_range(unit, (result.schedules or {})[unit.id][period]) * on
        state = UnitState.model_construct(on=on, output=output, hours=hours)
        yield state


def state_after(auction: Auction, unit: Unit, result: Result) -> UnitState:
    """At the end of the auction's last period."""
    return [*states_after(auction, unit, result)][-1]


class UnitHistory:
    """What the auctions of a sequence have decided so far, which a later one need not repeat."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        """Each period's place in time, which is the order in which they were first cleared."""
        self._states: dict[tuple[str, int], UnitState] = {}
        """By unit and place: at the end of that period, as it was last dispatched."""
        self._ahead: dict[int, dict[str, Unit]] = {}
        """By place: the day-ahead auction's units, each with the commitment that it got."""

    def with_units(self, case: Case) -> Case:
        """Real time has the day-ahead units too, but for those whose id it uses itself."""
        auction = case.terms
        if auction.stage == "forward" or not auction.periods:
            return case
        places = [self._places.setdefault(name, len(self._places)) for name in auction.periods]
        units: dict[str, Unit] = {}
        if not auction.cannot_link_on(case.network):
            for place in reversed(places):
                units |= self._ahead.get(place, {})
        orders: list[AnyOrder] = [*case.orders, *case.linked] if units else []
        taken, periods = {order.id for order in orders}, list(self._places)
        anew = {"commitment": None, "initial": UnitState(), "final_limit": None}
        kept = (unit.model_copy(update=anew) for unit in units.values() if unit.id not in taken)
        continued = (
            self._continued(auction, each, places, periods) for each in (*case.units, *kept)
        )
        return case.model_copy(update={"units": tuple(continued)})

    def record(self, case: Case, result: Result) -> None:
        for unit in case.units:
            decided = unit.model_copy(update={"commitment": (result.commitments or {})[unit.id]})
            states = states_after(case.terms, unit, result)
            for period, state in zip(case.terms.periods, states, strict=True):
                self._states[unit.id, self._places[period]] = state
                if case.terms.stage == "day_ahead":
                    self._ahead.setdefault(self._places[period], {})[unit.id] = decided

    def _continued(
        self, auction: Auction, unit: Unit, places: list[int], periods: list[str]
    ) -> Unit:
        fields: dict[str, Any] = {}
        ahead = self._ahead.get(places[0], {}).get(unit.id)
        state = self._states.get((unit.id, places[0] - 1), ahead.initial if ahead else None)
        if state and unit.initial == UnitState():
            output = in_range(unit, state.output) * state.on
            fields["initial"] = state.model_copy(update={"output": output})

        def is_on(place: int) -> bool | None:
            decided = self._ahead.get(place, {}).get(unit.id)
            return periods[place] in (decided.commitment or ()) if decided else None

        if unit.commitment is None and None not in map(is_on, places):
            fields["commitment"] = tuple(periods[place] for place in places if is_on(place))
            end = next(place for place in count(places[-1]) if not is_on(place))
            if unit.final_limit is None and end > places[-1] and is_on(end) is False:
                fields["final_limit"] = can_stop_from(unit, end - places[-1], auction.minutes / 60)
        return unit.model_copy(update=fields)


def can_stop_from(unit: Unit, periods_left: int, hours: float) -> float:
    """The most MW from which it can be off this many periods later."""
    ramp_mw = unit.maximum_output if unit.ramp_down is None else unit.ramp_down * hours
    stop_mw = inf if unit.stop_limit is None else unit.stop_limit
    last_mw = min(unit.minimum_output + ramp_mw, stop_mw)
    return min(last_mw + ramp_mw * (periods_left - 1), unit.maximum_output)


def in_range(unit: Unit, mw: float) -> float:
    return min(max(mw, unit.minimum_output), unit.maximum_output)
