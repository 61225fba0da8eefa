"""What anybody may read: the market, its auctions, and their prices."""

import asyncio
import time
from collections.abc import AsyncIterator
from threading import Event
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from clearing.load_factors import LoadFactors, load_factors
from gateclose.web import price_file
from gateclose.web.api.callers import Anybody
from gateclose.web.api.models import (
    CSV_ANSWER,
    OFFSET_MAX,
    AuctionFacts,
    AuctionName,
    AuctionTerms,
    InPeriod,
    MarketFacts,
    PageSize,
    PricePage,
    Start,
    problems,
)
from gateclose.web.guard import HttpError
from gateclose.web.index import reading
from gateclose.web.index.entries import Entry, data_of
from gateclose.web.site import Day, Here, Site
from schemas import InputError
from schemas.base import Name
from schemas.case import StageKind
from schemas.events import PRICES
from schemas.outputs import Prices

PAGE_BYTES = 4 * 2**20
_EVENTS_AT_ONCE = 8
_LOOK_EVERY_S = 0.05
_KEEP_ALIVE_S = 15.0

OnDay = Annotated[Day | None, Query(description="A local day of delivery")]
OfStage = Annotated[StageKind | None, Query(description="Absent: all")]

router = APIRouter(tags=["Public"], responses=problems(422, 429, 503))


@router.get("/market")
def market(site: Here, _: Anybody) -> MarketFacts:
    """The market's name, clock and limits."""
    return MarketFacts(**{key: getattr(site.state.market, key) for key in MarketFacts.model_fields})


@router.get("/auctions")
def auctions(
    site: Here,
    sender: Anybody,
    day: OnDay = None,
) -> list[AuctionFacts]:
    """The auctions that have no result yet, or all those of one day, the first gate first."""
    with site.working_for(sender):
        live = map(site.auction, site.state.live)
        found = reading.delivering(site.store, site.span(day)) if day else live
        entries = sorted((each.entry for each in found), key=lambda entry: entry.gate)
        return [AuctionFacts(**_facts(entry)) for entry in entries]


@router.get("/auction", responses=problems(404))
def auction(site: Here, sender: Anybody, auction: AuctionName) -> AuctionTerms:
    """One auction, with its terms and its network."""
    with site.working_for(sender):
        entry = site.auction(auction).entry
        live, network = site.standing(entry)
        return AuctionTerms(**_facts(entry), terms=live.listing.terms, network=network)


@router.get("/factors", responses=problems(404), response_model_exclude_none=True)
def factors(
    site: Here,
    sender: Anybody,
    auction: AuctionName,
    element: Annotated[tuple[Name, ...], Query(description="Absent: all")] = (),
    node: Annotated[tuple[Name, ...], Query(description="Absent: all")] = (),
    reference: Annotated[Name | None, Query(description="Absent: the network's")] = None,
    contingency: Name | None = None,
    period: InPeriod = None,
) -> LoadFactors:
    """The load factors of an auction's network: what a MW at a node adds to each element's flow."""
    with site.working_for(sender):
        entry = site.auction(auction).entry
        _check_period(entry, period)
        live, network = site.standing(entry)
        if network is None:
            raise HttpError(503, "not_ready", "the market has no network yet", retry_s=1)
        network = network.during(
            [n for n, p in live.listing.period_names.items() if period in (None, p)]
        )
        try:
            return load_factors(
                network, element, node, reference=reference, contingency=contingency
            )
        except InputError as error:  # The auction was found, so it is the query that is wrong.
            raise HttpError(422, error.code, error.message) from None


@router.get("/price", responses=problems(404))
def price(site: Here, sender: Anybody, auction: AuctionName, period: InPeriod = None) -> Prices:
    """The public part of one auction's result. A day has one for each period."""
    with site.working_for(sender):
        entry = site.auction(auction).entry
        _check_period(entry, period)
        if entry.is_day and period is None:
            cause = "is a day: name a period, or ask /day-prices for all"
            raise HttpError(422, "period_missing", f"auction {auction!r} {cause}")
        return _published(site, entry, period)[0]


