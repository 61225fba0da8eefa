"""The visitor's page. It reads only what the public topics carry: no order and no participant."""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta
from statistics import fmean
from typing import Any, NamedTuple

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse

from gateclose.web.console.prices import Row, mw_chart, price_table, spot_stage, zones_of
from gateclose.web.console.rendering import natural, paged, render
from gateclose.web.console.signing import Visitor
from gateclose.web.drawing.chart import Trace, price_steps
from gateclose.web.index import reading
from gateclose.web.site import Day, Here, Site
from schemas.events import GATES, PRICES

PEAK_HOURS = range(8, 20)
ROWS = 10

router = APIRouter()


class Indices(NamedTuple):
    """Of one day. Base is the mean price of all its periods, and peak that of `PEAK_HOURS`."""

    base: float | None
    peak: float | None
    least: float | None
    most: float | None

    @classmethod
    def of(cls, prices: Iterable[tuple[int, float | None]]) -> "Indices":
        """From each period's local hour and price."""
        known = [(hour, price) for hour, price in prices if price is not None]
        every = [price for _, price in known]
        peak = [price for hour, price in known if hour in PEAK_HOURS]
        base, peak_mean = (fmean(each) if each else None for each in (every, peak))
        return cls(base, peak_mean, min(every, default=None), max(every, default=None))


class Use(NamedTuple):
    """A line or a constraint over a day. `congested` holds the periods in which it had a price."""

    id: str
    ends: tuple[str, ...]
    mean_mw: float | None
    most_mw: float | None
    congested: list[str]
    shadow_price: float | None


class PastDay(NamedTuple):
    day: date
    indices: Indices
    volume_mwh: float
    zones: dict[str, float | None]


async def _catch_up(site: Here, request: Request, _: Visitor) -> None:
    await site.catch_up()
    request.state.version = _version(site)


def _version(site: Site) -> str:
    return "-".join(str(site.index.offsets.get(topic)) for topic in (GATES, PRICES))


@router.get("/results/version")
async def version(site: Here, _: Visitor) -> Response:
    """What the open page asks, to learn whether to load itself again."""
    return JSONResponse({"version": _version(site)})


@router.get("/results", dependencies=[Depends(_catch_up)])
def results(
    site: Here,
    request: Request,
    visitor: Visitor,
    day: Day | None = None,
    stage: str = "",
    find: str = "",
) -> Response:
    with site.working_for(visitor):
        day = day or site.latest_priced_day()
        periods, auctions = site.periods(day), reading.delivering(site.store, site.span(day))
        stages, stage = spot_stage(auctions, stage)
        entries = [each.entry for each in auctions]
        table = price_table(site, request, (e for e in entries if e.stage == stage), periods, find)
        rows: list[Row] = list({row.period: row for row in table["rows"]}.values())
        hours = [site.local(row.period).hour for row in rows]
        zones = table["zones"].rows
        rights = [
            (entry, prices, zones_of(site, request, [prices], find, "rights"))
            for entry in entries
            if entry.stage == "forward"
            for prices in reading.prices(site.store, entry)
        ]
        return render(
            request,
            "results",
            day=day,
            periods=periods,
            neighbours=[day + timedelta(days=step) for step in (-1, 1)],
            stages=stages,
            stage=stage,
            find=find,
            whole=Indices.of(zip(hours, (row.brief.price for row in rows), strict=True)),
            volume_mwh=_mwh(site, (row.brief.volume for row in rows)),
            indices={
                zone: Indices.of(zip(hours, (r.prices.prices.get(zone) for r in rows), strict=True))
                for zone in zones
            },
            notices=_notices(rows),
            stopped=[each for each in entries if each.state in ("failed", "cancelled")],
            awaited=[each for each in entries if each.state in ("open", "closed")],
            updates=reading.network_updates(site.store, 3),
            rights=rights,
            **table,
            **_flows(site, request, periods, rows),
            **_month(site, day, stage, zones),
        )


def _mwh(site: Site, volumes_mw: Iterable[float | None]) -> float:
    return sum(filter(None, volumes_mw)) * site.state.market.period_minutes / 60


def _notices(rows: list[Row]) -> dict[str, list[str]]:
    """By message: the periods that it is about."""
    found = defaultdict(list)
    for row in rows:
        if scarce := row.prices.scarce_zones:
            found[f"Scarcity in {', '.join(scarce)}: some bids were cut."].append(row.period)
        for notice in row.prices.notices:
            found[notice.message].append(row.period)
    return found


def _flows(site: Site, request: Request, periods: list[str], rows: list[Row]) -> dict[str, Any]:
    """The most congested elements come first."""
    congested: dict[str, dict[str, float]] = defaultdict(dict)
    for row in rows:
        for name, price in row.prices.shadow_prices.items():
            if price:
                congested[name][row.period] = abs(price)
    names = set(congested).union(*(row.prices.flows for row in rows))
    ranked = sorted(names, key=lambda name: (-len(congested.get(name, ())), natural(name)))
    page, flows = paged(request, "lines", ranked, ROWS), {r.period: r.prices.flows for r in rows}
    series = {name: [flows.get(period, {}).get(name) for period in periods] for name in page.rows}
    ends = {line.id: (line.from_, line.to) for line in site.state.base_network.lines}
    uses = []
    for name, own in series.items():
        known, prices = [mw for mw in own if mw is not None], congested[name]
        mean_mw, most_mw = fmean(known) if known else None, max(known, key=abs, default=None)
        dearest = max(prices.values(), default=None)
        uses.append(Use(name, ends.get(name, ()), mean_mw, most_mw, list(prices), dearest))
    return {"lines": page, "uses": uses, "flow_chart": mw_chart(site, periods, series)}


def _month(site: Site, day: date, stage: str, zones: list[str]) -> dict[str, Any]:
    """Each day of this day's month. Without a stage, it is the first that has prices."""
    days = [day.replace(day=n + 1) for n in range(monthrange(day.year, day.month)[1])]
    span = site.span(days[0])[0], site.span(days[-1])[1]
    by_day: dict[date, list[tuple[int, reading.Quote]]] = defaultdict(list)
    for kind in [stage] if stage else ["day_ahead", "real_time"]:
        if quotes := reading.price_history(site.store, span, kind):
            break
    for period, quote in quotes.items():
        start = site.local(period)
        by_day[start.date()].append((start.hour, quote))
    past = {
        each: PastDay(
            each,
            Indices.of((hour, quote.price) for hour, quote in own),
            _mwh(site, (quote.volume for _, quote in own)),
            {z: Indices.of((h, quote.zones.get(z)) for h, quote in own).base for z in zones},
        )
        for each, own in by_day.items()
    }
    traces = [
        Trace(kind, label, [past[each].indices[at] if each in past else None for each in days])
        for at, (kind, label) in enumerate((("supply", "Base"), ("demand", "Peak")))
    ]
    labels, unit = [f"{each.day} {each:%b}" for each in days], site.state.market.price_unit
    return {
        "month": (days[0], days[-1]),
        "history": [*past.values()][::-1],
        "history_zones": [z for z in zones if any(d.zones[z] is not None for d in past.values())],
        "history_chart": price_steps(labels, "Day", unit, traces) if len(past) > 1 else None,
    }
