"""A day as a grid: a row for each stage, a column for each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from typing import NamedTuple

from gateclose.web.console.rendering import STAGES
from gateclose.web.index import reading
from gateclose.web.index.reading import Listed
from gateclose.web.site import Site
from schemas.case import STAGE_RANKS
from schemas.envelope import period_start

OVERDUE_AFTER = timedelta(seconds=15)
TROUBLES = ("failed", "delayed", "overdue")


class Run(NamedTuple):
    """Neighbouring periods that one auction sells, or that none does."""

    auction: Listed | None
    length: int


@dataclass(frozen=True)
class Timetable:
    day: date
    periods: list[str]
    hours: list[tuple[str, int]]
    """Each local hour, with its number of periods. On a 25-hour day, one comes twice."""
    rows: list[tuple[str, list[Run]]]
    auctions: list[Listed]


def timetable(site: Site, day: date) -> Timetable:
    periods, auctions = site.periods(day), reading.delivering(site.store, site.span(day))
    lanes: dict[str, list[dict[str, Listed]]] = {}
    for each in sorted(auctions, key=lambda a: (STAGE_RANKS[a.entry.stage], a.entry.gate)):
        own = lanes.setdefault(series_of(each), [])
        free = next((lane for lane in own if lane.keys().isdisjoint(each.entry.periods)), None)
        if free is None:
            own.append(free := {})
        free |= dict.fromkeys(each.entry.periods, each)
    rows = [(name, _runs(lane, periods)) for name, own in lanes.items() for lane in own]
    return Timetable(day, periods, hours_of(site, periods), rows, auctions)


def hours_of(site: Site, periods: Sequence[str]) -> list[tuple[str, int]]:
    starts = (period_start(period).astimezone(site.zone) for period in periods)
    by_hour = groupby(starts, lambda start: (f"{start:%H}", start.fold))
    return [(label, len(list(group))) for (label, _), group in by_hour]


def series_of(auction: Listed) -> str:
    """A played case's auctions are all of one series, whatever their stage."""
    entry = auction.entry
    return STAGES[entry.stage] if entry.series in (None, "run") else str(entry.series)


def state_of(site: Site, auction: Listed) -> str:
    """Its state, as finely as an operator needs it."""
    entry, live = auction.entry, site.state.live.get(auction.entry.name)
    if entry.state == "open":
        is_overdue = not entry.manual and datetime.now(UTC) > entry.gate + OVERDUE_AFTER
        return "overdue" if is_overdue else "open"
    if entry.state == "closed":
        if live and entry.name not in site.index.present.next_in_line:
            return "held"
        return "delayed" if live and live.delayed else "clearing"
    if auction.audited and auction.audited.shortfall:
        return "shortfall"
    return "scarce" if auction.brief and auction.brief.scarce_zones else entry.state


def _runs(lane: dict[str, Listed], periods: Sequence[str]) -> list[Run]:
    groups = groupby(periods, lambda period: lane[period].entry.id if period in lane else period)
    return [Run(lane.get(own[0]), len(own)) for own in (list(group) for _, group in groups)]
