"""The calendar: which auctions a market file calls for, and when each opens and closes.

Periods are cut in UTC between local midnights, so a day has 23, 24 or 25 hours by itself.
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from typing import get_args
from zoneinfo import ZoneInfo

from clearing.admission import check_auction
from schemas import InputError
from schemas.envelope import period_name
from schemas.inputs import OpenAuction
from schemas.market import Market, Moment, Series, Strip, Weekday

_DAY = timedelta(days=1)
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_WEEKDAYS = get_args(Weekday)
# A Monday that starts a year starts every kind of strip, so each gate is at its latest for it.
_TIGHTEST_DAY = date(2029, 1, 1)


def opening(market: Market, after: datetime | None, until: datetime) -> list[OpenAuction]:
    """Those that open in (after, until], in order. Without `after`: those open at `until`."""
    zone, found = ZoneInfo(market.time_zone), []
    for series in market.stages:
        first = ((after or until) - 2 * _DAY).astimezone(zone).date()
        last = (until + _lead(series.opens) + 2 * _DAY).astimezone(zone).date()
        for start in _deliveries(market, series, first, last):
            opens = _before(start, series.opens, zone)
            wanted = after < opens if after else until < _before(start, series.gate, zone)
            if wanted and opens <= until and (listing := _listing(market, series, start)):
                found.append((opens, listing))
    return [listing for _, listing in sorted(found, key=lambda each: each[0])]


def delivering(market: Market, day: date) -> list[OpenAuction]:
    """The auctions that sell a period of this local day, in the order of their gates."""
    periods = {period_name(start) for start in periods_between(market, day, day + _DAY)}
    listings = (
        _listing(market, series, start)
        for series in market.stages
        for start in _deliveries(market, series, day, day)
    )
    sold = (each for each in listings if each and not periods.isdisjoint(each.periods))
    return sorted(sold, key=lambda listing: listing.gate)


def periods_between(market: Market, first: date, end: date) -> list[datetime]:
    """The starts, in UTC, of the periods from one local midnight to another."""
    zone, length = ZoneInfo(market.time_zone), timedelta(minutes=market.period_minutes)
    start, stop = _at(first, time(), zone), _at(end, time(), zone)
    return [start + at * length for at in range((stop - start) // length)]


def check_calendar(market: Market) -> None:
    """Refuse a stage that its network cannot carry, or whose times are out of order."""
    zone = ZoneInfo(market.time_zone)
    for series in market.stages:
        terms = series.terms(series.name, (), market.period_minutes)
        check_auction(terms, series.network or market.network)
    for period in periods_between(market, _TIGHTEST_DAY, _TIGHTEST_DAY + _DAY):
        gates = []
        for series in market.stages:
            start = period if series.strip == "period" else _at(_TIGHTEST_DAY, time(), zone)
            gate = _before(start, series.gate, zone)
            if not _before(start, series.opens, zone) < gate <= start:
                message = f"stage {series.name!r} must open before its gate, and close by delivery"
                raise InputError("gate_out_of_order", message)
            gates.append((gate, series.name))
        for (gate, name), (next_gate, next_name) in pairwise(gates):
            if next_gate <= gate:
                message = f"stage {next_name!r} must close after {name!r}, which comes before it"
                raise InputError("gate_out_of_order", message)


def _deliveries(market: Market, series: Series, first: date, last: date) -> Iterator[datetime]:
    """The start of delivery of each auction of the series that touches these days."""
    if series.strip == "period":
        yield from periods_between(market, first, last + _DAY)
        return
    day = _strip_start(series.strip, first)
    while day <= last:
        yield _at(day, time(), ZoneInfo(market.time_zone))
        day = _strip_end(series.strip, day)


def _listing(market: Market, series: Series, start: datetime) -> OpenAuction | None:
    zone = ZoneInfo(market.time_zone)
    day = start.astimezone(zone).date()
    if series.strip == "period":
        starts, label = [start], f"{start:%Y-%m-%dT%H%MZ}"
    else:
        starts = periods_between(market, day, _strip_end(series.strip, day))
        label = _label(series.strip, day)
    periods = tuple(period_name(each) for each in starts if _sells(series, each.astimezone(zone)))
    if not periods:
        return None
    return OpenAuction(
        terms=series.terms(f"{series.name}-{label}", periods, market.period_minutes),
        periods=periods,
        opens=_before(start, series.opens, zone),
        gate=_before(start, series.gate, zone),
        final=series is market.stages[-1],
        network=series.network,
        capacity_share=series.capacity_share,
        series=series.name,
        charges=series.charges,
    )


def _sells(series: Series, local: datetime) -> bool:
    on_its_day = not series.weekdays or _WEEKDAYS[local.weekday()] in series.weekdays
    return on_its_day and series.hours[0] <= local.hour < series.hours[1]


def _before(start: datetime, moment: Moment, zone: ZoneInfo) -> datetime:
    if moment.at is None:
        return start - _lead(moment)
    return _at(start.astimezone(zone).date() - _lead(moment), moment.at, zone)


def _lead(moment: Moment) -> timedelta:
    return timedelta(days=moment.days_before or 0, minutes=moment.minutes_before or 0)


def _at(day: date, clock: time, zone: ZoneInfo) -> datetime:
    """A time that the clocks skip falls an hour later, and one that they repeat is the first."""
    return datetime.combine(day, clock, zone).astimezone(UTC)


def _strip_start(strip: Strip, day: date) -> date:
    if strip in _MONTHS:
        return date(day.year, day.month - (day.month - 1) % _MONTHS[strip], 1)
    return day - day.weekday() * _DAY if strip == "week" else day


def _strip_end(strip: Strip, start: date) -> date:
    if strip in _MONTHS:
        years, month = divmod(start.month - 1 + _MONTHS[strip], 12)
        return date(start.year + years, month + 1, 1)
    return start + (7 if strip == "week" else 1) * _DAY


def _label(strip: Strip, day: date) -> str:
    if strip == "quarter":
        return f"{day.year}-Q{(day.month + 2) // 3}"
    return day.strftime({"week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}.get(strip, "%Y-%m-%d"))
