"""What is wrong with a unit as it is offered, if anything."""

from collections.abc import Iterator
from itertools import pairwise

from schemas import Unit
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
