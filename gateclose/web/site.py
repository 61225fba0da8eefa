"""What every route works with."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Depends, Request
from pydantic import AfterValidator

from flows.log import Log
from flows.market.calendar import periods_between
from flows.market.state import Live, State
from flows.monitoring.health import Health
from gateclose.web.access import Access
from gateclose.web.books import Books
from gateclose.web.guard import HttpError, Meter, Slots
from gateclose.web.index import Index, reading
from gateclose.web.index.entries import Entry
from gateclose.web.index.store import Store
from schemas import Network
from schemas.envelope import period_name, period_start
from schemas.orders import OPERATOR

READS_PER_S = 50.0
READS_BURST_S = 10.0
# The sequencer shares this process, so one reader gets this share of a core and no more.
READER_CPU_SHARE = 0.25
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Site:
    log: Log
    index: Index
    books: Books
    access: Access
    health: Health
    prefect_url: str | None
    meter: Meter = field(default_factory=Meter)
    streams: Slots = field(default_factory=lambda: Slots(each=32, in_all=512))
    awaited: Slots = field(default_factory=lambda: Slots(each=64, in_all=4096))

    @property
    def store(self) -> Store:
        return self.index.store

    @property
    def state(self) -> State:
        return self.index.present.state

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.state.configured.time_zone if self.state.configured else "UTC")

    async def catch_up(self) -> None:
        await self.index.catch_up()
        if not self.index.is_ready:
            cause = self.index.fault or "the console is still reading the log"
            raise HttpError(503, "not_ready", cause, retry_s=2)
        if self.state.configured is None:
            raise HttpError(503, "no_market", "no market has run on this log yet", retry_s=2)

    def admit_reader(self, sender: str) -> None:
        if sender != OPERATOR:
            self.meter.take(("reads", sender), 1, READS_PER_S, READS_BURST_S)

    @contextmanager
    def working_for(self, sender: str) -> Iterator[None]:
        """Count the processor time that a request takes against its sender's reads."""
        began = time.thread_time()
        try:
            yield
        finally:
            reads = (time.thread_time() - began) * READS_PER_S / READER_CPU_SHARE
            self.meter.charge(("reads", sender), reads, READS_PER_S)

    def auction(self, name: str) -> reading.Listed:
        if (listed := reading.auction(self.store, name)) is None:
            raise HttpError(404, "unknown_auction", f"there is no auction {name!r}")
        return listed

    def standing(self, entry: Entry) -> tuple[Live, Network | None]:
        """An auction's listing, and its network: as at the gate, or else as it is now."""
        state = self.state
        if entry.state in ("published", "cancelled"):
            state = reading.ending(self.store, entry)
        if (live := state.live.get(entry.name)) is None:
            raise HttpError(503, "not_ready", "the auction has only just opened", retry_s=1)
        if live.closure:
            return live, live.closure.network
        return live, state.network_of(live.listing) if state.configured else None

    def periods(self, day: date) -> list[str]:
        return [period_name(each) for each in periods_between(self.state.market, day, day + _DAY)]

    def span(self, day: date) -> reading.Span:
        start, end = (
            datetime(*each.timetuple()[:3], tzinfo=self.zone) for each in (day, day + _DAY)
        )
        return period_name(start), period_name(end)

    def day_of(self, period: str) -> date:
        return self.local(period).date()

    def current_day(self) -> date:
        """Today, unless the market delivers nothing today: a played one has its own dates."""
        today = datetime.now(UTC).astimezone(self.zone).date()
        if reading.delivering(self.store, self.span(today)):
            return today
        waiting = min((each.listing.periods[0] for each in self.state.live.values()), default=None)
        period = waiting or reading.latest_spot_period(self.store)
        day = self.day_of(period) if period else today
        was_played = waiting and self.state.simulated
        if was_played and reading.delivering(self.store, self.span(day - _DAY)):
            return day - _DAY  # The open gate is tomorrow's.
        return day

    def latest_priced_day(self) -> date:
        period = reading.latest_priced_period(self.store)
        return self.day_of(period) if period else self.current_day()

    def local(self, period: str) -> datetime:
        return period_start(period).astimezone(self.zone)


async def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def _has_periods(day: date) -> date:
    if not 1970 < day.year < 3000:
        raise ValueError("the year must be from 1971 to 2999")
    return day


Here = Annotated[Site, Depends(_site)]
Day = Annotated[date, AfterValidator(_has_periods)]
