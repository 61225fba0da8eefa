"""What a stage's units inherit from earlier ones: their state, and a day-ahead commitment."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

from schemas import Case, Result, Unit
from schemas.case import Stage
from schemas.units import UnitState


class Past:
    """The stages so far that dispatched units."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        delivered = (each.auction for each in stages if each.auction.stage != "forward")
        self._periods = list(dict.fromkeys(name for each in delivered for name in each.periods))
        self._last: dict[tuple[str, str], tuple[Unit, Case, Result]] = {}
        """By unit and period: the unit as it was in the last auction to dispatch it."""
        self._ahead: dict[str, dict[str, tuple[Unit, bool]]] = {name: {} for name in self._periods}
        """By period and unit: as the day-ahead auction had it, and whether it is on."""

    def add(self, case: Case, result: Result) -> None:
        for unit in case.units if case.terms.stage != "forward" else ():
            committed = set((result.commitments or {})[unit.id])
            for period in case.terms.periods:
                self._last[unit.id, period] = unit, case, result
                if case.terms.stage == "day_ahead":
                    self._ahead[period][unit.id] = unit, period in committed

    def units_of(self, case: Case) -> Iterator[Unit]:
        if not self._last or case.terms.stage == "forward" or not case.terms.periods:
            yield from case.units
            return
        yield from (self._continued(case, unit) for unit in case.units)
        seen = {each.id for each in case.orders} | {each.id for each in case.linked}
        anew = {"commitment": None, "initial": UnitState(), "final_limit": None}
        for period in () if case.terms.cannot_link_on(case.network) else case.terms.periods:
            for name in sorted(self._ahead[period].keys() - seen):
                seen.add(name)
                yield self._continued(case, self._ahead[period][name][0].model_copy(update=anew))

    def _continued(self, case: Case, unit: Unit) -> Unit:
        periods, fields = case.terms.periods, dict[str, Any]()
        if unit.initial == UnitState() and (state := self._state_before(unit.id, periods[0])):
            mw = min(max(state.output, unit.minimum_output), unit.maximum_output)
            fields["initial"] = state.model_copy(update={"output": mw if state.on else 0.0})
        if unit.commitment is None and all(unit.id in self._ahead[name] for name in periods):
            on = tuple(name for name in periods if self._ahead[name][unit.id][1])
            fields["commitment"] = on
            if unit.final_limit is None and periods[-1] in on:
                fields["final_limit"] = self._final_limit(
                    unit, periods[-1], case.terms.minutes / 60
                )
        return unit.model_copy(update=fields)

    def _state_before(self, name: str, period: str) -> UnitState | None:
        at = self._periods.index(period)
        if not at or (name, last := self._periods[at - 1]) not in self._last:
            return self._ahead[period][name][0].initial if name in self._ahead[period] else None
        unit, case, result = self._last[name, last]
        committed, periods = set((result.commitments or {})[name]), case.terms.periods
        on = [each in committed for each in reversed(periods[: periods.index(last) + 1])]
        count = on.index(not on[0]) if (not on[0]) in on else len(on)
        earlier = unit.initial.hours if count == len(on) and unit.initial.on == on[0] else 0.0
        hours = None if earlier is None else earlier + count * case.terms.minutes / 60
        return UnitState.model_construct(
            on=on[0], output=(result.schedules or {})[name][last], hours=hours
        )

    def _final_limit(self, unit: Unit, period: str, hours: float) -> float | None:
        """It must be able to ramp down to the next stop that was decided."""
        ramp_mw = inf if unit.ramp_down is None else unit.ramp_down * hours
        mw = min(inf if unit.stop_limit is None else unit.stop_limit, unit.minimum_output + ramp_mw)
        for later in self._periods[self._periods.index(period) + 1 :]:
            if unit.id not in self._ahead[later]:
                break
            if not self._ahead[later][unit.id][1]:
                return min(mw, unit.maximum_output)
            mw += ramp_mw
        return None
