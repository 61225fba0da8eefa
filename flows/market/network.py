"""The network of one auction: a base, the changes that touch its periods, and its share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, TypeVar

from schemas import Constraint, Line, Network
from schemas.base import QUANTITY_MAX_MW
from schemas.envelope import period_start
from schemas.inputs import Change
from schemas.network import ConstraintInPeriod, LineInPeriod, tightest

_LINE_LIMITS = ("limit", "reverse_limit", "emergency_limit")
_Element = TypeVar("_Element", Line, Constraint)


@dataclass(frozen=True)
class TimedChange:
    change: Change
    start: datetime | None
    end: datetime | None


def touches(
    start: datetime | None, end: datetime | None, periods: Iterable[str], minutes: int
) -> bool:
    """Whether any of the periods overlaps the time from `start` to `end`."""
    length = timedelta(minutes=minutes)
    return any(
        (start is None or start < begins + length) and (end is None or begins < end)
        for begins in map(period_start, periods)
    )


def changed(
    base: Network, changes: Collection[TimedChange], periods: Iterable[str], minutes: int
) -> Network:
    """In each period the latest change to an element holds. A strip takes the tightest of those."""
    in_force = {
        tuple(each.change for each in changes if touches(each.start, each.end, [period], minutes))
        for period in (periods if changes else ())
    }
    latest = [{change.element: change for change in each} for each in in_force]
    named = {element for each in latest for element in each}
    if not named:
        return base
    out = {name for each in latest for name, change in each.items() if not change.in_service}
    lines = tuple(_line(e, latest) if e.id in named else e for e in base.lines)
    constraints = tuple(_constraint(e, latest) for e in base.constraints)
    return base.model_copy(update={"lines": lines, "constraints": constraints}).without(out)


def changed_by_period(
    base: Network, changes: Collection[TimedChange], periods: Mapping[str, str], minutes: int
) -> Network:
    """A day's network. `periods` has the market's name for each period, by the auction's own."""
    latest = {
        name: {
            c.change.element: c.change for c in changes if touches(c.start, c.end, [at], minutes)
        }
        for name, at in periods.items()
    }
    named = {element for each in latest.values() for element in each}
    if not named and not any(each.by_period for each in base.lines + base.constraints):
        return base

    def varied(elements: Sequence[_Element]) -> tuple[_Element, ...]:
        return tuple(_by_period(e, latest) if e.id in named or e.by_period else e for e in elements)

    return base.model_copy(
        update={"lines": varied(base.lines), "constraints": varied(base.constraints)}
    )


def _by_period(element: _Element, latest: Mapping[str, Mapping[str, Change]]) -> _Element:
    kind = LineInPeriod if isinstance(element, Line) else ConstraintInPeriod
    forms = {name: _form(element, name, each.get(element.id)) for name, each in latest.items()}
    usual = {}
    for field in kind.model_fields.keys() - {"in_service"}:
        values = [form[field] for form in forms.values()]
        # A period cannot take a limit away, so one that any period lacks is given period by period.
        is_even = values.count(values[0]) == len(values)
        usual[field] = None if None in values else values[0] if is_even else getattr(element, field)
    by_period = {
        name: kind(**own)
        for name, form in forms.items()
        if (own := {field: value for field, value in form.items() if value != usual.get(field)})
    }
    return element.model_copy(update=usual | {"by_period": by_period or None})


def _form(element: Line | Constraint, period: str, change: Change | None) -> dict[str, Any]:
    """The fields that may differ by period, as they are in this one."""
    own = (element.by_period or {}).get(period)
    form: dict[str, Any] = own.model_dump(exclude_none=True) if own else {}
    if isinstance(element, Line):
        line = with_change(element.during([period]), change)
        form |= {name: getattr(line, name) for name in _LINE_LIMITS}
    else:
        limit = _first(change.limit if change else None, form.get("limit"), element.limit)
        form = {"nodes": element.nodes, "lines": element.lines, **form, "limit": limit}
    return form | ({"in_service": False} if change and not change.in_service else {})


def scaled(network: Network, share: float) -> Network:
    """The network with this share of each limit. A negative limit is a duty, and stays whole."""
    if share == 1:
        return network

    def part(element: Line | Constraint, *names: str) -> dict[str, float]:
        limits = {name: getattr(element, name) for name in names}
        return {name: round(mw * share, 6) for name, mw in limits.items() if mw and mw > 0}

    def line_part(line: Line) -> Line:
        forced_mw, limits = -min(line.limits_mw), part(line, *_LINE_LIMITS)
        return line.model_copy(update={name: max(mw, forced_mw) for name, mw in limits.items()})

    lines = map(line_part, network.lines)
    constraints = (e.model_copy(update=part(e, "limit")) for e in network.constraints)
    return network.model_copy(update={"lines": tuple(lines), "constraints": tuple(constraints)})


def with_change(line: Line, change: Change | None) -> Line:
    """A new limit holds in reverse too unless the line has its own there, or the limit forces."""
    if change is None:
        return line
    limits = change.model_dump(include=set(_LINE_LIMITS), exclude_none=True)
    if limits.get("limit", 0) < 0:
        limits.setdefault("reverse_limit", min(line.limits_mw[1], QUANTITY_MAX_MW))
    return line.model_copy(update={"emergency_limit": None} | limits) if limits else line


def _line(line: Line, latest: list[dict[str, Change]]) -> Line:
    line = tightest([with_change(line, each.get(line.id)) for each in latest])
    same = line.reverse_limit == line.limit
    return line.model_copy(update={"reverse_limit": None}) if same else line


def _constraint(constraint: Constraint, latest: Iterable[Mapping[str, Change]]) -> Constraint:
    changes = (each.get(constraint.id) for each in latest)
    limit = _tightest(_first(each.limit if each else None, constraint.limit) for each in changes)
    return constraint.model_copy(update={"limit": limit})


def _first(*limits: float | None) -> float | None:
    return next((mw for mw in limits if mw is not None), None)


def _tightest(limits: Iterable[float | None]) -> float | None:
    return min((mw for mw in limits if mw is not None), default=None)
