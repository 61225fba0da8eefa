"""A day's page: prices by zone and period, and revenue adequacy by stage."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from fastapi import APIRouter, Request, Response

from gateclose.web.console.rendering import Page, paged, render
from gateclose.web.console.signing import Operator
from gateclose.web.console.timetable import Timetable, hours_of, series_of, state_of, timetable
from gateclose.web.drawing.chart import Chart, Shading, padded
from gateclose.web.index import reading
from gateclose.web.index.entries import Brief, Entry
from gateclose.web.site import Day, Here, Site
from schemas.envelope import period_name, period_start
from schemas.outputs import Prices

ZONES = 10
_ZERO = Decimal("0.00")

router = APIRouter()


class Row(NamedTuple):
    period: str
    entry: Entry
    prices: Prices
    brief: Brief


@dataclass
class Adequacy:
    """One stage's money, as the operator sees it. The three parts add up to `surplus`."""

    stage: str
    auctions: int = 0
    energy: Decimal = _ZERO
    rights: Decimal = _ZERO
    other: Decimal = _ZERO
    surplus: Decimal = _ZERO
    shortfall: Decimal = _ZERO
    payments: int = 0

    @property
    def is_in_deficit(self) -> bool:
        """By more than the rounding of each payment to the cent can explain."""
        return -200 * self.surplus > self.payments


@router.get("/day")
def day_page(
    site: Here,
    request: Request,
    _: Operator,
    date: Day | None = None,
    stage: str = "",
    find: str = "",
) -> Response:
    day = timetable(site, date or site.current_day())
    priced = (each.entry.stage for each in day.auctions if each.brief)
    stages = sorted(set(priced) - {"forward"})
    stage = stage if stage in stages else next(iter(stages), "")
    entries = (each.entry for each in day.auctions if each.entry.stage == stage)
    return render(
        request,
        "day",
        day=day,
        neighbours=[day.day + timedelta(days=step) for step in (-1, 1)],
        state_of=partial(state_of, site),
        stages=stages,
        stage=stage,
        find=find,
        adequacy=_adequacy(site, day),
        **price_table(site, request, entries, day.periods, find),
    )


def price_table(
    site: Site, request: Request, entries: Iterable[Entry], periods: Sequence[str], find: str
) -> dict[str, Any]:
    """What the template `day_prices` shows: these auctions' prices over the time of `periods`."""
    end = period_name(
        period_start(periods[-1]) + timedelta(minutes=site.state.market.period_minutes)
    )
    rows = [
        Row(prices.periods[0], entry, prices, Brief.of(prices))
        for entry in entries
        for prices in reading.prices(site.store, entry)
        if periods[0] <= prices.periods[0] < end
    ]
    zones = _zones(site, request, rows, find)
    shown = [row.prices.prices.get(zone) for row in rows for zone in zones.rows]
    shading = Shading.of([price for price in shown if price is not None])
    chart = _chart(site, periods, rows, zones)
    return {"rows": rows, "zones": zones, "shading": shading, "chart": chart}


def _zones(site: Site, request: Request, rows: list[Row], find: str) -> Page[str]:
    """In the network's order if they all fit, and else the dearest first."""
    totals: dict[str, float] = {}
    for row in rows:
        for zone, price in row.prices.prices.items():
            totals[zone] = totals.get(zone, 0) + price
    names = [zone for zone in totals if find.casefold() in zone.casefold()]
    if len(names) > ZONES:
        names.sort(key=lambda zone: (zone != find, -totals[zone]))
    else:
        listed = {node.id: at for at, node in enumerate(site.state.market.network.nodes)}
        names.sort(key=lambda zone: listed.get(zone, len(listed)))
    return paged(request, "zones", names, ZONES)


def schedule_chart(
    site: Site, periods: Sequence[str], schedules: Mapping[str, Mapping[str, float]]
) -> Chart | None:
    """The largest schedules, each in the order of `periods`."""
    largest = sorted(schedules, key=lambda name: -max(map(abs, schedules[name].values())))[:ZONES]
    figures = [mw for name in largest for mw in schedules[name].values()]
    if not figures:
        return None
    chart = _day_chart(site, periods, 160, padded(min(0, *figures), max(0, *figures)))
    for at, name in enumerate(largest):
        chart.trace(f"zone-{at}", name, *_steps(dict(enumerate(schedules[name].values()))))
    if len(schedules) > ZONES:
        chart.note = f"These are the largest of {len(schedules):,}."
    return chart


def _day_chart(site: Site, periods: Sequence[str], height: int, span: tuple[float, float]) -> Chart:
    chart, hours = Chart(1280, height, (0, len(periods)), span), hours_of(site, periods)
    starts = np.cumsum([0, *(length for _, length in hours)]).tolist()
    chart.x_ticks = [(chart.x(at), label) for at, (label, _) in zip(starts, hours, strict=False)]
    return chart


def _chart(site: Site, periods: Sequence[str], rows: list[Row], zones: Page[str]) -> Chart | None:
    column = {period: at for at, period in enumerate(periods)}
    rows = [row for row in rows if row.period in column]
    series = [
        (f"zone-{at}", zone, {column[r.period]: r.prices.prices.get(zone) for r in rows})
        for at, zone in enumerate(zones.rows)
    ]
    series.append(("uniform", "Uniform", {column[r.period]: r.prices.uniform_price for r in rows}))
    prices = [price for *_, own in series for price in own.values() if price is not None]
    if not prices:
        return None
    # A scarce hour at the cap would flatten the rest of the day.
    top = min(max(prices), 4 * max(abs(float(np.percentile(prices, 90))), 1.0))
    chart = _day_chart(site, periods, 240, padded(min(0, *prices), top))
    for kind, label, own in series:
        chart.trace(kind, label, *_steps(own))
    if top < max(prices):
        chart.note = f"The peak of {max(prices):,.2f} is off the scale."
    return chart


def _steps(prices: dict[int, float | None]) -> Iterator[list[tuple[float, float]]]:
    """A period without a price breaks the line."""
    known = sorted((at, price) for at, price in prices.items() if price is not None)
    for _, run in groupby(enumerate(known), lambda each: each[1][0] - each[0]):
        yield [(at + edge, price) for _, (at, price) in run for edge in (0, 1)]


def _adequacy(site: Site, day: Timetable) -> list[Adequacy]:
    """A strip counts on its first day. The last row is the sum of the others."""
    span, total = site.span(day.day), Adequacy("All stages")
    stages = {name: Adequacy(name) for name, _ in day.rows}
    homes: dict[tuple[str, str], tuple[Adequacy, Adequacy]] = {}
    for each in day.auctions:
        if each.audited and each.entry.periods[0] >= span[0]:
            home = stages[series_of(each)], total
            homes |= {(each.entry.name, period): home for period in each.entry.periods}
            for row in home:
                row.auctions += 1
                row.surplus += each.audited.operator_surplus
                row.shortfall += each.audited.shortfall
    for paid in reading.payments(site.store, span):
        for row in homes.get((paid.auction, paid.period), ()):
            row.payments += 1
            row.energy -= paid.energy
            row.rights -= paid.rights
            row.other -= paid.payment - paid.energy - paid.rights
    return [row for row in (*stages.values(), total) if row.auctions]
