"""Prices and MW by period, as the tables and charts that several pages share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fastapi import Request

from gateclose.web.console.rendering import Page, natural, paged
from gateclose.web.drawing.chart import Chart, Shading, Trace, price_steps, steps
from gateclose.web.index import reading
from gateclose.web.index.entries import Brief, Entry
from gateclose.web.site import Site
from schemas.outputs import Prices

ZONES = 10


class Row(NamedTuple):
    period: str
    entry: Entry
    prices: Prices
    brief: Brief


def spot_stage(auctions: Iterable[reading.Listed], wanted: str) -> tuple[list[str], str]:
    """The stages of energy that have prices, and the one to show."""
    stages = sorted({str(each.entry.stage) for each in auctions if each.brief} - {"forward"})
    return stages, wanted if wanted in stages else next(iter(stages), "")


def clock_labels(site: Site, periods: Sequence[str]) -> list[str]:
    """Local starts. An hour that the clocks repeat has a B, as in a trader's table."""
    return [f"{start:%H:%M}" + "B" * start.fold for start in map(site.local, periods)]


def price_table(
    site: Site, request: Request, entries: Iterable[Entry], periods: Sequence[str], find: str
) -> dict[str, Any]:
    """What the template `day_prices` shows: these auctions' prices in these periods."""
    wanted = set(periods)
    rows = [
        Row(prices.periods[0], entry, prices, Brief.of(prices))
        for entry in entries
        for prices in reading.prices(site.store, entry)
        if prices.periods[0] in wanted
    ]
    zones = zones_of(site, request, [row.prices for row in rows], find)
    shown = [row.prices.prices.get(zone) for row in rows for zone in zones.rows]
    shading = Shading.of([price for price in shown if price is not None])
    return {
        "rows": rows,
        "zones": zones,
        "shading": shading,
        "chart": _chart(site, periods, rows, zones),
    }


def zones_of(
    site: Site, request: Request, results: list[Prices], find: str, key: str = "zones"
) -> Page[str]:
    """In the network's order if they all fit, and else the dearest first."""
    totals: dict[str, float] = {}
    for each in results:
        for zone, price in each.prices.items():
            totals[zone] = totals.get(zone, 0) + price
    names = [zone for zone in totals if find.casefold() in zone.casefold()]
    if len(names) > ZONES:
        names.sort(key=lambda zone: (zone != find, -totals[zone], natural(zone)))
    else:
        listed = {node.id: at for at, node in enumerate(site.state.market.network.nodes)}
        names.sort(key=lambda zone: listed.get(zone, len(listed)))
    return paged(request, key, names, ZONES)


def mw_chart(
    site: Site, periods: Sequence[str], series: Mapping[str, Sequence[float | None]]
) -> Chart | None:
    """The largest of these series, each in the order of `periods`."""
    largest = sorted(series, key=lambda name: -max(abs(mw or 0) for mw in series[name]))[:ZONES]
    shown = (name for name in series if name in largest)
    traces = [Trace(f"zone-{at}", name, series[name]) for at, name in enumerate(shown)]
    chart = steps(clock_labels(site, periods), "Period", "MW", traces)
    if chart and len(series) > ZONES:
        chart.note = f"These are the largest of {len(series):,}."
    return chart


def _chart(site: Site, periods: Sequence[str], rows: list[Row], zones: Page[str]) -> Chart | None:
    by_period = {row.period: row.prices for row in rows}
    results = [by_period.get(period) for period in periods]
    traces = [
        Trace(f"zone-{at}", zone, [each.prices.get(zone) if each else None for each in results])
        for at, zone in enumerate(zones.rows)
    ]
    traces.append(Trace("uniform", "Uniform", [r.uniform_price if r else None for r in results]))
    return price_steps(clock_labels(site, periods), "Period", site.state.market.price_unit, traces)
