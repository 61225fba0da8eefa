"""What a unit's own offer says that a schedule costs."""

from collections.abc import Iterator, Sequence
from math import inf

from schemas import Unit


def steps_above(unit: Unit, low_mw: float, high_mw: float) -> Iterator[tuple[float, float, float]]:
    """The parts of its cost curve between two outputs: each one's start, end and price."""
    start_mw = 0.0
    for step in unit.costs:
        if (end_mw := min(step.up_to, high_mw)) > max(start_mw, low_mw):
            yield max(start_mw, low_mw), end_mw, step.price
        start_mw = step.up_to


def hourly_cost(unit: Unit, output_mw: float) -> float:
    """Of running at this output, the no-load cost included."""
    steps = steps_above(unit, 0.0, output_mw)
    return unit.no_load_cost + sum((end - start) * price for start, end, price in steps)


def start_cost(unit: Unit, hours_off: float, hour: float = inf) -> float:
    """Of a start at this hour of the day."""
    if unit.pglib_uc_starts and not unit.initial.on:
        colder = (each.hours_off for each in unit.start_costs[1:] if each.hours_off > hours_off)
        if hour + 1 < next(colder, 0.0):
            hours_off = inf if unit.initial.hours is None else unit.initial.hours + hour
    costs = [each.cost for each in unit.start_costs if each.hours_off <= hours_off + 1e-9]
    return costs[-1] if costs else next((each.cost for each in unit.start_costs), 0.0)


def start_costs(unit: Unit, on: Sequence[bool], period_hours: float) -> Iterator[float]:
    """Of each start in this commitment."""
    was_on = unit.initial.on
    hours_off = 0.0 if was_on else inf if unit.initial.hours is None else unit.initial.hours
    for at, is_on in enumerate(on):
        if is_on and not was_on:
            yield start_cost(unit, hours_off, at * period_hours)
        was_on, hours_off = is_on, 0.0 if is_on else hours_off + period_hours
