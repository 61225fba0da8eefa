"""A unit in the day's program: the tight formulation of Knueven, Ostrowski and Watson (2020).

In each period u is 1 if it is on, v if it starts and w if it stops. Its output is its minimum
times u, plus p on the steps of its cost curve, and r is its reserve. With P its range above the
minimum, and SU and SD what it may have of that range in its first and its last period:

    u(t) - u(t-1) = v(t) - w(t)
    Σ v over the least time up ≤ u(t)              Σ w over the least time down ≤ 1 - u(t)
    p(t) + r(t) ≤ P·u(t) - Σ (P - SU - i·RU)·v(t-i) - (P - SD)·w(t+1)
    p(t) + r(t) - p(t-1) ≤ RU·u(t) - (RU - SU)·v(t) - (RU - SD)·w(t+1)
    p(t-1) - p(t) ≤ RD·u(t-1) - (RD - SU)·v(t-1) - (RD - SD)·w(t)

Each step of the curve has a row like the first on p, with the ramp down to a stop in it too.
A start pays the coldest cost, less a discount if it is matched with a recent stop. Where the
commitment is given, u, v and w are constants, and only the rows on p and r remain.
"""

from collections.abc import Sequence
from math import ceil, inf
from typing import NamedTuple

from clearing.day.builder import Builder, Column, HeldReserve
from clearing.settlement.unit_costs import hourly_cost, start_cost, start_costs, steps_above
from schemas import Unit

_Indicators = Sequence[int | None]
"""By period: a column, or None for a constant zero."""
_Terms = list[tuple[int, float]]


class _Limit(NamedTuple):
    """So many MW in a period on, less a cut by the periods since a start or until a stop."""

    whole: float
    after_start: list[float]
    before_stop: list[float]


def add_unit(program: Builder, unit: Unit, priority: float) -> list[int]:
    """Returns its switch u in each period, or nothing if its commitment is given."""
    if unit.commitment is not None:
        _add_output(program, unit, priority, *_given(program, unit))
        return []
    on, starts, stops = _add_commitment(program, unit)
    program.whole += starts + stops
    _add_start_discounts(program, unit, starts, stops)
    _add_output(program, unit, priority, on, starts, stops)
    return on


def periods_of(hours: float, period_hours: float) -> int:
    """The whole periods that cover this time."""
    return max(0, ceil(hours / period_hours - 1e-9))


def _given(program: Builder, unit: Unit) -> tuple[_Indicators, _Indicators, _Indicators]:
    """One column, held at 1, stands for every indicator that is 1 and bears their costs."""
    committed = set(unit.commitment or ())
    on = [period in committed for period in program.periods]
    cost = sum(on) * hourly_cost(unit, unit.minimum_output)
    cost += sum(start_costs(unit, on, program.hours)) / program.hours
    one = program.column(Column(1.0, cost, lower=1.0))
    steps = list(zip([unit.initial.on, *on], on, strict=False))
    return (
        [one if now else None for now in on],
        [one if now and not was else None for was, now in steps],
        [one if was and not now else None for was, now in steps],
    )


def _add_commitment(program: Builder, unit: Unit) -> tuple[list[int], list[int], list[int]]:
    hours, initial = program.hours, unit.initial
    up, down = (max(1, periods_of(each, hours)) for each in (unit.hours_up, unit.hours_down))
    owed_h = (unit.hours_up if initial.on else unit.hours_down) - (initial.hours or 0.0)
    stays = 0 if initial.hours is None else periods_of(owed_h, hours)
    stop_mw = min(_or_inf(unit.stop_limit), unit.minimum_output + _or_inf(unit.ramp_down) * hours)
    if initial.on and initial.output > stop_mw + 1e-9:
        stays = max(stays, 1)
    running, coldest = hourly_cost(unit, unit.minimum_output), start_cost(unit, inf) / hours
    on: list[int] = []
    starts: list[int] = []
    stops: list[int] = []
    for at in range(len(program.periods)):
        if unit.must_run or at < stays:
            held = float(unit.must_run or initial.on)
            on.append(program.column(Column(held, running, lower=held)))
        else:
            on.append(program.column(Column(1.0, running, least=1.0)))
        starts.append(program.column(Column(1.0, coldest)))
        stops.append(program.column(Column(1.0)))
        before, level = ([(on[-2], -1.0)], 0.0) if at else ([], float(initial.on))
        program.row([(on[at], 1.0), *before, (starts[at], -1.0), (stops[at], 1.0)], level, level)
        program.row([*((each, 1.0) for each in starts[-up:]), (on[at], -1.0)], upper=0.0)
        program.row([*((each, 1.0) for each in stops[-down:]), (on[at], 1.0)], upper=1.0)
    return on, starts, stops


