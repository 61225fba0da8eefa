"""The network of one auction: a base, the changes that touch its periods, and its share."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from schemas import Constraint, Line, Network
from schemas.base import QUANTITY_MAX_MW
from schemas.envelope import period_start
from schemas.inputs import Change
from schemas.network import tightest

_LINE_LIMITS = ("limit", "reverse_limit", "emergency_limit")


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
    lines = [_line(e, latest) if e.id in named else e for e in base.lines if e.id not in out]
    constraints = [_constraint(e, latest, out) for e in base.constraints if e.id not in out]
    contingencies = base.contingencies
    if contingencies != "every_line":
        left = ((each, tuple(n for n in each.lines if n not in out)) for each in contingencies)
        contingencies = tuple(e.model_copy(update={"lines": names}) for e, names in left if names)
    return base.model_copy(
        update={
            "lines": tuple(lines),
            "constraints": tuple(constraints),
            "contingencies": contingencies,
        }
    )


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


def _constraint(
    constraint: Constraint, latest: Iterable[Mapping[str, Change]], out: set[str]
) -> Constraint:
    changes = (each.get(constraint.id) for each in latest)
    limit = _tightest(_first(each.limit if each else None, constraint.limit) for each in changes)
    lines = {name: weight for name, weight in constraint.lines.items() if name not in out}
    return constraint.model_copy(update={"limit": limit, "lines": lines})


def _first(*limits: float | None) -> float | None:
    return next((mw for mw in limits if mw is not None), None)


def _tightest(limits: Iterable[float | None]) -> float | None:
    return min((mw for mw in limits if mw is not None), default=None)