@router.get("/day-prices", responses=problems(404))
def day_prices(site: Here, sender: Anybody, auction: AuctionName) -> list[Prices]:
    """The public part of a day's result, for each of its periods."""
    with site.working_for(sender):
        return _published(site, site.auction(auction).entry)


def _published(site: Site, entry: Entry, period: str | None = None) -> list[Prices]:
    if not (found := reading.prices(site.store, entry, period)):
        raise HttpError(404, "no_result", f"auction {entry.name!r} is {entry.state}")
    return found


def _check_period(entry: Entry, period: str | None) -> None:
    if period not in (None, *entry.periods):
        raise HttpError(404, "unknown_period", f"auction {entry.name!r} has no period {period!r}")


@router.get("/prices")
def prices(
    site: Here,
    sender: Anybody,
    start: Start = 0,
    limit: PageSize = 100,
    day: OnDay = None,
    stage: OfStage = None,
) -> PricePage:
    """The `prices` topic, or a day's or a stage's part. A page ends early once it holds 4 MB."""
    items: list[Prices] = []
    size, span = 0, site.span(day) if day else reading.ALL_TIME
    with site.working_for(sender):
        while len(items) < limit and size < PAGE_BYTES:
            if not (events := reading.price_events(site.store, start, 1, span, stage)):
                break
            [(offset, event)] = events
            if reading.touches((found := data_of(Prices, event)).periods, span):
                items.append(found)
                size += len(event)
            start = offset + 1
    return PricePage(items=tuple(items), next=start)


@router.get("/prices.csv", response_class=Response, responses=CSV_ANSWER)
def prices_csv(
    site: Here,
    sender: Anybody,
    first: Annotated[
        Day | None, Query(alias="from", description="A local day. Absent: the same as `to`")
    ] = None,
    last: Annotated[
        Day | None,
        Query(alias="to", description="The last day. Absent: `from`, or the latest with prices"),
    ] = None,
    stage: OfStage = None,
) -> Response:
    """A row for each node and period of these days, for a spreadsheet."""
    with site.working_for(sender):
        last = last or first or site.latest_priced_day()
        return price_file.download(site, first or last, last, stage)


async def _stream_slot(site: Here, sender: Anybody) -> AsyncIterator[None]:
    with site.streams.taken(sender):
        yield


@router.get(
    "/prices/stream",
    dependencies=[Depends(_stream_slot)],
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}},
)
async def price_stream(
    site: Here,
    request: Request,
    start: Annotated[int | None, Query(ge=0, le=OFFSET_MAX, description="Absent: now")] = None,
    last_event_id: Annotated[int | None, Header(ge=0, le=OFFSET_MAX)] = None,
) -> StreamingResponse:
    """Server-sent events: each result's CloudEvent as it is published, with its offset as `id`."""
    if last_event_id is not None:
        start = last_event_id + 1
    first = site.index.offsets[PRICES] if start is None else start
    return StreamingResponse(
        _events(site, first, request.app.state.stopping),
        headers={"X-Accel-Buffering": "no"},
        media_type="text/event-stream",
    )


async def _events(site: Site, start: int, stopping: Event) -> AsyncIterator[bytes]:
    # With an id from the outset, a client that reconnects before its first event misses none.
    yield b"id: %d\n\n" % (start - 1) if start else b": open\n\n"
    spoke_at = time.monotonic()
    while not stopping.is_set():
        if start < (end := site.index.offsets[PRICES]):
            events = await run_in_threadpool(
                reading.price_events, site.store, start, _EVENTS_AT_ONCE
            )
            for offset, event in events:
                yield b"id: %d\ndata: %s\n\n" % (offset, event)
            start = events[-1][0] + 1 if events else end
        elif time.monotonic() - spoke_at > _KEEP_ALIVE_S:
            spoke_at = time.monotonic()
            yield b": open\n\n"
        else:
            await asyncio.sleep(_LOOK_EVERY_S)


def _facts(entry: Entry) -> dict[str, Any]:
    shared = AuctionFacts.model_fields.keys() - {"auction"}
    return {"auction": entry.name, **{key: getattr(entry, key) for key in shared}}