def _add_start_discounts(program: Builder, unit: Unit, starts: list[int], stops: list[int]) -> None:
    """Each start may be matched with one earlier stop, and each stop with one later start."""
    hours, initial, coldest = program.hours, unit.initial, start_cost(unit, inf)
    down = max(1, periods_of(unit.hours_down, hours))
    by_stop: dict[int | None, list[tuple[int, float]]] = {}
    for at, start in enumerate(starts):
        earlier: list[tuple[int | None, float]] = [
            (stops[at - off], off * hours) for off in range(down, at + 1)
        ]
        if not initial.on and initial.hours is not None:
            earlier.append((None, initial.hours + at * hours))
        matches = []
        for stop, hours_off in earlier:
            if (discount := coldest - start_cost(unit, hours_off, at * hours)) <= 0:
                break
            matches.append((program.column(Column(1.0, -discount / hours)), 1.0))
            by_stop.setdefault(stop, []).append(matches[-1])
        if matches:
            program.row([*matches, (start, -1.0)], upper=0.0)
    for stop, matches in by_stop.items():
        program.row(
            matches if stop is None else [*matches, (stop, -1.0)], upper=float(stop is None)
        )


def _add_output(
    program: Builder,
    unit: Unit,
    priority: float,
    on: _Indicators,
    starts: _Indicators,
    stops: _Indicators,
) -> None:
    least, hours, is_open = unit.minimum_output, program.hours, unit.commitment is None
    size = unit.maximum_output - least
    ramp_up, ramp_down = _or_inf(unit.ramp_up) * hours, _or_inf(unit.ramp_down) * hours
    first = min(size, ramp_up, _or_inf(unit.start_limit) - least)
    last = min(size, _or_inf(unit.stop_limit) - least)
    last_output = min(last, ramp_down)
    up = min(max(1, periods_of(unit.hours_up, hours)), len(on)) if is_open else 1
    rising, falling = _trajectory(first, ramp_up, up), _trajectory(last_output, ramp_down, up)
    steps = list(steps_above(unit, least, unit.maximum_output))
    step_limits = []
    for start, end, _ in steps:
        parts = ([_part(least + mw, start, end) for mw in each] for each in (rising, falling))
        step_limits.append(_limits(end - start, up, *parts))
    capacity = _limits(size, up, rising, [last])
    if not is_open or step_limits == [capacity]:
        step_limits = [[] for _ in steps]
    rise = _limits(ramp_up, up, [first], [last])[:1] if ramp_up < size else []
    fall = _limits(ramp_down, up, [first], [last_output])[-1:] if ramp_down < size else []

    def add_limits(terms: _Terms, t: int, limits: list[_Limit], upper: float = 0.0) -> None:
        for limit in limits:
            indicators = [(on[t], -limit.whole)]
            indicators += zip(starts[t::-1], limit.after_start, strict=False)
            indicators += zip(stops[t + 1 :], limit.before_stop, strict=False)
            program.row(
                [*terms, *((at, mw) for at, mw in indicators if at is not None)], upper=upper
            )

    initial_mw = unit.initial.output - least if unit.initial.on else 0.0
    before: _Terms = []
    for t, period in enumerate(program.periods):
        output: _Terms = []
        reserve: _Terms = []
        if (running := on[t]) is not None:
            program.sell(running, period, least, ((unit.node, 1.0),))
            for (start, end, price), limits in zip(steps, step_limits, strict=True):
                at = program.column(Column(end - start, price, priority=priority))
                program.sell(at, period, 1.0, ((unit.node, 1.0),))
                output.append((at, 1.0))
                add_limits(output[-1:], t, limits)
            for product, offer in sorted(unit.reserve.items()):
                most = min(size, _or_inf(offer.quantity))
                at = program.column(Column(most, offer.price, sparing=True))
                program.held[period].append(HeldReserve(at, unit, product))
                reserve.append((at, 1.0))
            program.capacity_rows[period].append(len(program.row_bounds))
            add_limits([*output, *reserve], t, capacity)
            add_limits([*output, *reserve, *_less(before)], t, rise, initial_mw * (not t))
        if before:
            add_limits([*before, *_less(output)], t - 1, fall)
        elif not t and output and initial_mw > ramp_down:
            program.row(_less(output), upper=ramp_down - initial_mw)
        before = output
    if unit.final_limit is not None and before and (running := on[-1]) is not None:
        program.row([*before, (running, least - unit.final_limit)], upper=0.0)


def _trajectory(first_mw: float, ramp_mw: float, periods: int) -> list[float]:
    """The most MW in each period from a start, or back from a stop, while the unit must be on."""
    return [first_mw, *(first_mw + ramp_mw * each for each in range(1, periods))]


def _limits(whole: float, up: int, rising: list[float], falling: list[float]) -> list[_Limit]:
    """Rows that allow `whole` MW, and only those of the trajectories near a start or a stop.

    A run of `up` periods may be near both. Then one row takes the start's cuts in full and what
    the stop's add to them, and a second row does the reverse.
    """
    starts, stops = ([whole - mw for mw in each if mw < whole] for each in (rising, falling))

    def beyond(cuts: list[float], others: list[float]) -> list[float]:
        others = others + [0.0] * up
        return [max(cut - others[up - 1 - at], 0.0) for at, cut in enumerate(cuts)]

    both = _Limit(whole, starts, beyond(stops, starts)), _Limit(whole, beyond(starts, stops), stops)
    return list(both[: 1 + (both[0] != both[1])])


def _part(output_mw: float, start_mw: float, end_mw: float) -> float:
    """The MW of a step of the cost curve that lie below this output."""
    return min(max(output_mw - start_mw, 0.0), end_mw - start_mw)


def _less(terms: _Terms) -> _Terms:
    return [(at, -weight) for at, weight in terms]


def _or_inf(limit: float | None) -> float:
    return inf if limit is None else limit
