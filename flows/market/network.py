"""The network of one auction: a base, the changes that touch its periods, and its share."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from schemas import Constraint, Line, Network
from schemas.envelope import period_start
from schemas.inputs import Change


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

    lines = (e.model_copy(update=part(e, "limit", "reverse_limit")) for e in network.lines)
    constraints = (e.model_copy(update=part(e, "limit")) for e in network.constraints)
    return network.model_copy(update={"lines": tuple(lines), "constraints": tuple(constraints)})


def _line(line: Line, latest: list[dict[str, Change]]) -> Line:
    forward, reverse = zip(*(_limits(line, each.get(line.id)) for each in latest), strict=True)
    limit, reverse_limit = _tightest(forward), _tightest(reverse)
    return line.model_copy(
        update={"limit": limit, "reverse_limit": None if reverse_limit == limit else reverse_limit}
    )


def _limits(line: Line, change: Change | None) -> tuple[float | None, float | None]:
    forward = _first(change.limit if change else None, line.limit)
    return forward, _first(change.reverse_limit if change else None, line.reverse_limit, forward)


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
