"""What is wrong with a unit as it is offered, or with a day that no commitment can serve."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from clearing.wording import mw_text
from schemas import Case, Unit
from schemas.book import periods_of
from schemas.units import UnitTerms

_ROUND_OFF = 1e-6
Faults = Iterator[tuple[str, str]]
"""Each with its code and its cause."""


def faults_in_terms(unit: UnitTerms) -> Faults:
    least, most = unit.minimum_output, unit.maximum_output
    if least > most:
        yield "minimum_above_maximum", f"its minimum is {least:g} MW, and its maximum {most:g}"
    for name, limit in (("start_limit", unit.start_limit), ("stop_limit", unit.stop_limit)):
        if limit is not None and limit < least - _ROUND_OFF:
            yield "limit_below_minimum", f"its {name} is {limit:g} MW, and its minimum {least:g}"


def faults_in_unit(unit: Unit) -> Faults:
    yield from faults_in_terms(unit)
    yield from _faults_in_costs(unit)
    if unit.final_limit is not None and unit.final_limit < unit.minimum_output - _ROUND_OFF:
        yield "limit_below_minimum", f"its final_limit is below {unit.minimum_output:g} MW"
    state, least, most = unit.initial, unit.minimum_output, unit.maximum_output
    if state.on and not least - _ROUND_OFF <= state.output <= most + _ROUND_OFF:
        cause = f"it starts on at {state.output:g} MW, outside its range of {least:g} to {most:g}"
        yield "invalid_initial_state", cause
    if not state.on and state.output:
        yield "invalid_initial_state", f"it starts off, but with {state.output:g} MW"
    resting = not state.on and state.hours is not None and state.hours < unit.hours_down
    if unit.must_run and resting and unit.commitment is None:
        cause = (
            f"it must run, but has been off for {state.hours:g} of its {unit.hours_down:g} hours"
        )
        yield "invalid_initial_state", cause


def _faults_in_costs(unit: Unit) -> Faults:
    if not unit.costs or unit.costs[-1].up_to < unit.maximum_output:
        yield (
            "invalid_cost_curve",
            f"its costs must reach its maximum of {unit.maximum_output:g} MW",
        )
    for low, high in pairwise(unit.costs):
        if high.up_to <= low.up_to:
            yield (
                "invalid_cost_curve",
                f"its step to {high.up_to:g} MW follows one to {low.up_to:g}",
            )
        if high.price < low.price - _ROUND_OFF and low.up_to > unit.minimum_output:
            cause = f"its price falls from {low.price:g} to {high.price:g} at {low.up_to:g} MW"
            yield "cost_not_convex", cause
    for hot, cold in pairwise(unit.start_costs):
        if cold.hours_off <= hot.hours_off or cold.cost < hot.cost:
            cause = f"its start costs do not rise with the time off, at {cold.hours_off:g} hours"
            yield "invalid_start_costs", cause


def shortages(case: Case) -> Iterator[str]:
    """The periods that cannot balance even with no network and no ramps, each with its figures."""
    periods, hours = case.terms.periods, case.terms.minutes / 60
    firm, offered = (defaultdict[tuple[str, str], float](float) for _ in range(2))
    may_be_cut = case.terms.design == "standard"
    for order in (order for order in case.orders if order.node):
        for period in periods_of(order) or periods:
            offered[period, order.side] += order.quantity
            is_firm = order.price is None and not (may_be_cut and order.side == "sell")
            firm[period, order.side] += order.quantity * is_firm
    for block in case.blocks:
        for period, mw in block.profile.items():
            offered[period, block.side] += mw
    for each in case.complex_orders:
        for step in each.steps:
            offered[step.period, each.side] += step.quantity
    for at, period in enumerate(periods):
        offered[period, "sell"] += sum(store.discharge_limit for store in case.storage)
        offered[period, "buy"] += sum(store.charge_limit for store in case.storage)
        for unit in case.units:
            on = _is_held_on(unit, period, at * hours)
            offered[period, "sell"] += unit.maximum_output * (on is not False)
            firm[period, "sell"] += unit.minimum_output * bool(on)
        for side, other, verb in (("buy", "sell", "bought"), ("sell", "buy", "sold")):
            if firm[period, side] > offered[period, other] + _ROUND_OFF:
                needed, most = mw_text(firm[period, side]), mw_text(offered[period, other])
                yield f"in period {period!r}, {needed} MW must be {verb}, and {most} at most can be"


def _is_held_on(unit: Unit, period: str, hour: float) -> bool | None:
    """None where the auction may choose."""
    if unit.commitment is not None:
        return period in unit.commitment
    state = unit.initial
    least = unit.hours_up if state.on else unit.hours_down
    if state.hours is not None and state.hours + hour < least:
        return state.on
    return unit.must_run or None
