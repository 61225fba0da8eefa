"""The calendar: which auctions a market file calls for, and when each opens and closes.

Periods are cut in UTC between local midnights, so a day has 23, 24 or 25 hours by itself.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from itertools import dropwhile, pairwise
from typing import get_args
from zoneinfo import ZoneInfo

from clearing.admission import check_auction
from clearing.day.admission import check_reserves
from clearing.networks.dc import Grid
from schemas import Auction, Case, InputError, Network, ReserveRequirement
from schemas.case import NetworkModel
from schemas.envelope import period_name, period_start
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
    check_stages(market, market.network)


def check_stages(market: Market, network: Network) -> None:
    """Refuse a stage that cannot be cleared on its own network, or without one on this."""
    for series in market.stages:
        terms, own = series.terms(series.name, (), market.period_minutes), series.network or network
        check_auction(terms, own)
        in_one_hour = (each.requirement({"1": 0}) for each in series.reserve_requirements or ())
        check_requirements(terms.model_copy(update={"periods": ("1",)}), own, in_one_hour)
        is_strip = series.stage == "forward" and series.strip != "period"
        if is_strip and market.rules.holdings == "carry":
            _check_strip(market, series, terms.model_on(own), own)


def check_requirements(
    terms: Auction, network: Network, requirements: Iterable[ReserveRequirement] | None
) -> None:
    """Refuse now a reserve requirement that would fail the auction at its gate."""
    listed = tuple(requirements or ())
    for name, count in Counter(each.id for each in listed).items():
        if count > 1:
            raise InputError("reserves_not_allowed", f"{count} requirements are called {name!r}")
    check_reserves(
        Case.model_construct(format=1, auction=terms, network=network, reserve_requirements=listed)
    )


def nonlinear_round_after(market: Market, name: str | None, network: Network) -> str | None:
    """A forward stage that follows the one of this name, and is not cleared on the model dc."""
    for series in list(dropwhile(lambda each: each.name != name, market.stages))[1:]:
        terms = series.terms(series.name, (), market.period_minutes)
        if series.stage == "forward" and terms.model_on(series.network or network) != "dc":
            return series.name
    return None


def _check_strip(market: Market, series: Series, model: NetworkModel, network: Network) -> None:
    """Holdings that differ within a strip fit only where one linear model gives every flow."""
    if model != "dc":
        code, cause = "strip_needs_linear_network", f"the model {model}"
    elif _has_free_exchanges(network):
        code, cause = "uneven_holdings", "a network whose zones are joined without reactances"
    else:
        return
    for other in market.stages:
        if other is not series and other.stage == "forward" and _splits(market, other, series):
            message = (
                f"stage {other.name!r} sells part of a strip before {series.name!r} sells the "
                f"whole, and {cause} cannot carry such holdings: sell the whole first, give both "
                "the same periods, or set rules.holdings to 'rebid' or 'liquidate'"
            )
            raise InputError(code, message)


def _has_free_exchanges(network: Network) -> bool:
    if all(line.reactance is not None for line in network.lines):
        return False
    grid = Grid(network)
    return bool(grid.area.max() > grid.island.max())


def _splits(market: Market, earlier: Series, series: Series) -> bool:
    """Whether, in a sample year, an auction of `earlier` first sells only part of a strip."""
    zone, year = ZoneInfo(market.time_zone), (_TIGHTEST_DAY, _TIGHTEST_DAY + 364 * _DAY)
    sold_with = {
        period: (start, _before(start, earlier.gate, zone))
        for start in _deliveries(market, earlier, year[0], year[1] + 7 * _DAY)
        for period in _sold(market, earlier, start)
    }
    for start in _deliveries(market, series, *year):
        gate = _before(start, series.gate, zone)
        rounds = {sold_with.get(period) for period in _sold(market, series, start)}
        if len(rounds) > 1 and any(each and each[1] <= gate for each in rounds):
            return True
    return False


def _deliveries(market: Market, series: Series, first: date, last: date) -> Iterator[datetime]:
    """The start of delivery of each auction of the series that touches these days."""
    if series.strip == "period":
        yield from periods_between(market, first, last + _DAY)
        return
    day = strip_start(series.strip, first)
    while day <= last:
        yield _at(day, time(), ZoneInfo(market.time_zone))
        day = strip_end(series.strip, day)


def _listing(market: Market, series: Series, start: datetime) -> OpenAuction | None:
    zone = ZoneInfo(market.time_zone)
    if not (periods := tuple(map(period_name, _sold(market, series, start)))):
        return None
    label = _label(series.strip, start, zone)
    reserves = series.reserve_requirements or ()
    hours = {name: period_start(name).astimezone(zone).hour for name in periods if reserves}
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
        reserve_requirements=tuple(each.requirement(hours) for each in reserves) or None,
    )


def _sold(market: Market, series: Series, start: datetime) -> list[datetime]:
    """The periods of the auction whose delivery starts then."""
    zone, starts = ZoneInfo(market.time_zone), [start]
    if series.strip != "period":
        day = start.astimezone(zone).date()
        starts = periods_between(market, day, strip_end(series.strip, day))
    return [each for each in starts if _sells(series, each.astimezone(zone))]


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


def strip_start(strip: Strip, day: date) -> date:
    if strip in _MONTHS:
        return date(day.year, day.month - (day.month - 1) % _MONTHS[strip], 1)
    return day - day.weekday() * _DAY if strip == "week" else day


def strip_end(strip: Strip, start: date) -> date:
    if strip in _MONTHS:
        years, month = divmod(start.month - 1 + _MONTHS[strip], 12)
        return date(start.year + years, month + 1, 1)
    return start + (7 if strip == "week" else 1) * _DAY


def _label(strip: Strip, start: datetime, zone: ZoneInfo) -> str:
    if strip == "period":
        return f"{start:%Y-%m-%dT%H%MZ}"
    day = start.astimezone(zone).date()
    if strip == "quarter":
        return f"{day.year}-Q{(day.month + 2) // 3}"
    return day.strftime({"week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}.get(strip, "%Y-%m-%d"))
